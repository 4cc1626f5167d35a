"""A TorchIO intensity transform. It takes the options of `medhisteq.equalize`.

`Equalize()` is global equalization, `Equalize(method="clahe")` is CLAHE, and
`Equalize(lut="cohort.json")` applies a fitted LUT.
"""

from collections.abc import Sequence
from inspect import signature
from typing import Any, Unpack

from medhisteq.core.errors import InputError, import_extra
from medhisteq.core.options.types import TransformOptions
from medhisteq.integrations.channels import ChannelEqualizer

import_extra("torchio", "torchio")

import torch
import torchio

__all__ = ["Equalize"]


class _Options(TransformOptions, total=False):
    """With those of `torchio.Transform`."""

    p: float
    copy: bool
    include: Sequence[str] | None
    exclude: Sequence[str] | None
    keep: dict[str, str] | None
    parse_input: bool
    label_keys: Sequence[str] | None


class Equalize(torchio.IntensityTransform):
    """Equalize each channel of each scalar image, to float32 in [0, 1]. Label maps are left alone.

    `masking_method` is the key of the label map whose voxels are counted. TorchIO's own
    arguments, such as `p` and `include`, work as usual.
    """

    def __init__(self, masking_method: str | None = None, **options: Unpack[_Options]) -> None:
        theirs = signature(torchio.Transform).parameters
        own = {name: value for name, value in options.items() if name not in theirs}
        super().__init__(**{name: value for name, value in options.items() if name in theirs})
        self._equalizer, self.masking_method = ChannelEqualizer(own), masking_method
        # TorchIO reads these to record a subject's history.
        for name, value in own.items():
            setattr(self, name, value)
        self.args_names = ["masking_method", *own]

    def apply_transform(self, subject: Any) -> Any:
        mask = None
        if self.masking_method is not None:
            if self.masking_method not in subject:
                raise InputError(f"the subject has no image '{self.masking_method}' to mask with")
            mask = subject[self.masking_method].numpy()
        for image in self.get_images(subject):
            result = self._equalizer(image.numpy(), mask, image.affine, torch.get_num_threads())
            image.set_data(torch.from_numpy(result))
        return subject

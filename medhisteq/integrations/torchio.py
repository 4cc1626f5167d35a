"""A TorchIO intensity transform. It takes the options of `medhisteq.equalize`.

`Equalize()` is global equalization, `Equalize(method="clahe")` is CLAHE, and
`Equalize(lut="cohort.json")` applies a fitted LUT.
"""

from dataclasses import fields
from typing import Any

from medhisteq.core.errors import InputError, import_extra
from medhisteq.core.options.settings import Settings
from medhisteq.integrations.channels import ChannelEqualizer

import_extra("torchio", "torchio")

import torch
import torchio

__all__ = ["Equalize"]


class Equalize(torchio.IntensityTransform):
    """Equalize each channel of each scalar image, to float32 in [0, 1]. Label maps are left alone.

    `masking_method` is the key of the label map whose voxels are counted. TorchIO's own
    arguments, such as `p` and `include`, work as usual.
    """

    def __init__(self, masking_method: str | None = None, **options: Any) -> None:
        own = {o.name: options.pop(o.name) for o in fields(Settings) if o.name in options}
        super().__init__(**options)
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

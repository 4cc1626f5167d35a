"""TorchIO transforms, in `medhisteq.integrations.torchio`. Options are those of `equalize`.

`Equalize()` is global equalization, `Equalize(method="clahe")` is CLAHE, and
`Equalize(lut="cohort.json")` applies a fitted LUT. `RandomEqualize` augments.
"""

import copy
from collections.abc import Mapping, Sequence
from inspect import signature
from typing import Any, Self, TypedDict, Unpack

import numpy as np

from medhisteq.core.errors import InputError, import_extra
from medhisteq.core.options.types import TransformOptions
from medhisteq.integrations.channels import ChannelEqualizer
from medhisteq.integrations.ranges import Draw, RandomOptions, Ranges, share

import_extra("torchio", "torchio")

import torch
import torchio
from torchio.transforms.augmentation import RandomTransform

from medhisteq.integrations.tensors import uniform

__all__ = ["Equalize", "RandomEqualize"]


class _TorchioOptions(TypedDict, total=False):
    """Those of `torchio.Transform`."""

    p: float
    copy: bool
    include: Sequence[str] | None
    exclude: Sequence[str] | None
    keep: dict[str, str] | None
    parse_input: bool
    label_keys: Sequence[str] | None


class _Options(TransformOptions, _TorchioOptions, total=False):
    strength: float


class _RandomOptions(RandomOptions, _TorchioOptions):
    pass


def _split(options: Mapping[str, Any]) -> tuple[dict[str, Any], dict[str, Any]]:
    """Our options, and TorchIO's."""
    names = signature(torchio.Transform).parameters
    return (
        {name: value for name, value in options.items() if name not in names},
        {name: value for name, value in options.items() if name in names},
    )


def _record(transform: Any, arguments: Mapping[str, Any]) -> None:
    """TorchIO reads these to print a transform, and to write a subject's history."""
    vars(transform).update(arguments)
    transform.args_names = list(dict.fromkeys([*transform.args_names, *arguments]))


class Equalize(torchio.IntensityTransform):
    """Equalize each channel of each scalar image, to float32 in [0, 1]. Label maps are left alone.

    `masking_method` is the key of the label map whose voxels are counted. A `strength` below 1
    blends with the linear stretch. TorchIO's own arguments, such as `include`, work as usual.
    """

    def __init__(self, masking_method: str | None = None, **options: Unpack[_Options]) -> None:
        own, theirs = _split(options)
        super().__init__(**theirs)
        self._equalizer = ChannelEqualizer(own)
        _record(self, {"masking_method": masking_method, **own})

    def _varied(self, draw: Draw) -> Self:
        other = copy.copy(self)
        other._equalizer = self._equalizer.varied(draw)
        _record(other, draw)
        return other

    def apply_transform(self, subject: Any) -> Any:
        mask = None
        if self.masking_method is not None:
            if self.masking_method not in subject:
                raise InputError(f"the subject has no image '{self.masking_method}' to mask with")
            mask = subject[self.masking_method].numpy()
        for image in self.get_images(subject):
            with np.errstate(all="warn", under="ignore"):  # NumPy's defaults; TorchIO's raise
                result = self._equalizer(image.numpy(), mask, image.affine, torch.get_num_threads())
            image.set_data(torch.from_numpy(result.pixels))
        return subject


class RandomEqualize(RandomTransform, torchio.IntensityTransform):
    """`Equalize` with probability `p`, which is 1 unless given, and else the linear stretch.

    `clip_limit`, `radius` and `strength` may each be a range, as (lowest, highest). A subject's
    images share one draw, and its history gets the `Equalize` that was drawn.
    """

    def __init__(
        self, masking_method: str | None = None, **options: Unpack[_RandomOptions]
    ) -> None:
        own, theirs = _split(options)
        # Given `p`, TorchIO would pass the other images on in their raw type and range.
        p = share(theirs.pop("p", 1), "p")
        super().__init__(**theirs)
        self._ranges = Ranges(own)
        self._fixed = Equalize(masking_method, **self._ranges.options, **theirs)
        _record(self, {"masking_method": masking_method, "p": p, **own})

    def apply_transform(self, subject: Any) -> Any:
        drawn = self._fixed._varied(self._ranges.draw(uniform, uniform() < self.p))
        drawn.include, drawn.exclude = self.include, self.exclude  # a caller may have set them
        subject = drawn.apply_transform(subject)
        subject.add_transform(drawn, drawn._get_reproducing_arguments())
        return subject

"""MONAI transforms. They take the options of `medhisteq.equalize`.

`Equalize()` is global equalization, `Equalize(method="clahe")` is CLAHE, and
`Equalize(lut="cohort.json")` applies a fitted LUT.
"""

from collections.abc import Hashable, Mapping
from typing import Any, ClassVar, Unpack

import numpy as np

from medhisteq.core.array_type import Array
from medhisteq.core.errors import import_extra
from medhisteq.core.options.types import TransformOptions
from medhisteq.integrations.channels import ChannelEqualizer

import_extra("monai", "monai")

import torch
from monai.data import MetaTensor, get_track_meta
from monai.transforms import MapTransform, Transform
from monai.utils import TransformBackends

__all__ = ["Equalize", "Equalized"]


class Equalize(Transform):
    """Equalize each channel of a channel-first image, to float32 in [0, 1]."""

    backend: ClassVar[list[Any]] = [TransformBackends.NUMPY]

    def __init__(self, **options: Unpack[TransformOptions]) -> None:
        self._equalizer = ChannelEqualizer(options)

    def __call__(self, img: Any, mask: Any = None) -> Any:
        """`mask` selects the voxels to count. It has one channel, or as many as the image."""
        is_meta = isinstance(img, MetaTensor)
        affine = _as_array(img.affine) if is_meta else None
        counted = None if mask is None else _as_array(mask)
        result = self._equalizer(
            _as_array(img),
            counted,
            affine,
            torch.get_num_threads(),
            is_meta and _is_monochrome1(img.meta),
        )
        tensor = torch.from_numpy(result).to(img.device if torch.is_tensor(img) else "cpu")
        if not get_track_meta():
            return tensor
        return MetaTensor(tensor).copy_meta_from(img) if is_meta else MetaTensor(tensor)


def _is_monochrome1(meta: Mapping[str, Any]) -> bool:
    """Under this key only `PydicomReader` reports, which unlike ITK inverts nothing."""
    element = meta.get("00280004")
    return isinstance(element, Mapping) and element.get("Value") == ["MONOCHROME1"]


def _as_array(data: Any) -> Array:
    """MONAI's own converters would copy the volume into another memory order."""
    return data.numpy(force=True) if torch.is_tensor(data) else np.asarray(data)


class Equalized(MapTransform):
    """`Equalize` for the images under `keys`. Only the voxels under `mask_key` are counted."""

    backend = Equalize.backend

    def __init__(
        self,
        keys: Any,
        mask_key: Hashable | None = None,
        allow_missing_keys: bool = False,
        **options: Unpack[TransformOptions],
    ) -> None:
        super().__init__(keys, allow_missing_keys)
        self._transform, self._mask_key = Equalize(**options), mask_key

    def __call__(self, data: Mapping[Hashable, Any]) -> dict[Hashable, Any]:
        result = dict(data)
        for key in self.key_iterator(result):
            result[key] = self._transform(
                data[key], None if self._mask_key is None else data[self._mask_key]
            )
        return result

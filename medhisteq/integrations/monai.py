"""MONAI transforms. They take the options of `medhisteq.equalize`.

`Equalize()` is global equalization, `Equalize(method="clahe")` is CLAHE, and
`Equalize(lut="cohort.json")` applies a fitted LUT.
"""

from collections.abc import Hashable, Mapping
from typing import Any, ClassVar

import numpy as np

from medhisteq.core.errors import import_extra
from medhisteq.integrations.channels import ChannelEqualizer

import_extra("monai", "monai")

import torch
from monai.data import get_track_meta
from monai.transforms import MapTransform, Transform
from monai.utils import TransformBackends, convert_data_type, convert_to_dst_type, convert_to_tensor

__all__ = ["Equalize", "Equalized"]


class Equalize(Transform):
    """Equalize each channel of a channel-first image, to float32 in [0, 1]."""

    backend: ClassVar[list[Any]] = [TransformBackends.NUMPY]

    def __init__(self, **options: Any) -> None:
        self._equalizer = ChannelEqualizer(options)

    def __call__(self, img: Any, mask: Any = None) -> Any:
        """`mask` selects the voxels to count. It has one channel, or as many as the image."""
        affine = img.affine.cpu().numpy() if hasattr(img, "affine") else None
        counted = None if mask is None else convert_data_type(mask, np.ndarray)[0]
        pixels = convert_data_type(img, np.ndarray)[0]
        result = self._equalizer(pixels, counted, affine, torch.get_num_threads())
        like = convert_to_tensor(img, track_meta=get_track_meta())
        return convert_to_dst_type(result, like, dtype=torch.float32)[0]


class Equalized(MapTransform):
    """`Equalize` for the images under `keys`. Only the voxels under `mask_key` are counted."""

    backend = Equalize.backend

    def __init__(
        self,
        keys: Any,
        mask_key: Hashable | None = None,
        allow_missing_keys: bool = False,
        **options: Any,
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

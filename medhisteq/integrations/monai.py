"""MONAI transforms, in `medhisteq.integrations.monai`. Options are those of `equalize`.

`Equalize()` is global equalization, `Equalize(method="clahe")` is CLAHE, and
`Equalize(lut="cohort.json")` applies a fitted LUT. The `Rand` ones augment. With `Reader`, they
give the command's pixels.
"""

from collections.abc import Hashable, Iterable, Mapping
from typing import Any, ClassVar, Unpack

from medhisteq.api.reporting import warn
from medhisteq.core.errors import MedHistEqWarning, SettingsError, import_extra
from medhisteq.core.options.types import TransformOptions
from medhisteq.integrations.channels import LUT_FITTED_ON_INVERTED, ChannelEqualizer
from medhisteq.integrations.metadata import Metadata
from medhisteq.integrations.ranges import Draw, RandomOptions, Ranges, share

import_extra("monai", "monai")

import torch
from monai.data import MetaTensor, get_track_meta
from monai.transforms import MapTransform, RandomizableTransform, Transform
from monai.utils import TransformBackends

from medhisteq.integrations.monai_reader import (
    Reader,
    as_monochrome2,
    is_monochrome1,
    lost_polarity,
)
from medhisteq.integrations.tensors import as_array

__all__ = ["Equalize", "Equalized", "RandEqualize", "RandEqualized", "Reader"]


class Equalize(Transform):
    """Equalize each channel of a channel-first image, to float32 in [0, 1].

    A `strength` below 1 blends with the linear stretch.
    """

    backend: ClassVar[list[Any]] = [TransformBackends.NUMPY]

    def __init__(self, *, strength: float = 1.0, **options: Unpack[TransformOptions]) -> None:
        self._equalizer = ChannelEqualizer({**options, "strength": strength}, reads_metadata=True)

    def __call__(self, img: Any, mask: Any = None) -> Any:
        """`mask` selects the voxels to count. It has one channel, or as many as the image."""
        return _equalized(self._equalizer, img, mask)


class Equalized(MapTransform):
    """`Equalize` for the images under `keys`. Only the voxels under `mask_key` are counted."""

    backend = Equalize.backend

    def __init__(
        self,
        keys: Any,
        mask_key: Hashable | None = None,
        allow_missing_keys: bool = False,
        *,
        strength: float = 1.0,
        **options: Unpack[TransformOptions],
    ) -> None:
        super().__init__(keys, allow_missing_keys)
        self._equalizer = ChannelEqualizer({**options, "strength": strength}, reads_metadata=True)
        self._mask_key = mask_key

    def __call__(self, data: Mapping[Hashable, Any]) -> dict[Hashable, Any]:
        """A copy of `data`, with its images equalized."""
        return _with_equalized(self._equalizer, data, self.key_iterator(data), self._mask_key)


class _Random(RandomizableTransform):
    """It draws from `self.R` alone, which `Compose` and MONAI's `DataLoader` seed."""

    backend = Equalize.backend

    def __init__(self, prob: float, options: Mapping[str, Any]) -> None:
        RandomizableTransform.__init__(self, share(prob, "prob"))
        self._ranges = Ranges(options)
        self._equalizer = ChannelEqualizer(self._ranges.options, reads_metadata=True)
        self.drawn: Draw | None = None

    def randomize(self, data: Any = None) -> None:
        super().randomize(None)
        self.drawn = self._ranges.draw(self.R.rand, self._do_transform)

    def _as_drawn(self, randomize: bool) -> ChannelEqualizer:
        if randomize:
            self.randomize()
        if self.drawn is None:
            raise SettingsError("randomize=False repeats the last draw; call randomize() first")
        return self._equalizer.varied(self.drawn)


class RandEqualize(_Random):
    """`Equalize` with probability `prob`, and else the linear stretch.

    `clip_limit`, `radius` and `strength` may each be a range, as (lowest, highest). `drawn` holds
    their last values.
    """

    def __init__(self, prob: float = 0.1, **options: Unpack[RandomOptions]) -> None:
        super().__init__(prob, options)

    def __call__(self, img: Any, mask: Any = None, randomize: bool = True) -> Any:
        """`randomize=False` repeats the last draw."""
        return _equalized(self._as_drawn(randomize), img, mask)


class RandEqualized(_Random, MapTransform):
    """`RandEqualize` for the images under `keys`, which share one draw."""

    def __init__(
        self,
        keys: Any,
        mask_key: Hashable | None = None,
        allow_missing_keys: bool = False,
        *,
        prob: float = 0.1,
        **options: Unpack[RandomOptions],
    ) -> None:
        MapTransform.__init__(self, keys, allow_missing_keys)
        _Random.__init__(self, prob, options)
        self._mask_key = mask_key

    def __call__(self, data: Mapping[Hashable, Any]) -> dict[Hashable, Any]:
        """A copy of `data`, with its images changed by a new draw."""
        return _with_equalized(self._as_drawn(True), data, self.key_iterator(data), self._mask_key)


def _with_equalized(
    equalizer: ChannelEqualizer,
    data: Mapping[Hashable, Any],
    keys: Iterable[Hashable],
    mask_key: Hashable | None,
) -> dict[Hashable, Any]:
    result = dict(data)
    for key in keys:
        result[key] = _equalized(equalizer, data[key], None if mask_key is None else data[mask_key])
    return result


def _equalized(equalizer: ChannelEqualizer, img: Any, mask: Any) -> Any:
    is_meta = isinstance(img, MetaTensor)
    meta = img.meta if is_meta else {}
    if len(shape := tuple(img.shape)) == 3 and shape == _loaded_shape(meta):
        text = (
            f"a volume of shape {shape} has no channel axis, so each cut along its first axis is "
            "equalized alone; load it with ensure_channel_first=True"
        )
        warn([MedHistEqWarning("channel-axis-missing", text)])
    ours = Metadata.read_from(meta)
    pixels, after = equalizer(
        as_array(img),
        None if mask is None else as_array(mask),
        as_array(img.affine) if is_meta else None,
        torch.get_num_threads(),
        ours or _from_other_reader(equalizer, meta),
    )
    tensor = torch.from_numpy(pixels).to(img.device if torch.is_tensor(img) else "cpu")
    if not get_track_meta():
        return tensor
    result = MetaTensor(tensor).copy_meta_from(img) if is_meta else MetaTensor(tensor)
    if ours:
        result.meta = result.meta | after.entries()
    elif equalizer.displayed and is_monochrome1(meta):
        result.meta = result.meta | as_monochrome2(meta)
    return result


def _loaded_shape(meta: Mapping[str, Any]) -> tuple[int, ...]:
    """The spatial shape that the reader found, unless one slice could pass for a channel."""
    shape = tuple(as_array(meta.get("spatial_shape", ())).reshape(-1).tolist())
    return () if 1 in shape[:1] else shape


def _from_other_reader(equalizer: ChannelEqualizer, meta: Mapping[str, Any]) -> Metadata | None:
    """The polarity, where it is asked for and MONAI's own readers have kept it."""
    if equalizer.lut_is_inverted:
        warn([LUT_FITTED_ON_INVERTED])
    elif "filename_or_obj" not in meta and not is_monochrome1(meta):
        equalizer.warn_of_bare_tensor()
    elif equalizer.displayed and is_monochrome1(meta):
        return Metadata(inverted=True)
    elif equalizer.displayed and lost_polarity(meta):
        text = (
            "the file shows low values as white, as in MONOCHROME1, but MONAI's reader neither "
            "inverts it nor says so, and the result is a negative; use "
            "LoadImage(reader=medhisteq.integrations.monai.Reader())"
        )
        warn([MedHistEqWarning("polarity-unknown", text)])
    return None

"""Read scans for MONAI, and keep what their values mean in its metadata."""

import math
from collections.abc import Mapping
from dataclasses import replace
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np
from monai.data import ImageReader
from monai.utils import MetaKeys, SpaceKeys, ensure_tuple

from medhisteq.api.files import read
from medhisteq.api.reporting import warn
from medhisteq.core.array_type import Array
from medhisteq.core.counting.counting_pass import count_values
from medhisteq.core.counting.units import in_hounsfield_units, lacks_intercept
from medhisteq.core.errors import InputError, MedHistEqError, MedHistEqWarning
from medhisteq.core.volume.geometry import Geometry
from medhisteq.core.volume.layout import HOUNSFIELD, Layout
from medhisteq.core.volume.stack import Stack
from medhisteq.core.volume.voi import VoiWindow
from medhisteq.inputs.discovery import one_volume
from medhisteq.integrations.metadata import Metadata

_LPS_TO_RAS = np.diag([-1.0, -1.0, 1.0, 1.0])
_PHOTOMETRIC, _PRESENTATION_SHAPE = "00280004", "20500020"  # as `PydicomReader` names them


class Reader(ImageReader):
    """Reads whatever `medhisteq.read` does, for ``LoadImage(reader=Reader())``.

    It gives modality values as (columns, rows, slices) with a RAS affine, or as (columns, rows) for
    one slice. Time points, colours, and a list of scans on one grid become channels. Polarity,
    padding and modality go into the metadata, for this module's transforms.

    `volume` says which one to read, where a path holds several.
    """

    def __init__(self, volume: int | None = None) -> None:
        super().__init__()
        self.volume = volume

    def verify_suffix(self, filename: Any) -> bool:
        """Always true, as files are recognized by their content."""
        return True

    def read(self, data: Any, **kwargs: Any) -> list[Any]:
        """Only the paths. After an error here, `LoadImage` would try other readers in silence."""
        return list(ensure_tuple(data))

    def get_data(self, img: Any) -> tuple[Array, dict[str, Any]]:
        """The values and the metadata of the scan at these paths."""
        stacks = self._stacks(img)
        arrays, metadata = zip(*map(_loaded, stacks), strict=True)
        shared, affine = _shared(metadata, img[0]), _affine(stacks[0].layout.geometry, img[0])
        values = arrays[0] if len(arrays) == 1 else np.concatenate(arrays)
        values = values if values.shape[1] > 1 else values[:, 0]
        has_channels = len(values) > 1
        return (values if has_channels else values[0]).T, {
            MetaKeys.AFFINE: affine,
            MetaKeys.ORIGINAL_AFFINE: affine.copy(),
            MetaKeys.SPACE: SpaceKeys.RAS,
            MetaKeys.SPATIAL_SHAPE: np.array(values.shape[:0:-1]),
            MetaKeys.ORIGINAL_CHANNEL_DIM: -1 if has_channels else math.nan,
            **shared.entries(),
        }

    def _stacks(self, paths: list[Any]) -> list[Stack]:
        """The files of one series, or else, as MONAI takes a list, a scan for each channel."""
        try:
            return [read(paths, volume=self.volume)._stack()]
        except InputError:
            if len(paths) < 2:
                raise
            stacks = [read(path, volume=self.volume)._stack() for path in paths]
            if not all(_on_one_grid(stacks[0].layout, other.layout) for other in stacks[1:]):
                raise
            return stacks


def _on_one_grid(one: Layout, other: Layout) -> bool:
    own, theirs = _mean_affine(one.geometry), _mean_affine(other.geometry)
    return one.shape[1:] == other.shape[1:] and np.allclose(own, theirs, atol=1e-3)


def _loaded(stack: Stack) -> tuple[Array, Metadata]:
    """Modality values as (channels, slices, rows, columns), and what they mean."""
    layout = stack.layout
    values, padding = _values(stack)
    values = values.reshape(*layout.shape, layout.channels or 1)
    values = np.moveaxis(values, -1, 1).reshape(-1, *layout.shape[1:])
    modality, units = layout.modality, layout.units
    if not layout.channels and modality in ("", "CT"):
        # The whole scan can show its units, where a patch of it may not.
        present = count_values(stack).present
        if in_hounsfield_units(layout, present):
            modality, units = "CT", "" if lacks_intercept(layout, present) else HOUNSFIELD
    metadata = Metadata(modality, units, *layout.polarity, padding, bool(layout.geometry))
    rescale = layout.rescale(0)
    if layout.depth and len(layout.rescales) == 1 and rescale.is_linear and rescale.slope:
        metadata = replace(
            metadata,
            bits=int(layout.depth.bits),
            signed=bool(layout.depth.signed),
            slope=float(rescale.slope),
            intercept=float(rescale.intercept),
        )
    return values, _with_window(metadata, layout)


def _values(stack: Stack) -> tuple[Array, float]:
    """The modality values, and the one that all padding is given, which no real pixel has."""
    layout, padding = stack.layout, math.nan
    values = np.empty((layout.planes, *layout.plane_shape), np.result_type(layout.dtype, "f4"))
    is_padding = np.zeros(values.shape, bool)
    for block in stack.blocks():
        span, rescale = slice(block.start, block.span.stop), block.rescale
        values[span] = rescale(block.pixels)
        if rescale.padding:
            is_padding[span] = rescale.is_padding(block.pixels)
            padding = float(values.dtype.type(rescale(np.array(rescale.padding))[0]))
    if layout.padded:
        if is_padding.any():
            padding = float(values[is_padding].min())
        if ((values == padding) & ~is_padding).any():  # under another slice's rescale
            padding = math.floor(np.nanmin(values)) - 1.0
        values[is_padding] = padding
    return values, padding


def _with_window(metadata: Metadata, layout: Layout) -> Metadata:
    window, function = layout.window, ""
    if len(layout.vois) == 1 and isinstance(voi := layout.vois[0], VoiWindow):
        window, function = (voi.center, voi.width), voi.function
    elif any(layout.vois):
        return replace(metadata, has_other_voi=True)
    level, width = map(float, window or (0, 0))
    return replace(metadata, window_level=level, window_width=width, window_function=function)


def _shared(each: tuple[Metadata, ...], path: Any) -> Metadata:
    """What holds for all channels."""
    if len({(one.polarity, str(one.padding)) for one in each}) > 1:
        raise InputError(
            f"{path}: the scans listed with it differ in polarity or padding, so they cannot be "
            "the channels of one image; load each under its own key"
        )
    first = each[0]
    if len({(one.modality, one.units) for one in each}) > 1:
        first = replace(first, modality="", units="")
    if len({(one.bits, one.signed, one.slope, one.intercept) for one in each}) > 1:
        first = replace(first, bits=0)
    if len({(one.window_level, one.window_width) for one in each}) > 1:
        first = replace(first, window_width=0.0, has_other_voi=True)
    return first


def _affine(geometry: Geometry | None, path: Any) -> Array:
    if geometry and (geometry.flaw or not geometry.even):
        text = (
            f"{path}: its slices lie on no even grid, so the affine holds their mean spacing; "
            "convert it with --resample first"
        )
        warn([MedHistEqWarning("affine-approximate", text)])
    return _mean_affine(geometry)


def _mean_affine(geometry: Geometry | None) -> Array:
    affine = np.eye(4)
    if geometry is None:
        return affine
    step = geometry.step if geometry.step.any() else geometry.normal * geometry.thickness
    affine[:3] = np.transpose(
        [geometry.along_row, geometry.along_column, step, geometry.origins[0]]
    )
    return _LPS_TO_RAS @ affine if geometry.located or geometry.oriented else affine


def is_monochrome1(meta: Mapping[str, Any]) -> bool:
    """Under this key only `PydicomReader` reports, which unlike ITK inverts nothing."""
    element = meta.get(_PHOTOMETRIC)
    return isinstance(element, Mapping) and element.get("Value") == ["MONOCHROME1"]


def as_monochrome2(meta: Mapping[str, Any]) -> dict[str, Any]:
    """The entries of `PydicomReader` that change when its image is mirrored."""
    values = {_PHOTOMETRIC: "MONOCHROME2", _PRESENTATION_SHAPE: "IDENTITY"}
    return {key: {**meta[key], "Value": [value]} for key, value in values.items() if key in meta}


def lost_polarity(meta: Mapping[str, Any]) -> bool:
    """Whether one of MONAI's readers has left low values showing white, and did not say so."""
    by_itk = any("|" in str(key) for key in meta)  # as in "0028|0004"
    by_pydicom = "spacing" in meta and not by_itk and _PHOTOMETRIC not in meta
    by_pillow = meta.get("format") == "TIFF" and meta.get("mode") != "L"  # it inverts 8 bits
    return (by_pydicom or by_pillow) and _low_is_white(str(meta.get("filename_or_obj", "")))


@lru_cache(maxsize=1 << 16)
def _low_is_white(name: str) -> bool:
    """By the header of the file, or of a folder's first. One that cannot be read says nothing."""
    try:
        path = Path(name)
        path = min(path.iterdir(), default=path) if name and path.is_dir() else path
        return path.is_file() and one_volume(path, 0).open().stack.layout.polarity.low_is_white
    except (MedHistEqError, OSError):
        return False

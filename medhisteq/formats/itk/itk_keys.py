"""What the keys of a NRRD file, a MetaImage file or a SimpleITK image say about its values."""

from typing import Any

import numpy as np

from medhisteq.core.version import PROVENANCE
from medhisteq.core.volume.geometry import Geometry
from medhisteq.core.volume.layout import HOUNSFIELD, UNITLESS, Depth, Layout, Rescale
from medhisteq.formats.base import OutputImage

NOTE_KEY = "medhisteq"
_UNPRINTED = "[UNKNOWN_PRINT_CHARACTERISTICS]"  # ITK's text for a number, in LUT files of 0.1.0
_MODALITY_KEYS = ("0008|0060", "modality", "Modality")
_METAIMAGE_MODALITIES = {"MET_MOD_UNKNOWN": "", "MET_MOD_OTHER": ""}
_PADDING, _PADDING_LIMIT = "0028|0120", "0028|0121"
_INTERCEPT, _SLOPE, _RESCALE_TYPE = "0028|1052", "0028|1053", "0028|1054"
_PHOTOMETRIC, _SHAPE, _INTENSITY_SIGN = "0028|0004", "2050|0020", "0028|1041"
_BITS_STORED, _SIGNED = "0028|0101", "0028|0103"
_UNSIGNED_16_BITS = {"0028|0100": "16", _BITS_STORED: "16", "0028|0102": "15", _SIGNED: "0"}
_POLARITY_KEYS = (_PHOTOMETRIC, _SHAPE, _INTENSITY_SIGN)
# Keys that speak of the old values, as ITK's readers name them.
_STALE_KEYS = (
    *("ElementMin", "ElementMax", "NRRD_min", "NRRD_max", "NRRD_old min", "NRRD_old max"),
    *("ElementToIntensityFunctionSlope", "ElementToIntensityFunctionOffset"),
    *("NRRD_sample units", "scl_slope", "scl_inter", "cal_min", "cal_max"),
    *("0028|0106", "0028|0107", "0028|1050", "0028|1051", "0028|1055"),
    *(_PADDING, _PADDING_LIMIT, _INTERCEPT, _SLOPE, _RESCALE_TYPE, "0054|1001"),
)


def layout_of(
    keys: dict[str, str],
    shape: tuple[int, int, int, int],
    channels: int,
    dtype: np.dtype[Any],
    bits: int | None,
    geometry: Geometry | None,
) -> Layout:
    modality = next((keys[key].strip() for key in _MODALITY_KEYS if key in keys), "")
    modality = _METAIMAGE_MODALITIES.get(modality, modality).removeprefix("MET_MOD_")
    units = HOUNSFIELD if modality == "CT" and dtype.kind != "u" else ""
    if keys.get(NOTE_KEY, "").startswith(PROVENANCE) or keys.get(_RESCALE_TYPE, "").strip() == "US":
        units = UNITLESS
    return Layout(
        shape,
        dtype,
        Depth.of(dtype, bits),
        (Rescale(padding=_padding(keys)),),
        channels=channels,
        modality=modality if modality in ("CT", "MR", "PT", "NM", "US", "CR", "DX", "MG") else "",
        units=units,
        geometry=geometry,
        columns_first=True,
        presentation_shape="INVERSE" if _still_inverse(keys) and not channels else "",
    )


def _inverted_by_itk(keys: dict[str, str]) -> bool:
    """ITK makes bright values high on reading MONOCHROME1, and leaves the keys as they were."""
    return keys.get(_PHOTOMETRIC, "").strip() == "MONOCHROME1"


def _still_inverse(keys: dict[str, str]) -> bool:
    return keys.get(_SHAPE, "").strip() == "INVERSE" and not _inverted_by_itk(keys)


def _padding(keys: dict[str, str]) -> tuple[int, int] | None:
    """ITK applies a DICOM file's polarity and rescale to the pixels, but not to the padding."""
    try:
        slope, intercept = float(keys.get(_SLOPE, 1)), float(keys.get(_INTERCEPT, 0))
        ends = [float(keys.get(key, keys[_PADDING])) for key in (_PADDING, _PADDING_LIMIT)]
        # The padding value of an equalized image is that of its pixels.
        if _inverted_by_itk(keys) and not keys.get(NOTE_KEY, "").startswith(PROVENANCE):
            depth = Depth(min(int(keys[_BITS_STORED]), 32), int(keys.get(_SIGNED, 0)) == 1)
            ends = [depth.low + depth.high - end for end in ends]
        ends = [end * slope + intercept for end in ends]
    except (KeyError, ValueError):
        return None
    return (int(min(ends)), int(max(ends))) if all(end.is_integer() for end in ends) else None


def output_keys(source: dict[str, str], output_image: OutputImage) -> dict[str, str]:
    """The source's keys, with those about the values made true of the output."""
    own = output_image.restored
    if own is None:
        own = _keys_for_equalized(source, output_image.stack.layout) if source else {}
    known = (*_STALE_KEYS, *_POLARITY_KEYS, *_UNSIGNED_16_BITS)
    keys = {key: value for key, value in source.items() if key not in _STALE_KEYS}
    keys |= {key: value for key, value in own.items() if key in known and _UNPRINTED not in value}
    return keys | {NOTE_KEY: output_image.note}


def padding_keys(layout: Layout) -> dict[str, str]:
    padding = layout.rescale(0).padding if layout.depth else None
    return {_PADDING: str(padding[0]), _PADDING_LIMIT: str(padding[1])} if padding else {}


def _keys_for_equalized(source: dict[str, str], layout: Layout) -> dict[str, str]:
    """An image that ITK read from DICOM may be written as DICOM again."""
    keys = {_SLOPE: "1", _INTERCEPT: "0", _RESCALE_TYPE: "US"} if _SLOPE in source else {}
    keys |= padding_keys(layout)
    if keys and not layout.depth:  # ITK stores floats as whole multiples of the slope
        keys |= {_SLOPE: f"{1 / 65535:.10e}", **_UNSIGNED_16_BITS}
    if _inverted_by_itk(source) or (_still_inverse(source) and not layout.polarity.low_is_white):
        sign = {"1": "-1", "-1": "1"}.get(source.get(_INTENSITY_SIGN, "").strip(), "")
        mirrored = {_PHOTOMETRIC: "MONOCHROME2", _SHAPE: "IDENTITY", _INTENSITY_SIGN: sign}
        keys |= {key: value for key, value in mirrored.items() if value and key in source}
    return keys


def stale_keys(keys: dict[str, str], floats: bool) -> dict[str, str]:
    """The keys that equalizing drops or may rewrite."""
    stale = list(_STALE_KEYS)
    if _inverted_by_itk(keys) or _still_inverse(keys):
        stale += _POLARITY_KEYS
    if _SLOPE in keys and floats:
        stale += _UNSIGNED_16_BITS
    return {key: value for key, value in keys.items() if key in stale}

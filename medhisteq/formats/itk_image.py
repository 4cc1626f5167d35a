"""Between a SimpleITK image and a stack."""

from dataclasses import replace
from typing import Any

import numpy as np
import SimpleITK as sitk

from medhisteq.core.errors import InputError
from medhisteq.core.options.settings import PROVENANCE
from medhisteq.core.volume.geometry import Geometry
from medhisteq.core.volume.layout import HOUNSFIELD, UNITLESS, Depth, Layout, Rescale
from medhisteq.core.volume.stack import Stack
from medhisteq.formats.base import OutputImage

NOTE_KEY = "medhisteq"
_MODALITY_KEYS = ("0008|0060", "modality", "Modality")
_METAIMAGE_MODALITIES = {"MET_MOD_UNKNOWN": "", "MET_MOD_OTHER": ""}
_COLOUR_KINDS = ("color", "rgb")
_PADDING, _PADDING_LIMIT = "0028|0120", "0028|0121"
_INTERCEPT, _SLOPE, _RESCALE_TYPE = "0028|1052", "0028|1053", "0028|1054"
_PHOTOMETRIC, _SHAPE, _INTENSITY_SIGN = "0028|0004", "2050|0020", "0028|1041"
_BITS_STORED, _SIGNED = "0028|0101", "0028|0103"
_UNSIGNED_16_BITS = {"0028|0100": "16", _BITS_STORED: "16", "0028|0102": "15", _SIGNED: "0"}
_POLARITY_KEYS = (_PHOTOMETRIC, _SHAPE, _INTENSITY_SIGN)
# Keys that speak of the old values, as ITK's readers name them.
_STALE_KEYS = (
    *("ElementMin", "ElementMax", "NRRD_min", "NRRD_max", "NRRD_old min", "NRRD_old max"),
    *("NRRD_sample units", "scl_slope", "scl_inter", "cal_min", "cal_max"),
    *("0028|0106", "0028|0107", "0028|1050", "0028|1051", "0028|1055"),
    *(_PADDING, _PADDING_LIMIT, _INTERCEPT, _SLOPE, _RESCALE_TYPE, "0054|1001"),
)


def keys_of(image: Any) -> dict[str, str]:
    return {key: image.GetMetaData(key) for key in image.GetMetaDataKeys()}


def is_colour(image: Any, dtype: np.dtype[Any]) -> bool:
    """Vectors of three or four unsigned bytes, or marked as colour, are colour; others are time."""
    kinds = " ".join(value for key, value in keys_of(image).items() if "kind" in key).lower()
    return image.GetNumberOfComponentsPerPixel() in (3, 4) and (
        (dtype == np.uint8 and "list" not in kinds)
        or (image.GetDimension() == 2 and dtype.kind == "u")
        or any(kind in kinds for kind in _COLOUR_KINDS)
    )


def stack_of(image: Any, bits: int | None) -> Stack:
    pixels, keys = sitk.GetArrayViewFromImage(image), keys_of(image)
    axes, components = image.GetDimension(), image.GetNumberOfComponentsPerPixel()
    if axes > 4 or (axes == 4 and components > 1):
        raise InputError("it has more than four axes")
    coloured = is_colour(image, pixels.dtype)
    columns, rows, slices, times = (*image.GetSize(), 1, 1)[:4]
    if components > 1 and not coloured:
        pixels, times = np.moveaxis(pixels, -1, 0), components
    modality = next((keys[key].strip() for key in _MODALITY_KEYS if key in keys), "")
    modality = _METAIMAGE_MODALITIES.get(modality, modality).removeprefix("MET_MOD_")
    units = HOUNSFIELD if modality == "CT" and pixels.dtype.kind != "u" else ""
    if keys.get(NOTE_KEY, "").startswith(PROVENANCE) or keys.get(_RESCALE_TYPE, "").strip() == "US":
        units = UNITLESS
    layout = Layout(
        (times, slices, rows, columns),
        pixels.dtype,
        Depth.of(pixels.dtype, bits),
        (Rescale(padding=_padding(keys)),),
        channels=components if coloured else 0,
        modality=modality if modality in ("CT", "MR", "PT", "NM", "US", "CR", "DX", "MG") else "",
        units=units,
        geometry=_geometry(image, slices),
        columns_first=True,
        presentation_shape="INVERSE" if _still_inverse(keys) and not coloured else "",
    )
    stack = Stack.of(pixels.reshape(layout.planes, *layout.plane_shape), layout)
    # The view does not own its pixels, so the stack has to keep the image alive.
    return replace(stack, read=lambda owner=image: stack.read())  # type: ignore[misc]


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


def _geometry(image: Any, slices: int) -> Geometry:
    axes = image.GetDimension()
    space = min(axes, 3)
    affine = np.eye(4)
    steps = np.reshape(image.GetDirection(), (axes, axes)) * image.GetSpacing()
    affine[:space, :space], affine[:space, 3] = steps[:space, :space], image.GetOrigin()[:space]
    return Geometry.from_affine(affine, slices, axes > 2, image.GetSpacing()[3] if axes > 3 else 0)


def image_of(output_image: OutputImage, like: Any) -> Any:
    """The output as an ITK image, with the geometry and keys of `like` if there is one."""
    layout, pixels = output_image.stack.layout, output_image.stack.load()
    if like is None:
        image = sitk.GetImageFromArray(
            pixels if len(pixels) > 1 else pixels[0], bool(layout.channels)
        )
        _place(image, layout.geometry)
    else:
        components = like.GetNumberOfComponentsPerPixel()
        if components > 1 and not layout.channels:
            pixels = np.moveaxis(pixels, 0, -1)
        shape = sitk.GetArrayViewFromImage(like).shape
        image = sitk.GetImageFromArray(pixels.reshape(shape), components > 1)
        image.CopyInformation(like)
        for key, value in keys_of(like).items():
            if key not in _STALE_KEYS and value.encode(errors="ignore").decode() == value:
                image.SetMetaData(key, value)
    own = output_image.restored
    if own is None:
        own = _keys_for_equalized(keys_of(like), layout) if like is not None else {}
    for key, value in own.items():
        if key in (*_STALE_KEYS, *_POLARITY_KEYS, *_UNSIGNED_16_BITS):
            image.SetMetaData(key, value)
    image.SetMetaData(NOTE_KEY, output_image.note)
    return image


def _keys_for_equalized(source: dict[str, str], layout: Layout) -> dict[str, str]:
    """An image that ITK read from DICOM may be written as DICOM again."""
    keys = {_SLOPE: "1", _INTERCEPT: "0", _RESCALE_TYPE: "US"} if _SLOPE in source else {}
    if (padding := layout.rescale(0).padding) and layout.depth:
        keys |= {_PADDING: str(padding[0]), _PADDING_LIMIT: str(padding[1])}
    if keys and not layout.depth:  # ITK stores floats as whole multiples of the slope
        keys |= {_SLOPE: f"{1 / 65535:.10e}", **_UNSIGNED_16_BITS}
    if _inverted_by_itk(source) or (_still_inverse(source) and not layout.polarity.low_is_white):
        sign = {"1": "-1", "-1": "1"}.get(source.get(_INTENSITY_SIGN, "").strip(), "")
        mirrored = {_PHOTOMETRIC: "MONOCHROME2", _SHAPE: "IDENTITY", _INTENSITY_SIGN: sign}
        keys |= {key: value for key, value in mirrored.items() if value and key in source}
    return keys


def stale_keys(image: Any) -> dict[str, str]:
    """The keys that equalizing drops or may rewrite."""
    keys, stale = keys_of(image), list(_STALE_KEYS)
    if _inverted_by_itk(keys) or _still_inverse(keys):
        stale += _POLARITY_KEYS
    if _SLOPE in keys and "float" in image.GetPixelIDTypeAsString():
        stale += _UNSIGNED_16_BITS
    return {key: value for key, value in keys.items() if key in stale}


def _place(image: Any, geometry: Geometry | None) -> None:
    if geometry is None:
        return
    axes, affine = image.GetDimension(), geometry.affine()
    steps = np.diag([1, 1, 1, geometry.time_step or 1.0])
    steps[:3, :3] = affine[:3, :3]
    spacing = np.linalg.norm(steps, axis=0)
    image.SetSpacing(spacing[:axes].tolist())
    image.SetDirection((steps / spacing)[:axes, :axes].ravel().tolist())
    image.SetOrigin([*affine[:3, 3], 0.0][:axes])

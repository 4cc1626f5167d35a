"""Derive a layout from a NIfTI header, and a NIfTI header from a layout."""

import math
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import nibabel
import numpy as np
from nibabel.spatialimages import HeaderDataError

from medhisteq.core.array_type import Array
from medhisteq.core.errors import InputError
from medhisteq.core.version import PROVENANCE
from medhisteq.core.volume.geometry import Geometry
from medhisteq.core.volume.layout import UNITLESS, Depth, Layout, Rescale
from medhisteq.formats.base import OutputImage, check_shape, is_colour

COMMENT = 6  # NIFTI_ECODE_COMMENT
LABEL = 1002  # NIFTI_INTENT_LABEL
RANGE_FIELDS = ("cal_min", "cal_max", "glmin", "glmax")
_INTENT_NUMBERS = ("intent_code", "intent_p1", "intent_p2", "intent_p3")
_VECTOR, _RGB_VECTORS = 1007, (2003, 2004)
# Intents that say what the values are, and what is left of each once they are equalized.
_INTENT_AFTER = {
    **dict.fromkeys(range(2, 25), 0),  # statistics
    **dict.fromkeys((1001, 1002, 1003), 0),  # estimates and labels
    **dict.fromkeys((1006, 1008, 1010), _VECTOR),  # displacements, points and quaternions
}
_SCANNER = 1  # NIFTI_XFORM_SCANNER_ANAT
_FLIP_TO_LPS = np.diag([-1.0, -1.0, 1.0, 1.0])
_MILLIMETRES = {1: 1000.0, 3: 0.001}
_SECONDS = {16: 1e-3, 24: 1e-6}


def layout_of(
    header: Any,
    shape: tuple[int, ...],
    dtype: np.dtype[Any],
    rescale: Rescale,
    affine: Array | None,
    comments: Iterable[bytes],
    bits: int | None,
) -> Layout:
    if sum(size != 1 for size in shape[3:]) > 1:
        raise InputError(
            f"it has {len(shape)} axes; medhisteq reads three in space and one more, "
            "so save each component as a file of its own"
        )
    columns, rows, slices = map(int, (*shape, 1, 1)[:3])
    times = math.prod(map(int, shape[3:]))
    check_shape(times, slices, rows, columns)
    channels = len(dtype.names or ())
    if channels:
        dtype = dtype[0]
    elif rescale == Rescale() and is_colour_vector(header, shape, dtype):
        times, channels = 1, times
    equalized = any(comment.startswith(PROVENANCE.encode()) for comment in comments)
    low, high = (float(header[key]) if key in header else 0.0 for key in RANGE_FIELDS[:2])
    return Layout(
        (times, slices, rows, columns),
        dtype,
        Depth.of(dtype, bits),
        (Rescale() if channels else rescale,),
        channels=channels,
        units=UNITLESS if equalized else "",
        window=((low + high) / 2, high - low) if high > low else None,
        geometry=_with_qform(_geometry(header, affine, slices), header),
        columns_first=True,
        vector=times > 1 and shape[4:5] == (times,),
    )


def _with_qform(geometry: Geometry | None, header: Any) -> Geometry | None:
    if not (geometry and "qform_code" in header and header["qform_code"] and header["sform_code"]):
        return geometry
    try:
        qform = header.get_qform()
    except (ValueError, HeaderDataError):
        return geometry
    return replace(geometry, alternative=_geometry(header, qform, len(geometry.origins)))


def is_colour_vector(header: Any, shape: tuple[int, ...], dtype: np.dtype[Any]) -> bool:
    """The fifth axis holds a vector's components, which are read as in NRRD and MetaImage."""
    if len(shape) < 5:
        return False
    kind = "rgb" if _intent(header) in _RGB_VECTORS else ""
    return is_colour(shape[4], 2 if shape[2] == 1 else 3, dtype, kind)


def is_planar(header: Any, layout: Layout) -> bool:
    """Whether each colour is stored as a volume of its own."""
    return bool(layout.channels) and header.get_data_shape()[4:5] == (layout.channels,)


def _intent(header: Any) -> int:
    return int(header["intent_code"]) if "intent_code" in header else 0


def value_intent(header: Any) -> dict[str, str]:
    """The intent's fields, if equalizing makes them false."""
    if _intent(header) not in _INTENT_AFTER:
        return {}
    numbers = {key: repr(float(header[key])) for key in _INTENT_NUMBERS}
    return numbers | {"intent_name": header["intent_name"].item().decode("latin-1")}


def _geometry(header: Any, affine: Array | None, slices: int) -> Geometry | None:
    units = int(header["xyzt_units"]) if "xyzt_units" in header else 0
    pixdim = np.abs(header["pixdim"] if "pixdim" in header else np.zeros(8)).astype(float)
    placed = (
        np.diag([*np.where(pixdim[1:4] > 0, pixdim[1:4], 1), 1])
        if affine is None
        else _FLIP_TO_LPS @ affine
    )
    placed[:3] *= _MILLIMETRES.get(units & 7, 1.0)
    if not np.isfinite(placed).all() or not np.cross(placed[:3, 0], placed[:3, 1]).any():
        return None
    times = np.nan_to_num([pixdim[4], header.get("toffset", 0)])
    time_step, time_origin = (times * _SECONDS.get(units & 56, 1.0)).tolist()
    geometry = Geometry.from_affine(placed, slices, affine is not None, time_step)
    return replace(geometry, time_origin=time_origin)


def new_header(layout: Layout) -> Any:
    """The header for a volume from another format."""
    shape = list(layout.shape[::-1] if layout.shape[0] > 1 else layout.shape[:0:-1])
    if layout.vector:
        shape.insert(3, 1)  # its components are the fifth axis
    fits_nifti1 = max(layout.shape) < 1 << 15
    header: Any = nibabel.Nifti1Header() if fits_nifti1 else nibabel.Nifti2Header()
    header.set_data_shape(shape)
    header["intent_code"] = _VECTOR if layout.vector else 0
    if geometry := layout.geometry:
        steps = (*geometry.spacing[::-1], geometry.time_step or 1.0, 1.0)[: len(shape)]
        header["pixdim"][1 : 1 + len(shape)] = steps  # set_zooms refuses a negative time step.
        header["toffset"] = geometry.time_origin
        header.set_xyzt_units("mm", "sec" if geometry.time_step else None)
        affine = _FLIP_TO_LPS @ geometry.affine()
        if geometry.located or geometry.oriented:
            header.set_sform(affine, _SCANNER)
            if not geometry.sheared:  # a qform cannot hold a shear
                header.set_qform(affine, _SCANNER)
    return header


def on_new_grid(header: Any, layout: Layout) -> Any:
    """A copy for the resampled volume, in the same space and units."""
    assert layout.geometry is not None
    header, affine = header.copy(), _FLIP_TO_LPS @ layout.geometry.affine()
    affine[:3] /= _MILLIMETRES.get(int(header["xyzt_units"]) & 7, 1.0)
    header["dim"][:4] = max(header["dim"][0], 3), *layout.shape[:0:-1]
    space = int(header["sform_code"])  # only the sform can have been sheared
    header.set_sform(affine, space)
    header.set_qform(affine, space)
    return header


def stored_dtype(layout: Layout) -> np.dtype[Any]:
    if not layout.channels:
        return layout.dtype
    if layout.dtype != np.uint8 or layout.channels < 3:
        raise InputError("NIfTI holds colour only as 8-bit RGB or RGBA; choose another format")
    return np.dtype([(name, "u1") for name in "RGBA"[: layout.channels]])


def describe_values(header: Any, output_image: OutputImage) -> None:
    """Set the fields that describe the voxels' type, scaling and range."""
    layout = output_image.stack.layout
    dtype = layout.dtype if is_planar(header, layout) else stored_dtype(layout)
    try:
        header.set_data_dtype(dtype.newbyteorder("="))
    except Exception as error:  # The headers of nibabel's formats raise unrelated classes.
        raise InputError(f"its format cannot hold {layout.dtype} pixels") from error
    if "scl_inter" in header:
        header["scl_slope"], header["scl_inter"] = (
            layout.rescale(0).slope,
            layout.rescale(0).intercept,
        )
    intent = output_image.restored
    if intent is None and value_intent(header):
        intent = {"intent_code": str(_INTENT_AFTER[_intent(header)])}
    if intent and "intent_code" in intent:
        for key in _INTENT_NUMBERS:
            header[key] = float(intent.get(key, 0))
        header["intent_name"] = intent.get("intent_name", "").encode("latin-1", "replace")
    ends = (layout.depth.low, layout.depth.high) if layout.depth else (0, 1)
    for key, value in zip(RANGE_FIELDS, (*ends, 0, 0), strict=True):
        if key in header:
            header[key] = (
                value if output_image.restored is None else float(output_image.restored.get(key, 0))
            )

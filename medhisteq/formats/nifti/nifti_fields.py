"""A new NIfTI-1 header, with the bytes that nibabel would give it.

Importing nibabel, which imports pydicom and SciPy, takes as long as converting a CT series. So
this stands in for `Nifti1Header`, with the few methods that a conversion calls.
"""

import sys
from collections.abc import Sequence
from typing import Any

import numpy as np

from medhisteq.core.array_type import Array

# The type and the offset of each field that is ever set, as in nifti1.h.
_FIELDS = {
    "sizeof_hdr": ("i4", 0),
    "dim": ("8i2", 40),
    "intent_p1": ("f4", 56),
    "intent_p2": ("f4", 60),
    "intent_p3": ("f4", 64),
    "intent_code": ("i2", 68),
    "datatype": ("i2", 70),
    "bitpix": ("i2", 72),
    "pixdim": ("8f4", 76),
    "vox_offset": ("f4", 108),
    "scl_slope": ("f4", 112),
    "scl_inter": ("f4", 116),
    "xyzt_units": ("u1", 123),
    "cal_max": ("f4", 124),
    "cal_min": ("f4", 128),
    "toffset": ("f4", 136),
    "glmax": ("i4", 140),
    "glmin": ("i4", 144),
    "qform_code": ("i2", 252),
    "sform_code": ("i2", 254),
    "quatern": ("3f4", 256),
    "qoffset": ("3f4", 268),
    "srow": ("(3,4)f4", 280),
    "intent_name": ("S16", 328),
    "magic": ("S4", 344),
}
DATATYPES = {"uint8": 2, "int16": 4, "float32": 16, "uint16": 512}
_UNITS = {None: 0, "mm": 2, "sec": 8}


class NewHeader:
    endianness = "<" if sys.byteorder == "little" else ">"
    single_magic, pair_magic = b"n+1", b"ni1"

    def __init__(self) -> None:
        self._bytes = bytearray(348)
        self._record: Any = np.ndarray((), np.dtype(_FIELDS), self._bytes)  # type: ignore[call-overload]
        self["sizeof_hdr"], self["dim"], self["pixdim"] = len(self._bytes), 1, 1

    def __contains__(self, key: str) -> bool:
        return key in _FIELDS

    def __getitem__(self, key: str) -> Any:
        return self._record[key]

    def __setitem__(self, key: str, value: Any) -> None:
        self._record[key] = value

    def copy(self) -> "NewHeader":
        other = NewHeader()
        other._bytes[:] = self._bytes
        return other

    @property
    def binaryblock(self) -> bytes:
        return bytes(self._bytes)

    def set_data_dtype(self, dtype: np.dtype[Any]) -> None:
        self["datatype"], self["bitpix"] = DATATYPES[dtype.name], 8 * dtype.itemsize

    def set_data_shape(self, shape: Sequence[int]) -> None:
        self["dim"][: 1 + len(shape)] = len(shape), *shape

    def set_zooms(self, zooms: Sequence[float]) -> None:
        self["pixdim"][1 : 1 + len(zooms)] = zooms

    def set_xyzt_units(self, space: str, time: str | None) -> None:
        self["xyzt_units"] = _UNITS[space] | _UNITS[time]

    def set_sform(self, affine: Array, code: int) -> None:
        self["sform_code"], self["srow"] = code, affine[:3]

    def set_qform(self, affine: Array, code: int) -> None:
        spacing = np.sqrt((affine[:3, :3] ** 2).sum(0))
        axes = affine[:3, :3] / spacing
        handedness = 1 if np.linalg.det(axes) > 0 else -1
        left, _, right = np.linalg.svd(axes * [1, 1, handedness])  # for the nearest rotation
        self["pixdim"][:4] = handedness, *spacing
        self["qform_code"], self["qoffset"] = code, affine[:3, 3]
        self["quatern"] = _quaternion(left.dot(right))


def _quaternion(rotation: Array) -> Array:
    """Its b, c and d, for an a that is not negative (Bar-Itzhack, 2000)."""
    (x, y, z), lower = rotation.diagonal(), np.zeros((4, 4))
    lower[:3, :3] = np.tril(rotation + rotation.T, -1)
    lower[3, :3] = (rotation - rotation.T)[[2, 0, 1], [1, 2, 0]]
    np.fill_diagonal(lower, [x - y - z, y - x - z, z - x - y, x + y + z])
    values, vectors = np.linalg.eigh(lower / 3)
    largest = vectors[:, values.argmax()]
    return -largest[:3] if largest[3] < 0 else largest[:3]

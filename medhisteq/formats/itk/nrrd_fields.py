"""Between a NRRD header's fields and a layout. Names of fields are in lower case, unspaced."""

import math
import re
from typing import Any

import numpy as np

from medhisteq.core.array_type import Array
from medhisteq.core.errors import InputError
from medhisteq.core.volume.geometry import Geometry
from medhisteq.core.volume.layout import Layout
from medhisteq.formats.itk import itk_geometry
from medhisteq.formats.itk.raw_data import Axes, numbers
from medhisteq.formats.units import millimetres

NAMES = (
    *("dimension", "type", "blocksize", "encoding", "endian", "content", "number", "sampleunits"),
    *("min", "max", "oldmin", "oldmax", "datafile", "lineskip", "byteskip", "sizes", "spacings"),
    *("thicknesses", "axismins", "axismaxs", "centers", "labels", "units", "kinds"),
    *("space", "spacedimension", "spaceunits", "spaceorigin", "spacedirections"),
    "measurementframe",
)
_TYPES = {  # new files get the first spelling
    "i1": r"signed char|int8(_t)?",
    "u1": r"unsigned char|uchar|uint8(_t)?",
    "i2": r"short|(signed )?short( int)?|int16(_t)?",
    "u2": r"unsigned short|unsigned short int|ushort|uint16(_t)?",
    "i4": r"int|signed int|int32(_t)?",
    "u4": r"unsigned int|uint|uint32(_t)?",
    "i8": r"long long int|(signed )?long long( int)?|longlong|int64(_t)?",
    "u8": r"unsigned long long int|unsigned long long|ulonglong|uint64(_t)?",
    "f4": r"float",
    "f8": r"double",
}
_DOMAIN_KINDS = ("domain", "space", "time", "???", "none")
# The spaces that teem knows, without hyphens, blanks or a time axis. ITK takes the last for LPS.
_SIGNS_TO_LPS = {
    r"ras|rightanteriorsuperior": (-1, -1, 1),
    r"las|leftanteriorsuperior": (1, -1, 1),
    r"lps|leftposteriorsuperior": (1, 1, 1),
    r"scannerxyz|3d(right|left)handed|right(up|down)|": (1, 1, 1),
}
_SECONDS = {"ms": 1e-3, "msec": 1e-3, "us": 1e-6, "min": 60.0}


def type_code(name: str) -> str:
    return next((code for code, names in _TYPES.items() if re.fullmatch(names, name.lower())), "")


def type_name(dtype: np.dtype[Any]) -> str:
    if dtype.str[1:] not in _TYPES:
        raise InputError(f"NRRD cannot hold {dtype} pixels; choose another format")
    return _TYPES[dtype.str[1:]].partition("|")[0]


def dtype_of(fields: dict[str, str], as_text: bool) -> np.dtype[Any]:
    if not (code := type_code(fields["type"])):
        raise InputError(f"its type, {fields['type'][:30]}, is not supported; save it as numbers")
    order = {"little": "<", "big": ">"}.get(fields.get("endian", "").lower())
    if order is None and not as_text and code[1] != "1":
        raise ValueError("its header does not say which end of a number comes first")
    return np.dtype((order or "=") + code)


def axes_and_geometry(fields: dict[str, str], dtype: np.dtype[Any]) -> tuple[Axes, Geometry | None]:
    sizes = [int(size) for size in fields["sizes"].split()]
    kinds = fields.get("kinds", "domain " * len(sizes)).lower().split()
    kinds = ["hsv-color" if kind == "hsv" else kind for kind in kinds]
    directions = _vectors(fields.get("spacedirections", "none " * len(sizes)))
    if not len(sizes) == len(kinds) == len(directions) == int(fields.get("dimension", len(sizes))):
        raise ValueError("its header's fields disagree on the number of axes")
    space = [axis for axis, direction in enumerate(directions) if direction is not None]
    space = space or [axis for axis, kind in enumerate(kinds) if kind in _DOMAIN_KINDS]
    if len(space) > 3:
        space = [axis for axis in space if kinds[axis] != "time"][:3]
    if len(space) < 2:  # such as kinds that call every axis a list
        space = list(range(len(sizes)))[:3]
    others = [axis for axis, size in enumerate(sizes) if axis not in space and size != 1]
    if len(others) > 1:
        raise InputError("it has more than four axes")
    axes, time = Axes(tuple(sizes[axis] for axis in space)), (0.0, 0.0)
    for other in others:
        timed = kinds[other] in _DOMAIN_KINDS and other > 0
        place = sum(axis < other for axis in space)
        axes = Axes(axes.space, sizes[other], place, "time" if timed else kinds[other])
        time = _time(fields, other, directions[other]) if kinds[other] in _DOMAIN_KINDS else time
    return axes, _geometry(fields, directions, space, axes.shape(dtype)[0][1], time)


def _vectors(text: str) -> list[Array | None]:
    found = re.findall(r"\(([^)]*)\)|none", text, re.IGNORECASE)
    vectors = [np.array([*map(_float, each.split(","))]) if each else None for each in found]
    return [None if each is None or np.isnan(each).all() else each for each in vectors]


def _of_axis(fields: dict[str, str], name: str, axis: int) -> str:
    """One axis's entry in a field, without its quotes."""
    entries = re.findall(r'"(?:\\.|[^"\\])*"|\S+', fields.get(name, ""))
    return entries[axis].strip('"') if axis < len(entries) else ""


def _float(text: str) -> float:
    """As in teem, any word with "nan" in it is NaN, since C libraries print it in many ways."""
    return math.nan if "nan" in text.lower() else float(text)


def _step_and_start(fields: dict[str, str], axis: int) -> tuple[float, float]:
    """Of an axis without a direction; 0 if unknown. A cell's sample lies in its middle."""
    names = ("spacings", "axismins", "axismaxs")
    step, low, high = (_float(_of_axis(fields, name, axis) or "nan") for name in names)
    step, has_low, has_high = (
        0 if math.isnan(step) else step,
        math.isfinite(low),
        math.isfinite(high),
    )
    node = _of_axis(fields, "centers", axis).lower() == "node"
    intervals = int(_of_axis(fields, "sizes", axis)) - node
    if not step and has_low and has_high and intervals > 0:
        step = (high - low) / intervals
    if not has_low and not (has_high and step):
        return step, 0.0
    return step, (low if has_low else high - step * intervals) + (0 if node else (step or 1) / 2)


def _signs_to_lps(space: str) -> tuple[int, int, int]:
    for names, signs in _SIGNS_TO_LPS.items():
        if re.fullmatch(f"({names})(t|time)?", re.sub(r"[\W_]", "", space.lower())):
            return signs
    raise InputError(
        f"its space, {space[:40]}, is none that NRRD knows, so left and right are unsure; "
        "correct its header"
    )


def _space_origin(fields: dict[str, str]) -> Array:
    """With all four coordinates; those that it lacks are 0."""
    stated = [each for each in _vectors(fields.get("spaceorigin", "")) if each is not None]
    return np.array([*(stated[0] if stated else ()), 0, 0, 0, 0][:4], float)


def _time(fields: dict[str, str], axis: int, direction: Array | None) -> tuple[float, float]:
    """The step and the origin, in seconds."""
    if direction is None:
        (step, start), unit = _step_and_start(fields, axis), _of_axis(fields, "units", axis)
    else:
        step, start = float(np.linalg.norm(direction)), float(_space_origin(fields)[3])
        unit = _of_axis(fields, "spaceunits", 3)
    seconds = _SECONDS.get(unit.lower(), 1)
    return abs(step) * seconds, start * seconds


def _geometry(
    fields: dict[str, str],
    directions: list[Array | None],
    space: list[int],
    slices: int,
    time: tuple[float, float],
) -> Geometry | None:
    stated = [direction for axis in space if (direction := directions[axis]) is not None]
    signs = np.array(_signs_to_lps(fields.get("space", "")))
    if stated:
        steps = np.array([[*direction, 0, 0][:3] for direction in stated])
        origin = _space_origin(fields)[:3]
        units = [_of_axis(fields, "spaceunits", axis) for axis in range(3)]
    else:
        spacings, starts = zip(*(_step_and_start(fields, axis) for axis in space), strict=True)
        if _space_origin(fields).any():
            starts = tuple(_space_origin(fields)[:3])
        if not any(spacings + starts):
            return None
        steps = np.eye(3)[: len(space)] * np.array([size or 1 for size in spacings])[:, None]
        steps *= 1 if any(spacings) else signs  # Where no axis is stated, ITK assumes LPS.
        origin = np.array([*starts, 0, 0][:3])
        units = [*(_of_axis(fields, "units", axis) for axis in space), "", ""][:3]
    scale = np.array([millimetres(unit) or 1 for unit in units]) * signs
    located = len(space) > 2 or (bool(stated) and len(stated[0]) > 2)
    return itk_geometry.from_steps(steps * scale, origin * scale, slices, located, time)


def new_lines(layout: Layout, axes: Axes) -> list[str]:
    """The header for a volume from another format, with its axes as ITK arranges them."""
    interleaved = bool(layout.channels) or layout.vector
    sizes = list(layout.shape[::-1] if layout.shape[0] > 1 and not interleaved else axes.space)
    count, kinds = len(sizes), ["domain"] * len(sizes)
    if interleaved:
        sizes.insert(0, axes.components)
        kinds.insert(0, {3: "RGB-color", 4: "RGBA-color"}.get(layout.channels, "vector"))
    lines = ["NRRD0004", f"type: {type_name(layout.dtype)}", f"dimension: {len(sizes)}"]
    lines += [f"sizes: {numbers(sizes)}", f"kinds: {' '.join(kinds)}"]
    if layout.geometry is None:
        return lines
    steps, origin = itk_geometry.to_steps(layout.geometry, count)
    directions = ["none"] * interleaved + [f"({numbers(step, ',')})" for step in steps]
    units = ['"mm"'] * 3 + ['"s"' if layout.geometry.time_step else '""']
    return [
        *lines,
        "space: left-posterior-superior" if count == 3 else "space dimension: 4",
        f"space directions: {' '.join(directions)}",
        f"space units: {' '.join(units[:count])}",
        f"space origin: ({numbers(origin, ',')})",
    ]

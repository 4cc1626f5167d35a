"""Put a volume's frames in order of time and position, and derive its geometry."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from medhisteq.core.array_type import Array
from medhisteq.core.volume.geometry import Geometry
from medhisteq.formats.dicom.frame_vectors import ASSUMED, Numbers
from medhisteq.formats.dicom.instance import Plane
from medhisteq.formats.dicom.time_order import in_time_order

_SAME_POSITION = 0.005  # mm
_GUESSED_ORDER = (
    "no index, b-value, time or number orders its time points alike at every position, so their "
    "order is a guess; check the fourth axis"
)
_ASSUMED_POSITIONS = (
    "only its first frame has a position, so the others are taken to follow along the normal, "
    "{:.4g} mm apart; check the direction"
)


class Arrangement(NamedTuple):
    planes: tuple[Plane, ...]
    times: int
    geometry: Geometry | None
    warnings: tuple[str, ...] = ()


def by_number(planes: list[Plane], uids: dict[Path, str] | None = None) -> list[Plane]:
    """`uids` break ties in place of the files' own SOP Instance UIDs."""
    return sorted(
        planes,
        key=lambda p: (
            p.instance.number or 0,
            uids[p.instance.origin.path] if uids else p.instance.sop_uid,
            p.instance.origin.path,
            p.frame.place,
        ),
    )


def by_position(planes: list[Plane]) -> list[list[Plane]] | str:
    """The frames at each position along the normal, in their given order; or why there is none."""
    frames = [plane.frame for plane in planes]
    placed = [bool(frame.position and frame.orientation) for frame in frames]
    if not all(placed):
        return "only some of its slices have a position" if any(placed) else ""
    orientations = np.array([frame.orientation for frame in frames])
    normal = np.cross(orientations[0, :3], orientations[0, 3:])
    if abs(np.linalg.norm(normal) - 1) > 0.01:
        return "its Image Orientation is not two perpendicular unit vectors"
    if np.abs(orientations - orientations[0]).max() > 1e-3:
        return "its slices differ in orientation"
    heights = np.array([frame.position for frame in frames]) @ normal
    visits: list[list[int]] = []
    below = -np.inf
    for height, index in sorted(zip(heights.tolist(), range(len(planes)), strict=True)):
        if height - below > _SAME_POSITION:
            visits.append([])
        visits[-1].append(index)
        below = height
    return [[planes[index] for index in sorted(visit)] for visit in visits]


def in_sequence(visits: list[list[Plane]]) -> tuple[tuple[Plane, ...], int]:
    """Time point after time point, and their count; position after position if some lack one."""
    if len(set(map(len, visits))) > 1:
        return tuple(plane for visit in visits for plane in visit), 1
    return tuple(plane for time in zip(*visits, strict=True) for plane in time), len(visits[0])


def arrange(planes: list[Plane], uids: dict[Path, str] | None = None) -> Arrangement:
    planes = by_number(planes, uids)
    if isinstance(found := by_position(planes), str):
        return _unplaced(planes, found)
    visits, guessed = in_time_order(found)
    ordered, times = in_sequence(visits)
    first, axes = ordered[0], np.array(planes[0].frame.orientation)
    down, across = first.frame.spacing or (1.0, 1.0)
    geometry = Geometry(
        _positions(ordered[: len(ordered) // times]),
        axes[:3] * across,
        axes[3:] * down,
        first.frame.thickness or 1.0,
        flaw=_flaw(visits),
        mosaic=first.instance.role == "mosaic",
        time_step=_time_step(visits[0]),
    )
    warnings = [_GUESSED_ORDER] * guessed
    if first.frame.placed_by == ASSUMED:
        warnings.append(_ASSUMED_POSITIONS.format(geometry.spacing[0]))
    return Arrangement(ordered, times, geometry, tuple(warnings))


def _positions(planes: Sequence[Plane]) -> Array:
    return np.array([plane.frame.position for plane in planes])


def _flaw(visits: list[list[Plane]]) -> str:
    spacings = [plane.frame.spacing for visit in visits for plane in visit]
    most, crowded = max(map(len, visits)), [visit for visit in visits if len(visit) > 1]
    if 0 < 2 * len(crowded) < len(visits):
        one, other = map(_name, crowded[0][:2])
        more = f", as do those at {len(crowded) - 1} more" * (len(crowded) > 1)
        return f"{one} and {other} are different images at one position{more}"
    if short := [number for number, visit in enumerate(visits, 1) if len(visit) < most]:
        listed = ", ".join(map(str, short[:6])) + (" and more" if len(short) > 6 else "")
        return f"some positions have {most} images, but slice {listed} has fewer"
    if not all(spacings):
        return "its Pixel Spacing is missing"
    if not np.allclose(spacings, spacings[0], rtol=1e-4):
        return "its slices differ in Pixel Spacing"
    if most > 1 and np.ptp([*map(_positions, visits)], axis=1).max() > 0.05:
        return "its time points lie at different positions"
    return ""


def _name(plane: Plane) -> str:
    path, several = plane.instance.origin.path, len(plane.instance.frames) > 1
    return f"frame {plane.frame.place + 1} of {path}" if several else str(path)


def _time_step(visit: list[Plane]) -> float:
    """From PET's frame times or cardiac trigger times if they are even, else MR's repetition."""
    moments = [plane.frame.moment for plane in visit]
    clocks = [(m.reference_time, m.trigger_time, m.cardiac_delay) for m in moments]
    for column in np.diff(clocks, axis=0).T / 1000 if len(visit) > 1 else ():
        if column.any():
            return float(column.mean()) if np.ptp(column) <= 0.02 * column.mean() else 0.0
    return visit[0].instance.time_step


def _unplaced(planes: list[Plane], flaw: str) -> Arrangement:
    """Frames are slices, unless they are a cine loop or their vectors say otherwise."""
    slices: dict[Numbers | None, list[Plane]] = defaultdict(list)
    for plane in planes:
        slices[plane.frame.slice].append(plane)
    ordered, times, guessed = tuple(planes), 1, False
    if None not in slices and len(set(map(len, slices.values()))) == 1:
        visits, guessed = in_time_order([slices[key] for key in sorted(slices, key=_numbers)])
        ordered, times = in_sequence(visits)
    (instance, frame), geometry = ordered[0], None
    if frame.spacing or flaw:
        down, across = frame.spacing or (1.0, 1.0)
        between = frame.thickness or across
        geometry = Geometry.from_spacing(len(planes) // times, between, down, across)
        step = instance.time_step if times > 1 else 0.0
        geometry = replace(geometry, flaw=flaw, time_step=step, mosaic=instance.role == "mosaic")
    return Arrangement(ordered, times, geometry, (_GUESSED_ORDER,) * guessed)


def _numbers(key: Numbers | None) -> Numbers:
    return key or ()

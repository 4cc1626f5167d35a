"""Put a volume's frames in order of time and position, and derive its geometry."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from medhisteq.core.array_type import Array
from medhisteq.core.errors import MedHistEqWarning
from medhisteq.core.volume.geometry import Geometry
from medhisteq.formats.dicom.instance import Plane
from medhisteq.formats.dicom.volumes.frame_vectors import ASSUMED, Numbers
from medhisteq.formats.dicom.volumes.moment import DAY
from medhisteq.formats.dicom.volumes.time_order import in_time_order

_SAME_POSITION = 0.005  # mm
_GUESSED_ORDER = MedHistEqWarning(
    "time-order-guessed",
    "no index, b-value, time or number orders its time points alike at every position, so their "
    "order is a guess; check the fourth axis",
)
_ASSUMED_POSITIONS = (
    "only its first frame has a position, so the others are taken to follow along the normal, "
    "{:.4g} mm apart; check the direction"
)
_NO_POSITION = MedHistEqWarning(
    "positions-assumed",
    "it has an orientation but no position, so its slices are taken to start at the origin and "
    "follow along the normal; check the direction",
)


class Arrangement(NamedTuple):
    planes: tuple[Plane, ...]
    times: int
    geometry: Geometry | None
    warnings: tuple[MedHistEqWarning, ...] = ()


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
    """The frames by time point, and the number of those. If some are missing, by position."""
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
    down, across = first.frame.pixel_size
    geometry = Geometry(
        _positions(ordered[: len(ordered) // times]),
        axes[:3] * across,
        axes[3:] * down,
        first.frame.thickness or 1.0,
        flaw=_flaw(visits),
        mosaic=first.instance.role == "mosaic",
        time_step=_time_step(visits[0]),
        acquisitions=tuple(
            p.frame.moment.acquisition_number for p in ordered[: len(ordered) // times]
        ),
    )
    warnings = [_GUESSED_ORDER] * guessed
    if first.frame.placed_by == ASSUMED:
        text = _ASSUMED_POSITIONS.format(geometry.spacing[0])
        warnings.append(MedHistEqWarning(_NO_POSITION.code, text))
    return Arrangement(ordered, times, geometry, tuple(warnings))


def _positions(planes: Sequence[Plane]) -> Array:
    return np.array([plane.frame.position for plane in planes])


def _flaw(visits: list[list[Plane]]) -> str:
    spacings = [plane.frame.spacing for visit in visits for plane in visit]
    most, crowded = max(map(len, visits)), [visit for visit in visits if len(visit) > 1]
    if 0 < 2 * len(crowded) < len(visits):
        one, other = map(name_of, crowded[0][:2])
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


def name_of(plane: Plane, with_folder: bool = True) -> str:
    path, several = plane.instance.origin.path, len(plane.instance.frames) > 1
    name = str(path) if with_folder else path.name
    return f"frame {plane.frame.place + 1} of {name}" if several else name


def _time_step(visit: list[Plane]) -> float:
    """From PET's frame times, trigger times or acquisition times; 0 if those are uneven."""
    moments = [plane.frame.moment for plane in visit]
    clocks = [(m.reference_time, m.trigger_time, m.cardiac_delay) for m in moments]
    for column in np.diff(clocks, axis=0).T / 1000 if len(visit) > 1 else ():
        if column.any():
            return float(column.mean()) if np.ptp(column) <= 0.02 * column.mean() else 0.0
    stated = visit[0].instance.time_step
    if len(visit) == 1 or not all(moment.stamp for moment in moments):
        return stated
    steps = np.diff([moment.seconds for moment in moments]) % DAY  # the date may be absent
    if not 0 < steps.min() <= steps.max() < DAY / 2:
        return stated
    mean = float(steps.mean())
    rounding = 1.0 if (steps % 1 == 0).all() else 0.0  # some clocks give whole seconds
    slack = 0.02 * stated + min(rounding / len(steps), stated / 2)
    # The repetition time is more exact than the clock, where one volume takes one repetition.
    if abs(mean - stated) <= slack or abs(np.median(steps) - stated) <= 0.02 * stated:
        return stated
    return round(mean, 4) if np.ptp(steps) <= 0.02 * mean + rounding else 0.0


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
    slice_count, warnings = len(planes) // times, [_GUESSED_ORDER] * guessed
    oriented = len(planes) > 1 and not flaw and _share_orientation(planes)
    down, across = frame.pixel_size
    if frame.spacing or down != across or flaw or oriented:
        between = frame.thickness or across
        geometry = Geometry.from_spacing(slice_count, between, down, across)
        if oriented:
            geometry = _turned(geometry, frame.orientation)
            warnings += [_NO_POSITION] * (slice_count > 1)
        step = _time_step(list(ordered[::slice_count])) if times > 1 else 0.0
        geometry = replace(geometry, flaw=flaw, time_step=step, mosaic=instance.role == "mosaic")
    return Arrangement(ordered, times, geometry, tuple(warnings))


def _share_orientation(planes: list[Plane]) -> bool:
    if not all(orientations := [plane.frame.orientation for plane in planes]):
        return False
    normal = np.cross(orientations[0][:3], orientations[0][3:])
    return bool(abs(np.linalg.norm(normal) - 1) <= 0.01 and np.ptp(orientations, 0).max() <= 1e-3)


def _turned(geometry: Geometry, cosines: Numbers) -> Geometry:
    turn = np.eye(4)
    turn[:3, :3] = np.transpose([cosines[:3], cosines[3:], np.cross(cosines[:3], cosines[3:])])
    turned = Geometry.from_affine(turn @ geometry.affine(), len(geometry.origins), located=False)
    return replace(turned, oriented=True)


def _numbers(key: Numbers | None) -> Numbers:
    return key or ()

"""Put a volume's frames in order of time and position, and derive its geometry."""

from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from medhisteq.core.array_type import Array
from medhisteq.core.volume.geometry import Geometry
from medhisteq.formats.dicom.frame_facts import Frame
from medhisteq.formats.dicom.instance import Instance

_SAME_POSITION = 0.005  # mm


class Plane(NamedTuple):
    instance: Instance
    frame: Frame


class Arrangement(NamedTuple):
    planes: tuple[Plane, ...]
    times: int
    geometry: Geometry | None


def arrange(planes: list[Plane], uids: dict[Path, str] | None = None) -> Arrangement:
    """`uids` break ties in place of the files' own SOP Instance UIDs."""
    planes = sorted(
        planes,
        key=lambda p: (
            p.instance.number or 0,
            uids[p.instance.origin.path] if uids else p.instance.sop_uid,
            p.instance.origin.path,
            p.frame.place,
        ),
    )
    frames = [plane.frame for plane in planes]
    placed = [bool(frame.position and frame.orientation) for frame in frames]
    if not all(placed):
        flaw = "only some of its slices have a position" if any(placed) else ""
        return _unplaced(planes, flaw)
    orientations = np.array([frame.orientation for frame in frames])
    normal = np.cross(orientations[0, :3], orientations[0, 3:])
    if abs(np.linalg.norm(normal) - 1) > 0.01:
        return _unplaced(planes, "its Image Orientation is not two perpendicular unit vectors")
    if np.abs(orientations - orientations[0]).max() > 1e-3:
        return _unplaced(planes, "its slices differ in orientation")

    positions = np.array([frame.position for frame in frames])
    heights = positions @ normal
    rising = np.argsort(heights, kind="stable")
    places = np.split(rising, np.flatnonzero(np.diff(heights[rising]) > _SAME_POSITION) + 1)
    visits = [sorted(place, key=lambda index: (frames[index].moment, index)) for place in places]
    flaw = _flaw(planes, visits, positions)
    if len({len(visit) for visit in visits}) > 1:
        order, times = np.concatenate(visits), 1
    else:
        order, times = np.transpose(visits).ravel(), len(visits[0])
    first = planes[order[0]]
    down, across = first.frame.spacing or (1.0, 1.0)
    geometry = Geometry(
        positions[order[: len(order) // times]],
        orientations[0, :3] * across,
        orientations[0, 3:] * down,
        first.frame.thickness or 1.0,
        flaw=flaw,
        mosaic=first.instance.role == "mosaic",
        time_step=_time_step([planes[index] for index in visits[0]]),
    )
    return Arrangement(tuple(planes[index] for index in order), times, geometry)


def _flaw(planes: list[Plane], visits: list[list[int]], positions: Array) -> str:
    spacings = [plane.frame.spacing for plane in planes]
    most = max(map(len, visits))
    if short := [number for number, visit in enumerate(visits, 1) if len(visit) < most]:
        listed = ", ".join(map(str, short[:6])) + (" and more" if len(short) > 6 else "")
        return f"some positions have {most} images, but slice {listed} has fewer"
    if not all(spacings):
        return "its Pixel Spacing is missing"
    if not np.allclose(spacings, spacings[0], rtol=1e-4):
        return "its slices differ in Pixel Spacing"
    if most > 1 and np.ptp(positions[np.array(visits)], axis=1).max() > 0.05:
        return "its time points lie at different positions"
    return ""


def _time_step(visit: list[Plane]) -> float:
    """From PET's frame times or cardiac trigger times if they are even, else MR's repetition."""
    steps = np.diff([plane.frame.moment for plane in visit], axis=0) / 1000
    for column in (steps[:, 1], steps[:, 3]):
        if column.any():
            return float(column.mean()) if np.ptp(column) <= 0.02 * column.mean() else 0.0
    return visit[0].instance.time_step


def _unplaced(planes: list[Plane], flaw: str) -> Arrangement:
    frame, geometry = planes[0].frame, None
    if frame.spacing or flaw:
        down, across = frame.spacing or (1.0, 1.0)
        geometry = Geometry.from_spacing(len(planes), frame.thickness or across, down, across)
        geometry = replace(geometry, flaw=flaw)
    return Arrangement(tuple(planes), 1, geometry)

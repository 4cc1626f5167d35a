"""The even orthogonal grid that holds a stack of tilted or unevenly spaced slices."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from medhisteq.core.array_type import Array
from medhisteq.core.errors import InputError
from medhisteq.core.volume.geometry import Geometry
from medhisteq.core.volume.layout import Layout

_MOST_GROWTH = 16  # in the number of slices, and in their area
_SAME_PLACE = 0.02  # of a voxel; positions are rounded
_SQUARE = 1e-4  # the cosine between two axes; ITK refuses more


@dataclass(frozen=True, eq=False)
class EvenGrid:
    """Its slices are parallel to the old ones, with the same pixel size."""

    geometry: Geometry
    shape: tuple[int, int, int]
    places: Array  # each new slice's place among the old ones, as a fractional index
    # In old slice i, the new pixel p = (column, row) lies at skew @ p + offsets[i].
    skew: Array
    offsets: Array
    enlarged: bool  # False if no slice moves within its plane

    @classmethod
    def of(cls, layout: Layout) -> Self | None:
        """None if the slices lie on such a grid already, or have no positions."""
        old = layout.geometry
        if old is None or not old.located or old.mosaic:
            return None
        if old.flaw:
            raise InputError(f"{old.flaw}, so it cannot be resampled; keep it as DICOM")
        _, row_height, column_width = old.spacing
        square = abs(old.along_row @ old.along_column) <= _SQUARE * row_height * column_width
        if old.even and square and not old.sheared:
            return None
        down = np.cross(old.normal, old.along_row / column_width) * row_height
        normal = old.normal * (1 if old.step @ old.normal >= 0 else -1)
        to_new = np.linalg.inv(np.transpose([old.along_row, down, normal]))
        origins = old.origins
        if old.even:  # without their rounding
            origins = origins[0] + np.outer(range(len(origins)), old.step)
        moves = (origins - origins[0]) @ to_new.T
        shifts, heights = _snapped(moves[:, :2]), moves[:, 2]
        old_axes = np.transpose([old.along_row, old.along_column])
        stretch = np.eye(2) if square else to_new[:2] @ old_axes
        rows, columns = layout.shape[2:]
        corners = np.array([[0, 0], [columns - 1, 0], [0, rows - 1], [columns - 1, rows - 1]])
        reach = (shifts[:, None] + corners @ stretch.T).reshape(-1, 2)
        first = np.rint(reach.min(0))
        width, height = (np.rint(reach.max(0)) - first + 1).astype(int).tolist()
        if width * height > _MOST_GROWTH * rows * columns:
            raise InputError("its slices lie too far beside each other to be resampled")
        gap, places = _even_slices(heights, old.thickness)
        affine = np.eye(4)
        origin = origins[0] + first @ [old.along_row, down]
        affine[:3] = np.transpose([old.along_row, down, normal * gap, origin])
        geometry = Geometry.from_affine(affine, len(places), time_step=old.time_step)
        geometry = replace(geometry, time_origin=old.time_origin)
        skew, enlarged = np.linalg.inv(stretch), bool(shifts.any() or not square)
        offsets = (first - shifts) @ skew.T
        return cls(geometry, (len(places), height, width), places, skew, offsets, enlarged)


def _even_slices(heights: Array, thickness: float) -> tuple[float, Array]:
    """The finest gap that occurs twice, so that one odd gap does not multiply the slices."""
    if len(heights) == 1:
        return thickness, np.zeros(1)
    gaps = np.sort(np.diff(heights))
    if gaps[0] <= 0:
        raise InputError("two of its slices lie in one plane, so it cannot be resampled")
    finest = next(iter(gaps[:-1][gaps[1:] < 1.1 * gaps[:-1]]), gaps[0])
    gap = float(gaps[(gaps >= finest) & (gaps < 1.1 * finest)].mean())
    gap = max(gap, heights[-1] / (_MOST_GROWTH * len(heights)))
    wanted = gap * np.arange(round(heights[-1] / gap) + 1)
    return gap, _snapped(np.interp(wanted, heights, np.arange(len(heights))))


def _snapped(places: Array) -> Array:
    """A voxel that already lies on the grid keeps its value exactly."""
    return np.where(np.abs(places - np.rint(places)) < _SAME_PLACE, np.rint(places), places)

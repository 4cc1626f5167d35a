"""Where a volume's voxels lie: how many there are, and their positions in the patient."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from medhisteq.core.array_type import Array
from medhisteq.core.volume.geometry import Geometry
from medhisteq.core.volume.layout import Layout


class Neighbours(NamedTuple):
    """For each pixel of a slice, the nearest voxel of another grid."""

    indices: tuple[Array, Array, Array]  # its slice, row and column
    inside: Array  # False beyond that grid, where the indices are valid but mean nothing


@dataclass(frozen=True, eq=False)
class Grid:
    """The voxels of one time point. Every step that moves voxels leads from one grid to another."""

    shape: tuple[int, int, int]  # slices, rows, columns
    geometry: Geometry | None = None

    @classmethod
    def of(cls, layout: Layout) -> Self:
        return cls(layout.shape[1:], layout.geometry)

    def layout(self, source: Layout) -> Layout:
        """The layout that `source` has once its voxels are on this grid.

        Its shutters are dropped, since they count the rows and columns of the old grid.
        """
        shape = (source.shape[0], *self.shape)
        return replace(source, shape=shape, geometry=self.geometry, shutters=())

    @property
    def located(self) -> bool:
        """Whether the voxels have positions in the patient, and not just a spacing."""
        return bool(self.geometry and self.geometry.located)

    @property
    def spacing(self) -> tuple[float, float, float]:
        """Between slices, rows and columns; 1 if it is unknown."""
        return self.geometry.spacing if self.geometry else (1, 1, 1)

    @property
    def corners(self) -> Array:
        """The positions of the eight corner voxels."""
        assert self.geometry
        down = (self.shape[1] - 1) * self.geometry.along_column
        across = (self.shape[2] - 1) * self.geometry.along_row
        ends = self.geometry.origins[[0, -1]]
        return np.vstack([ends, ends + down, ends + across, ends + down + across])

    @property
    def tolerance(self) -> float:
        """Positions that are closer than this, in millimetres, count as the same voxel."""
        return min(self.spacing) / 2

    def matches(self, other: "Grid") -> bool:
        """Whether both have the same voxels in the same order, as far as their headers tell."""
        if self.shape != other.shape or not (self.located and other.located):
            return self.shape == other.shape
        return bool(np.linalg.norm(self.corners - other.corners, axis=-1).max() < other.tolerance)

    def distance_to(self, other: "Grid") -> float:
        """How far the corners lie from the other's at most, in whatever order they are stored."""
        distances = np.linalg.norm(self.corners[:, None] - other.corners, axis=-1)
        return float(distances.min(1).max())

    def scaled(
        self, shape: tuple[int, int], scale: tuple[float, float], offset: tuple[float, float]
    ) -> "Grid":
        """The grid with slices of `shape`, in which a position is `scale * position + offset`.

        Positions are in pixels, down and across from a slice's top left corner. So the first
        pixel's centre is at (0.5, 0.5).
        """
        geometry = self.geometry
        if geometry:
            down, across = geometry.along_column, geometry.along_row
            # The first new pixel's centre lies this many old pixels from the first old one's.
            y, x = ((0.5 - o) / s - 0.5 for o, s in zip(offset, scale, strict=True))
            geometry = replace(
                geometry,
                origins=geometry.origins + y * down + x * across,
                along_column=down / scale[0],
                along_row=across / scale[1],
                alternative=None,
            )
        return Grid((self.shape[0], *shape), geometry)

    def nearest_to(self, other: "Grid") -> Callable[[int], Neighbours]:
        """A function that finds this grid's nearest voxels for one slice of `other`."""
        own, wanted = self.geometry, other.geometry
        assert own
        assert wanted
        # This takes a position to columns, rows, and millimetres along the slices' normal.
        to_own = np.linalg.inv(np.transpose([own.along_row, own.along_column, own.normal]))
        origins = own.origins @ to_own.T
        order = np.argsort(origins[:, 2])
        heights = origins[order, 2]
        gaps = np.diff(heights) if len(heights) > 1 else np.array([own.thickness])
        tops = heights + np.r_[gaps, gaps[-1]][: len(heights)] / 2
        borders = np.r_[heights[0] - gaps[0] / 2, tops]
        rows, columns = np.ogrid[: other.shape[1], : other.shape[2]]
        steps = zip(to_own @ wanted.along_column, to_own @ wanted.along_row, strict=True)
        offsets = [rows * down + columns * across for down, across in steps]

        def nearest(index: int) -> Neighbours:
            x, y, z = (a + b for a, b in zip(offsets, to_own @ wanted.origins[index], strict=True))
            rank = borders.searchsorted(z) - 1
            plane = order.take(rank, mode="clip")
            column = np.floor(x - origins[plane, 0] + 0.5).astype(np.int64)
            row = np.floor(y - origins[plane, 1] + 0.5).astype(np.int64)
            inside = (rank >= 0) & (rank < len(order)) & (row >= 0) & (column >= 0)
            inside &= (row < self.shape[1]) & (column < self.shape[2])
            return Neighbours((plane, row * inside, column * inside), inside)

        return nearest

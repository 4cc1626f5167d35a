"""DICOM's display shutter: the part of a plane that a viewer shows (PS3.3 C.7.6.11)."""

from dataclasses import dataclass

import numpy as np

from medhisteq.core.array_type import Array


@dataclass(frozen=True)
class Shutter:
    """A pixel is visible if it lies in or on each of the shapes. Without any, all pixels are.

    Rows and columns count from 0.
    """

    rectangle: tuple[float, ...] = ()  # top row, bottom row, left column, right column
    # The centre's row and column, then the radius in rows and in columns. These two differ where
    # pixels are not square.
    circle: tuple[float, ...] = ()
    polygon: tuple[tuple[float, float], ...] = ()  # each vertex's row and column

    def visible(self, shape: tuple[int, ...]) -> Array:
        """A boolean array for a plane of this many rows and columns."""
        rows, columns = np.ogrid[: shape[0], : shape[1]]
        visible = np.ones(shape[:2], bool)
        if self.rectangle:
            top, bottom, left, right = self.rectangle
            visible &= (rows >= top) & (rows <= bottom) & (columns >= left) & (columns <= right)
        if self.circle:
            row, column, down, across = self.circle
            visible &= (columns - column) ** 2 <= across**2 - ((rows - row) * across / down) ** 2
        if self.polygon:
            from skimage.measure import grid_points_in_poly

            visible &= grid_points_in_poly(shape[:2], self.polygon)
        return visible

    def shrunk(self, factor: float) -> "Shutter":
        """The shutter of a plane that keeps every `factor`-th row and column, from the first."""
        return Shutter(
            tuple(value / factor for value in self.rectangle),
            tuple(value / factor for value in self.circle),
            tuple((row / factor, column / factor) for row, column in self.polygon),
        )


NO_SHUTTER = Shutter()

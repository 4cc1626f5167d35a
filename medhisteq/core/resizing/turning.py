"""Reorder and flip a volume's axes: to cut it into other slices, or to show it upright."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple, Self

import numpy as np

from medhisteq.core.array_type import Array
from medhisteq.core.volume.geometry import Geometry
from medhisteq.core.volume.grid import Grid
from medhisteq.core.volume.stack import Stack

_LEFT, _POSTERIOR, _SUPERIOR = np.eye(3)
# By the patient's axis that they cut across: which way slices, rows and columns run on a screen.
_VIEWS = (
    (-_LEFT, -_SUPERIOR, _POSTERIOR),  # sagittal
    (_POSTERIOR, -_SUPERIOR, _LEFT),  # coronal
    (_SUPERIOR, _POSTERIOR, _LEFT),  # axial
)
_SAME_SPACING = 1.01


class Turn(NamedTuple):
    """The output's slices, rows and columns run along these axes of the source, or against them."""

    axes: tuple[int, ...] = (0, 1, 2)
    flips: tuple[bool, ...] = (False, False, False)

    @classmethod
    def across(cls, axis: int) -> Self:
        """The slices become the cuts across this axis."""
        return cls((axis, *(other for other in range(3) if other != axis)))

    @classmethod
    def upright(cls, geometry: Geometry, axis: int, keep_order: bool) -> Self:
        """The cuts across `axis` as a radiologist views them. Oblique ones get the nearest view."""
        directions, others = _directions(geometry), cls.across(axis).axes[1:]
        view = np.array(_VIEWS[int(np.abs(np.cross(*directions[list(others)])).argmax())])
        agreement = directions @ view.T
        down, across = max(
            others, others[::-1], key=lambda o: abs(agreement[o[0], 1] * agreement[o[1], 2])
        )
        flips = (agreement[[axis, down, across], range(3)] < 0).tolist()
        return cls((axis, down, across), (flips[0] and not keep_order, *flips[1:]))

    def grid(self, source: Grid) -> Grid:
        slices, rows, columns = (source.shape[axis] for axis in self.axes)
        if (old := source.geometry) is None or self == Turn():
            return Grid((slices, rows, columns), old)
        steps = np.array([old.step, old.along_column, old.along_row])[list(self.axes)]
        same_slices = self.axes[0] == 0
        origins = old.origins if same_slices else old.origins[0] + np.outer(range(slices), steps[0])
        signs = np.where(self.flips, -1, 1)
        shift = (np.array([rows - 1, columns - 1]) * self.flips[1:]) @ steps[1:]
        geometry = replace(
            old,
            origins=origins[:: signs[0]] + shift,
            along_column=signs[1] * steps[1],
            along_row=signs[2] * steps[2],
            thickness=source.spacing[self.axes[0]],
            located=old.located and (same_slices or old.even),
            alternative=None,
        )
        return Grid((slices, rows, columns), geometry)

    def of_voxels(self, voxels: Array) -> Array:
        """For an array of (slices, rows, columns[, channels])."""
        reordered = voxels.transpose(*self.axes, *range(3, voxels.ndim))
        return reordered[tuple(slice(None, None, -1 if flip else 1) for flip in self.flips)]


def acquired_axis(grid: Grid) -> int:
    """The axis that slices were acquired along, since a file may store them in any order.

    Pixels are square, so it is the one whose spacing differs. With cubic voxels, it is the axial.
    """
    assert grid.geometry
    if min(grid.shape) == 1:
        return grid.shape.index(1)
    spacing, upward = np.array(grid.spacing), np.abs(_directions(grid.geometry) @ _SUPERIOR)
    rests = (np.delete(spacing, axis) for axis in range(3))
    square = [axis for axis, rest in enumerate(rests) if rest.max() < _SAME_SPACING * rest.min()]
    return max(square, key=lambda axis: upward[axis], default=0)


def turned(stack: Stack, turn: Turn) -> Stack:
    """A turn within the slices streams. Any other needs the volume in memory."""
    if turn == Turn():
        return stack
    layout = turn.grid(Grid.of(stack.layout)).layout(stack.layout)

    def read() -> Iterator[Array]:
        if turn.axes[0] == 0 and not turn.flips[0]:
            return (turn.of_voxels(block.pixels) for block in stack.blocks())
        return (plane[None] for volume in stack.load() for plane in turn.of_voxels(volume))

    return Stack(layout, read)


def _directions(geometry: Geometry) -> Array:
    steps = np.array([geometry.step, geometry.along_column, geometry.along_row])
    return steps / np.linalg.norm(steps, axis=1, keepdims=True).clip(1e-9)

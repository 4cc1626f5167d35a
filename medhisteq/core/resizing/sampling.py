"""Crop and resize a stack's slices.

Images shrink by area averaging, and grow by linear interpolation. Labels take the nearest value.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from medhisteq.core import kernels
from medhisteq.core.array_type import Array
from medhisteq.core.kernels import resize_reference
from medhisteq.core.options.types import Fit
from medhisteq.core.resizing.turning import Turn
from medhisteq.core.threads import in_order
from medhisteq.core.volume.grid import Grid
from medhisteq.core.volume.stack import Stack

_NO_TURN = Turn()


class Box(NamedTuple):
    """A rectangle of whole pixels."""

    top: int
    left: int
    rows: int
    columns: int

    @property
    def shape(self) -> tuple[int, int]:
        return self.rows, self.columns

    @property
    def slices(self) -> tuple[slice, slice]:
        return slice(self.top, self.top + self.rows), slice(self.left, self.left + self.columns)


@dataclass(frozen=True)
class Resize:
    """How each slice is cropped and resized: `crop` of the source fills `filled` of the output.

    The rest of the output is black. A position in it is `scale * position + offset`, measured as
    in `Grid.scaled`.
    """

    crop: Box
    filled: Box
    shape: tuple[int, int]  # of the output's slices
    moved_slices: int = 0  # how many a label map has, if it was first moved onto its image's voxels
    turn: Turn = _NO_TURN  # what the source goes through first

    @classmethod
    def of(
        cls,
        source: Grid,
        crop: Box | None = None,
        size: int | tuple[int, int] | None = None,
        fit: Fit = "pad",
    ) -> Self:
        """`size` is the longer side, or the height and width that `fit` says how to reach."""
        crop = crop or Box(0, 0, *source.shape[1:])
        if size is None:
            return cls(crop, Box(0, 0, *crop.shape), crop.shape)
        down, across = source.spacing[1:]
        tall, wide = crop.rows * down, crop.columns * across
        height, width = (size, size) if isinstance(size, int) else size
        if fit == "crop":  # the middle of the image, in the output's proportions
            per_mm = max(height / tall, width / wide)
            rows, columns = (max(1, round(n / per_mm)) for n in (height / down, width / across))
            top, left = (crop.rows - rows) // 2, (crop.columns - columns) // 2
            crop = Box(crop.top + top, crop.left + left, rows, columns)
        if fit != "pad":
            return cls(crop, Box(0, 0, height, width), (height, width))
        per_mm = min(height / tall, width / wide)
        rows, columns = max(1, round(tall * per_mm)), max(1, round(wide * per_mm))
        if isinstance(size, int):
            height, width = rows, columns
        filled = Box((height - rows) // 2, (width - columns) // 2, rows, columns)
        return cls(crop, filled, (height, width))

    @classmethod
    def from_numbers(cls, numbers: tuple[int, ...]) -> Self:
        resize = cls(Box(*numbers[:4]), Box(*numbers[4:8]), (numbers[8], numbers[9]))
        turn = Turn(numbers[11:14], tuple(map(bool, numbers[14:]))) if numbers[11:] else _NO_TURN
        return replace(resize, moved_slices=sum(numbers[10:11]), turn=turn)

    @property
    def numbers(self) -> tuple[int, ...]:
        """As the manifest keeps it."""
        turn = (*self.turn.axes, *map(int, self.turn.flips)) if self.turn != _NO_TURN else ()
        moved = (self.moved_slices,) if self.moved_slices or turn else ()
        return (*self.crop, *self.filled, *self.shape, *moved, *turn)

    @property
    def scale(self) -> tuple[float, float]:
        return self.filled.rows / self.crop.rows, self.filled.columns / self.crop.columns

    @property
    def offset(self) -> tuple[float, float]:
        down, across = self.scale
        return self.filled.top - self.crop.top * down, self.filled.left - self.crop.left * across

    def grid(self, source: Grid) -> Grid:
        """Where the output's voxels lie."""
        return source.scaled(self.shape, self.scale, self.offset)


def resized_image(stack: Stack, resize: Resize, has_alpha: bool = False) -> Stack:
    """`stack` holds output values: integers of up to 16 bits, or floats from 0 to 1."""
    layout, depth = stack.layout, stack.layout.depth
    low, high = (depth.low, depth.high) if depth else (0, 1)
    black = [high if layout.inverted else low] * (layout.channels or 1)
    if has_alpha:
        black[-1] = high

    rows, columns = map(min, resize.crop.shape, resize.filled.shape)

    def grey(plane: Array) -> Array:
        if (rows, columns) == resize.crop.shape:
            shrunk = plane[resize.crop.slices]
        elif depth:
            plane = np.ascontiguousarray(plane, depth.dtype)
            shrunk = _mean_of_integers(plane, resize.crop, (rows, columns))
        else:
            shrunk = _mean_of_floats(plane[resize.crop.slices], (rows, columns))
        if shrunk.shape == resize.filled.shape:
            return shrunk
        enlarged = _interpolated(shrunk, resize.filled.shape)
        return np.floor(enlarged + 0.5) if depth else enlarged

    def colour(plane: Array) -> Array:
        return np.stack([grey(channel) for channel in np.moveaxis(plane, -1, 0)], -1)

    return _resized(stack, resize, colour if layout.channels else grey, black)


def resized_labels(stack: Stack, resize: Resize) -> Stack:
    """Each new pixel takes the label under its centre. The border is label 0."""
    crop, filled = resize.crop, resize.filled
    rows = crop.top + (2 * np.arange(filled.rows) + 1) * crop.rows // (2 * filled.rows)
    columns = crop.left + (2 * np.arange(filled.columns) + 1) * crop.columns // (2 * filled.columns)
    return _resized(stack, resize, lambda plane: plane[np.ix_(rows, columns)], [0])


def labels_outside(stack: Stack, crop: Box) -> int:
    """How many labelled pixels the crop cuts away."""
    if crop.shape == stack.layout.shape[2:]:
        return 0
    count, channels = 0, stack.layout.channels
    for plane in stack.planes():
        labelled = np.abs(plane[..., : 3 if channels > 2 else 1]).max(-1) if channels else plane
        count += int(np.count_nonzero(labelled) - np.count_nonzero(labelled[crop.slices]))
    return count


def _resized(
    stack: Stack, resize: Resize, sample: Callable[[Array], Array], border: list[int]
) -> Stack:
    layout = resize.grid(Grid.of(stack.layout)).layout(stack.layout)
    layout = replace(layout, dtype=layout.dtype.newbyteorder("="))
    only_cropped = resize.crop.shape == resize.filled.shape

    def place(plane: Array) -> Array:
        out = np.full(layout.plane_shape, border, layout.dtype)
        out[resize.filled.slices] = plane[resize.crop.slices] if only_cropped else sample(plane)
        return out[None]

    return Stack(layout, lambda: in_order(place, stack.planes()))


def _mean_of_integers(plane: Array, crop: Box, shape: tuple[int, int]) -> Array:
    size, fits = plane.itemsize, max(crop.shape) <= resize_reference.LONGEST_SIDE
    kernel = kernels.active.resize_area if fits else resize_reference.resize_area
    flip = 1 << 8 * size - 1 if plane.dtype.kind == "i" else 0
    out = np.empty(shape, np.uint16)
    kernel(plane.view(f"u{size}"), size, plane.shape[1], crop, shape, flip, out)
    return out.astype(plane.dtype, copy=False)


def _mean_of_floats(plane: Array, shape: tuple[int, int]) -> Array:
    """NaN is left out of a mean, and stays only where a new pixel covers nothing else."""
    real = ~np.isnan(plane)
    sums = resize_reference.area_sums(np.where(real, plane, 0), shape, np.float64)
    weights = plane.size if real.all() else resize_reference.area_sums(real, shape, np.int64)
    means = np.divide(sums, weights, out=np.full(shape, np.nan), where=weights > 0)
    return means.clip(0, 1)


def _interpolated(plane: Array, shape: tuple[int, int]) -> Array:
    """Linear between pixel centres, and constant beyond the outermost. NaN does not spread."""
    values = plane.astype(np.float64)
    for axis, (old, new) in enumerate(zip(plane.shape, shape, strict=True)):
        places = ((np.arange(new) + 0.5) * old / new - 0.5).clip(0, old - 1)
        before, after = (values.take(end(places).astype(int), axis) for end in (np.floor, np.ceil))
        values = before + (after - before) * np.expand_dims(places % 1, 1 - axis)
        if plane.dtype.kind == "f":
            nearer = np.where(np.expand_dims(places % 1 < 0.5, 1 - axis), before, after)
            values = np.where(np.isnan(values), nearer, values)
    return values

"""Bring a stack onto an output grid: labels by nearest neighbour.

Images shrink by area averaging, and grow by linear interpolation.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from medhisteq.core import kernels
from medhisteq.core.array_type import Array
from medhisteq.core.kernels import resize_reference
from medhisteq.core.resizing.grid import Box, OutputGrid
from medhisteq.core.threads import in_order
from medhisteq.core.volume.stack import Stack


def resized_image(stack: Stack, grid: OutputGrid, has_alpha: bool = False) -> Stack:
    """`stack` holds output values: integers of up to 16 bits, or floats from 0 to 1."""
    layout, depth = stack.layout, stack.layout.depth
    low, high = (depth.low, depth.high) if depth else (0, 1)
    black = [high if layout.inverted else low] * (layout.channels or 1)
    if has_alpha:
        black[-1] = high

    rows, columns = map(min, grid.crop.shape, grid.filled.shape)

    def grey(plane: Array) -> Array:
        if (rows, columns) == grid.crop.shape:
            shrunk = plane[grid.crop.slices]
        elif depth:
            plane = np.ascontiguousarray(plane, depth.dtype)
            shrunk = _mean_of_integers(plane, grid.crop, (rows, columns))
        else:
            shrunk = _mean_of_floats(plane[grid.crop.slices], (rows, columns))
        if shrunk.shape == grid.filled.shape:
            return shrunk
        enlarged = _interpolated(shrunk, grid.filled.shape)
        return np.floor(enlarged + 0.5) if depth else enlarged

    def colour(plane: Array) -> Array:
        return np.stack([grey(channel) for channel in np.moveaxis(plane, -1, 0)], -1)

    return _on_grid(stack, grid, colour if layout.channels else grey, black)


def resized_labels(stack: Stack, grid: OutputGrid) -> Stack:
    """Each new pixel takes the label under its centre. The border is label 0."""
    crop, filled = grid.crop, grid.filled
    rows = crop.top + (2 * np.arange(filled.rows) + 1) * crop.rows // (2 * filled.rows)
    columns = crop.left + (2 * np.arange(filled.columns) + 1) * crop.columns // (2 * filled.columns)
    return _on_grid(stack, grid, lambda plane: plane[np.ix_(rows, columns)], [0])


def labels_outside(stack: Stack, crop: Box) -> int:
    """How many labelled pixels the crop cuts away."""
    if crop.shape == stack.layout.shape[2:]:
        return 0
    count, channels = 0, stack.layout.channels
    for plane in stack.planes():
        labelled = np.abs(plane[..., : 3 if channels > 2 else 1]).max(-1) if channels else plane
        count += int(np.count_nonzero(labelled) - np.count_nonzero(labelled[crop.slices]))
    return count


def _on_grid(
    stack: Stack, grid: OutputGrid, sample: Callable[[Array], Array], border: list[int]
) -> Stack:
    layout = replace(grid.layout(stack.layout), dtype=stack.layout.dtype.newbyteorder("="))
    only_cropped = grid.crop.shape == grid.filled.shape

    def place(plane: Array) -> Array:
        out = np.full(layout.plane_shape, border, layout.dtype)
        out[grid.filled.slices] = plane[grid.crop.slices] if only_cropped else sample(plane)
        return out[None]

    return Stack(layout, lambda: in_order(place, stack.planes()))


def _mean_of_integers(plane: Array, crop: Box, shape: tuple[int, int]) -> Array:
    size, fits = plane.itemsize, max(crop.shape) <= resize_reference.LONGEST_SIDE
    resize = kernels.active.resize_area if fits else resize_reference.resize_area
    flip = 1 << 8 * size - 1 if plane.dtype.kind == "i" else 0
    out = np.empty(shape, np.uint16)
    resize(plane.view(f"u{size}"), size, plane.shape[1], crop, shape, flip, out)
    return out.astype(plane.dtype, copy=False)


def _mean_of_floats(plane: Array, shape: tuple[int, int]) -> Array:
    """NaN is left out of a mean, and stays only where a new pixel covers nothing else."""
    real = ~np.isnan(plane)
    sums = resize_reference.area_sums(np.where(real, plane, 0), shape, np.float64)
    weights = plane.size if real.all() else resize_reference.area_sums(real, shape, np.int64)
    means = np.divide(sums, weights, out=np.full(shape, np.nan), where=weights > 0)
    return means.clip(0, 1)


def _interpolated(plane: Array, shape: tuple[int, int]) -> Array:
    """Linear between pixel centres, and level beyond the outermost. NaN does not spread."""
    values = plane.astype(np.float64)
    for axis, (old, new) in enumerate(zip(plane.shape, shape, strict=True)):
        places = ((np.arange(new) + 0.5) * old / new - 0.5).clip(0, old - 1)
        before, after = (values.take(end(places).astype(int), axis) for end in (np.floor, np.ceil))
        values = before + (after - before) * np.expand_dims(places % 1, 1 - axis)
        if plane.dtype.kind == "f":
            nearer = np.where(np.expand_dims(places % 1 < 0.5, 1 - axis), before, after)
            values = np.where(np.isnan(values), nearer, values)
    return values

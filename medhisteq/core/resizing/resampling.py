"""Bring tilted or unevenly spaced slices onto an even orthogonal grid, two slices at a time."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import cache
from itertools import islice

import numpy as np

from medhisteq.core.array_type import Array
from medhisteq.core.threads import in_order
from medhisteq.core.volume.even_grid import EvenGrid
from medhisteq.core.volume.layout import Layout, Rescale, check_size
from medhisteq.core.volume.stack import Stack, array_mask


def resampled(stack: Stack, labels: bool = False) -> Stack:
    """`stack` itself if it lies on such a grid already. `labels` take their nearest neighbour."""
    grid = EvenGrid.of(stack.layout)
    if grid is None:
        return stack
    check_size(*grid.shape[1:], grid.shape[0] * stack.layout.shape[0])
    source = stack.as_values() if _needs_floats(stack.layout) else stack
    layout = replace(source.layout, shape=(stack.layout.shape[0], *grid.shape))
    layout = replace(layout, geometry=grid.geometry)
    if labels:
        return Stack(layout, lambda: _nearest(grid, source.planes(), layout))
    layout = _with_padding(layout, grid)
    result = Stack(layout, lambda: _interpolated(grid, source, layout))
    if (mask := stack.mask) is None:
        return result

    @cache
    def counted() -> Array:
        planes = (mask(range(index, index + 1))[0] for index in range(stack.layout.planes))
        return np.concatenate(list(_nearest(grid, planes, replace(layout, channels=0))))

    return result.masked(lambda span: array_mask(counted())(span))


def _needs_floats(layout: Layout) -> bool:
    """Under one slope, interpolating stored values is interpolating modality values."""
    return len(layout.rescales) > 1 or layout.rescale(0).table is not None


def _with_padding(layout: Layout, grid: EvenGrid) -> Layout:
    """Where no slice reaches, floats are NaN. Integers give up their highest value for it."""
    if layout.dtype.kind == "f" or layout.padded or layout.channels or not grid.enlarged:
        return layout
    top = layout.depth.high if layout.depth else min(np.iinfo(layout.dtype).max, 2**31 - 1)
    return replace(layout, rescales=(replace(layout.rescale(0), padding=(top, top)),))


def _interpolated(grid: EvenGrid, source: Stack, layout: Layout) -> Iterator[Array]:
    """Values and weights are interpolated alike and then divided, which keeps padding out."""
    own, rescale = source.layout.rescale(0), layout.rescale(0)

    def moved(numbered: tuple[int, Array]) -> Array:
        index, plane = numbered
        real = np.isfinite(plane) & ~own.is_padding(plane)
        pair = np.stack([np.where(real, plane, 0), real], -1, dtype=np.float64)
        return _moved(grid, index % source.layout.shape[1], pair, linear=True)

    def blended(step: tuple[Array, Array, float]) -> Array:
        before, after, share = step
        sums, weights = np.moveaxis(before * (1 - share) + after * share, -1, 0)
        values = sums / np.maximum(weights, 0.25)
        return _as_stored(values, weights >= 0.5, rescale, layout)[None]

    planes = in_order(moved, enumerate(source.planes()))
    return in_order(blended, _neighbours(grid, planes, layout))


def _as_stored(values: Array, real: Array, rescale: Rescale, layout: Layout) -> Array:
    dtype = layout.dtype.newbyteorder("=")
    if dtype.kind == "f":
        return np.where(real, values, np.nan).astype(dtype)
    whole, (low, high) = np.rint(values), rescale.padding or (0, 0)
    if rescale.padding:  # a real pixel must not become padding
        at_top = high >= (layout.depth.high if layout.depth else 2**31 - 1)
        whole[rescale.is_padding(whole)] = low - 1 if at_top else high + 1
    return np.where(real, whole, low).astype(dtype)


def _nearest(grid: EvenGrid, planes: Iterable[Array], layout: Layout) -> Iterator[Array]:
    """Pixel numbers are resampled in the labels' place, so that any type keeps its bits."""
    slices = len(grid.offsets)

    def moved(numbered: tuple[int, Array]) -> Array:
        index, plane = numbered
        numbers = np.arange(1.0, plane.shape[0] * plane.shape[1] + 1).reshape(plane.shape[:2])
        found = _moved(grid, index % slices, numbers, linear=False).astype(np.intp)
        pixels = plane.reshape(-1, *plane.shape[2:])
        return np.concatenate([np.zeros_like(pixels[:1]), pixels])[found]

    for before, after, share in _neighbours(grid, in_order(moved, enumerate(planes)), layout):
        yield (after if share > 0.5 else before)[None]


def _neighbours(
    grid: EvenGrid, planes: Iterator[Array], layout: Layout
) -> Iterator[tuple[Array, Array, float]]:
    """For each new slice: the old ones on either side, and the second one's share."""
    for _ in range(layout.shape[0]):
        own = islice(planes, len(grid.offsets))
        before = after = next(own)
        reached = 0
        for place in grid.places:
            while reached < place:
                before, after, reached = after, next(own), reached + 1
            yield before, after, 1 - (reached - place)
        for _ in own:
            pass
    next(planes, None)  # lets the reader verify its checksum


def _moved(grid: EvenGrid, index: int, plane: Array, linear: bool) -> Array:
    """One old slice on the grid's rows and columns, and zero outside itself."""
    if not grid.enlarged:
        return plane
    import SimpleITK as sitk

    shape, rest = grid.shape[1:], plane.shape[2:]
    image = sitk.GetImageFromArray(plane.reshape(*plane.shape[:2], -1), isVector=True)
    resampler = sitk.ResampleImageFilter()
    resampler.SetNumberOfThreads(1)
    resampler.SetSize(shape[::-1])
    resampler.SetTransform(sitk.AffineTransform(grid.skew.ravel(), grid.offsets[index].tolist()))
    resampler.SetInterpolator(sitk.sitkLinear if linear else sitk.sitkNearestNeighbor)
    return sitk.GetArrayFromImage(resampler.Execute(image)).reshape(*shape, *rest)

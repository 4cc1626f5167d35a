"""CLAHE without tiles: each pixel is mapped by the histogram of the square around it."""

import math
from collections.abc import Iterator

import numpy as np

from medhisteq.core import kernels
from medhisteq.core.array_type import Array
from medhisteq.core.counting.value_counts import ValueCounts
from medhisteq.core.errors import InputError
from medhisteq.core.kernels.clahe_reference import PADDING_POSITION, mass_limit
from medhisteq.core.kernels.distinct import indexed
from medhisteq.core.kernels.kernel_input import stored_range
from medhisteq.core.kernels.sliding_reference import Neighbourhood
from medhisteq.core.methods.base import OutputPlanes
from medhisteq.core.methods.clahe_tiles import Tiling, bins_for
from medhisteq.core.options.parsing import MOST_RADIUS
from medhisteq.core.selection.selection import Selection
from medhisteq.core.threads import in_order, in_shares
from medhisteq.core.volume.layout import Layout
from medhisteq.core.volume.stack import Block

_NO_LIMIT = 4096  # a slope that lets one of the most bins hold every pixel
# Floats get a bin per unit, as integers do, unless the window is as narrow as 0..1.
_FEWEST_UNITS, _SCALED_BINS = 16, 256


def map_sliding(
    selection: Selection, output: OutputPlanes, radius: int | str, clip_limit: float
) -> Iterator[Array]:
    reach, planes = _reach(radius, selection.stack.layout), selection.stack.each_plane()
    return in_order(lambda plane: _map(plane, selection, output, reach, clip_limit), planes)


def _reach(radius: int | str, layout: Layout) -> tuple[int, int]:
    """The radius in rows and in columns."""
    if isinstance(radius, int):
        down = across = radius
    elif layout.geometry is None or layout.aspect_only:
        raise InputError(f"it states no pixel spacing; give --radius in pixels, not {radius}")
    else:
        sizes = layout.geometry.spacing[1:]
        down, across = (math.floor(float(radius[:-2]) / size + 0.5) for size in sizes)
        if not 1 <= max(down, across) <= MOST_RADIUS:
            raise InputError(
                f"--radius {radius} is {max(down, across)} of its pixels of {min(sizes):.3g} "
                f"mm, and must be 1 to {MOST_RADIUS}; change it, or give it in pixels"
            )
    return min(down, layout.shape[2]), min(across, layout.shape[3])


def _map(
    plane: Block,
    selection: Selection,
    planes: OutputPlanes,
    reach: tuple[int, int],
    clip_limit: float,
) -> Array:
    tiling, bounds = _value_range(plane, selection)
    grid, output, outputs = tiling.grid, planes.values, planes.buffer(plane.span)
    places = np.empty(outputs.shape[1:], np.uint16)
    tiling.locate(plane, places)
    mask = True if plane.mask is None else plane.mask[0]
    if clip_limit >= _NO_LIMIT:
        positions, counts, bins = _ranks(plane, mask, bounds)
        shift = limit = 0
    else:
        positions, bins, shift = places.astype(np.uint32), grid.bins, grid.shift
        counts = (places > tiling.darkest) & (places <= bins << shift) & mask
        limit = mass_limit(clip_limit, bins)
    counted = np.where(counts, (positions - 1) >> shift, np.uint32(bins))
    window = Neighbourhood(grid.rows, grid.columns, *reach, bins, shift)
    span, top = output.high - output.low, grid.bins << grid.shift
    # A window that holds nothing counted leaves this linear stretch.
    linear = output.low + (2 * span * np.arange(top + 1) + top) // (2 * top)
    linear.astype(np.uint16).take(places, out=outputs[0], mode="clip")

    def map_columns(columns: slice) -> None:
        kernels.active.sliding_map(
            *(counted, positions, window, columns.start, columns.stop),
            *(limit, output.low, span, outputs[0]),
        )

    in_shares(map_columns, grid.columns, places.size * (sum(reach) + 1))
    padding = places[None] == PADDING_POSITION
    outputs[padding] = output.padding % 65536
    return planes.finish(plane.span, outputs, padding)


def _value_range(plane: Block, selection: Selection) -> tuple[Tiling, tuple[float, float] | None]:
    """A fixed window sets the bins without a look at the slice, so a patch gets the same."""
    shape, bounds = selection.stack.layout.shape[2:], selection.bounds
    if bounds is None:
        own = selection.for_slice(plane)
        return Tiling.of(own.counted, None, shape, (1, 1)), own.window
    steps = (bounds[1] - bounds[0]) / (abs(plane.rescale.slope) or 1)
    is_scaled = plane.pixels.dtype.kind == "f" and steps < _FEWEST_UNITS
    bins = _SCALED_BINS if is_scaled else bins_for(steps)
    edges = ValueCounts.of(np.linspace(*bounds, bins + 1))
    return Tiling.of(edges, bounds, shape, (1, 1)), bounds


def _ranks(
    plane: Block, mask: Array | bool, bounds: tuple[float, float] | None
) -> tuple[Array, Array, int]:
    """With no limit, each distinct value has a bin: the positions, what counts, and the bins."""
    stored, places = _stored_values(plane.pixels[0])
    values = plane.rescale(stored)
    inside = np.isfinite(values) & ~plane.rescale.is_padding(stored)
    if bounds:
        inside &= (values >= bounds[0]) & (values <= bounds[1])
    counts, occupied = inside.take(places) & mask, np.zeros(len(values), bool)
    occupied[places[counts]] = True
    distinct = np.unique(values[occupied])
    ranks = distinct.searchsorted(values, "right").astype(np.uint32)
    return ranks.take(places), counts, max(len(distinct), 1)


def _stored_values(pixels: Array) -> tuple[Array, Array]:
    """Values that include every pixel's, and its place among them. Only many need sorting."""
    if pixels.dtype.kind in "iu" and pixels.itemsize <= 2:
        first, last = int(pixels.min()), int(pixels.max())
        return stored_range(first, last - first + 1), np.subtract(pixels, first, dtype=np.intp)
    if few := indexed(pixels):
        return few.values, few.words.astype(np.intp)
    values, places = np.unique(pixels, return_inverse=True)
    return values, places.reshape(pixels.shape)

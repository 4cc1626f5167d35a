"""Find the body in a scan, plane by plane."""

from bisect import bisect_left
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import lru_cache, partial
from typing import Any

import numpy as np

from medhisteq.core.array_type import Array
from medhisteq.core.counting.counting_pass import count_values
from medhisteq.core.counting.units import (
    BELOW_AIR,
    in_hounsfield_units,
    may_be_radiograph,
    states_projection,
)
from medhisteq.core.counting.value_counts import ValueCounts
from medhisteq.core.errors import InputError, NoBodyError
from medhisteq.core.masks.bitmap import Bitmap
from medhisteq.core.masks.outliers import near_bounds, shows_anatomy
from medhisteq.core.masks.radiograph import radiograph_body
from medhisteq.core.masks.section import section_body, with_chest_wall, with_open_lungs
from medhisteq.core.masks.thresholds import corners, skin_threshold, undeclared_padding
from medhisteq.core.threads import in_order
from medhisteq.core.volume import reslicing
from medhisteq.core.volume.layout import Layout, Rescale
from medhisteq.core.volume.stack import Block, Mask, Stack, array_mask, packed_mask

_SMALL_SECTION = 768 * 768
_NARROWEST_SECTION = 32  # pixels
_WIRE = 0.005  # Half the width of the thickest wire, as a share of the longer side.


@dataclass(frozen=True)
class RadiographMask:
    """A mask that says what it was found in, since a radiograph's crop gets a margin."""

    planes: Mask

    def __call__(self, span: range) -> Array:
        return self.planes(span)

    def with_metal(self, span: range) -> Array:
        """Wires and pellets are too bright to be counted, but are no background."""
        planes = self.planes(span)
        radius = max(1, round(_WIRE * max(planes.shape[1:])))
        closed = (body | body.closed(radius) for body in map(Bitmap.of, planes))
        return np.stack([(body | body.holes()).pixels() for body in closed])


def whole_sections(layout: Layout) -> int:
    """The axis of the stored slices, unless they are strips cut through a thin slab."""
    axis = min((2, 3), key=lambda axis: layout.shape[axis])
    is_slab = layout.shape[axis] < min(_NARROWEST_SECTION, layout.shape[1] / 2)
    return axis if is_slab and layout.geometry and layout.geometry.located else reslicing.SLICES


def find_body(stack: Stack, axis: int = reslicing.SLICES) -> Mask:
    """The body, as found in the cuts across `axis` of (time, slices, rows, columns)."""
    layout, stack = stack.layout, replace(stack, mask=None)
    if axis == reslicing.TIME:
        raise InputError("--mask auto needs a spatial --axis, not time")
    if axis != reslicing.SLICES:
        cut = reslicing.resliced(stack, axis)
        found = find_body(cut)(range(cut.layout.planes)).reshape(cut.layout.shape)
        return array_mask(np.moveaxis(found, reslicing.SLICES, axis).reshape(-1, *layout.shape[2:]))
    in_section = _section_finder(stack)
    body_in = in_section or partial(_body_in_radiograph, layout)

    def bodies_in(block: Block) -> list[Array]:
        return [body_in(plane).packbits() for plane in block.split()]

    # A small section takes so little time in the kernels that threads would only wait for the GIL.
    heavy = not in_section or layout.shape[2] * layout.shape[3] > _SMALL_SECTION
    each = in_order(bodies_in, stack.blocks()) if heavy else map(bodies_in, stack.blocks())
    packed = [plane for planes in each for plane in planes]
    if not any(plane.any() for plane in packed):
        raise NoBodyError("--mask auto found no body; give a mask file, or drop the option")
    mask = packed_mask(packed, layout.shape[3])
    return mask if in_section else RadiographMask(mask)


def _section_finder(stack: Stack) -> Callable[[Block], Bitmap] | None:
    """What finds the body in one of this stack's planes, or None if they are radiographs."""
    layout = stack.layout
    sign = -1 if layout.inverted else 1
    if states_projection(layout):
        return None
    present, first = count_values(stack).present, next(stack.each_plane())
    histogram = ValueCounts.of(sign * present.values.astype(float), present.counts)
    padding = undeclared_padding(histogram, sign * corners(first.values()[0]))
    if padding is not None:
        padding *= sign
        present = present.where(present.values != padding)
    bounds = near_bounds(present)
    if np.isfinite(bounds).any() and any(
        shows_anatomy(plane.values()[0], bounds) for plane in stack.each_plane()
    ):
        # Dark outliers stay: they may be the only air.
        present = present.within((-np.inf, bounds[1]) if sign > 0 else (bounds[0], np.inf))
    if may_be_radiograph(layout, present):
        return None
    is_ct = in_hounsfield_units(layout, present)
    sign = 1 if is_ct else sign
    histogram = ValueCounts.of(sign * present.values.astype(float), present.counts)
    threshold = skin_threshold(histogram, is_ct)
    reaches_below_air = is_ct and len(present) and present.values[0] <= BELOW_AIR

    def body_in(plane: Block) -> Bitmap:
        pixels, rescale = plane.pixels[0], plane.rescale
        above = partial(_above, pixels, rescale, sign)
        real = _real(pixels, rescale, padding)
        tissue = above(threshold) & real
        scanned = real & above(BELOW_AIR) if reaches_below_air else real
        body = with_open_lungs(section_body(tissue, is_ct), scanned, above if is_ct else None)
        # One slice has no others to make up for a lost lung, and its crop would cut the wall off.
        if is_ct and layout.planes == 1:
            body = with_chest_wall(body, tissue, scanned, above)
        return body & real

    return body_in


def _body_in_radiograph(layout: Layout, plane: Block) -> Bitmap:
    pixels, visible = plane.pixels[0], None
    if shutters := layout.shutters:
        visible = shutters[plane.start if len(shutters) > 1 else 0].visible(pixels.shape)
    return radiograph_body(pixels, plane.rescale, -1 if layout.inverted else 1, visible)


def _real(pixels: Array, rescale: Rescale, undeclared: float | None) -> Bitmap:
    if undeclared is None and not rescale.padding and pixels.dtype.kind != "f":
        return Bitmap.full(pixels.shape)
    padding = rescale.is_padding(pixels)
    return ~Bitmap.of(padding if undeclared is None else padding | (rescale(pixels) == undeclared))


def _above(pixels: Array, rescale: Rescale, sign: int, threshold: float) -> Bitmap:
    """Where `sign` times the modality value exceeds `threshold`."""
    if sign > 0 and rescale.keeps_order and pixels.dtype.kind in "iu" and pixels.itemsize <= 4:
        highest = _highest_not_above(pixels.dtype, rescale, threshold)
        if highest is not None:  # comparing stored values spares the conversion to floats
            return Bitmap.of(pixels > highest)
    return Bitmap.of(sign * rescale(pixels).astype(float, copy=False) > threshold)


@lru_cache(maxsize=16)
def _highest_not_above(dtype: np.dtype[Any], rescale: Rescale, threshold: float) -> int | None:
    low, high = int(np.iinfo(dtype).min), int(np.iinfo(dtype).max)
    count = bisect_left(
        range(low, high + 1),
        True,
        key=lambda stored: float(rescale(np.array(stored, dtype))) > threshold,
    )
    return low + count - 1 if count else None

"""Adapt a volume's values to what a format can hold.

An equalized image only has to look the same, so it may be inverted or shifted. Values that have to
read back exactly may change their type, and are refused if no type of the format holds them.
"""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from medhisteq.core.array_type import Array
from medhisteq.core.errors import InputError
from medhisteq.core.volume.layout import Depth, Layout, Rescale
from medhisteq.core.volume.stack import Block, Stack
from medhisteq.formats.base import is_colour
from medhisteq.formats.registry import FORMATS


def bright_is_high(stack: Stack) -> Stack:
    """The same picture, for a file that will not say that low values show white."""
    layout = stack.layout
    if not layout.inverted:
        return stack
    total = layout.depth.low + layout.depth.high if layout.depth else 1

    def negative(block: Block) -> Array:
        pixels = total - block.pixels  # A mirrored value cannot overflow the pixels' own type.
        if layout.channels == 2:  # Alpha has no polarity.
            pixels[..., 1] = block.pixels[..., 1]
        return pixels

    return _mapped(stack, replace(layout, inverted=False), negative)


def unsigned(stack: Stack) -> Stack:
    """The same picture, shifted so that its depth begins at 0."""
    old = stack.layout.depth
    if not (old and old.signed):
        return stack
    new = Depth(old.bits)
    layout = replace(stack.layout, dtype=new.dtype, depth=new)
    return _mapped(stack, layout, lambda block: block.pixels.astype(np.int32) - old.low)


def exact(stack: Stack, format: str) -> Stack:
    """The same modality values, stored so that they read back from this format."""
    if not holds_rescale(stack.layout, format):
        dtype = first_fitting(whole_range(modality_values(stack)), ("int16", "uint16", "int32"))
        stack = retyped(stack, _float_type(stack) if dtype is None else dtype)
    if types := FORMATS[format].pixel_types:
        wanted = np.dtype(types[0] if stack.layout.dtype.itemsize == 1 else types[-1])
        if first_fitting(whole_range(stack.read()), [wanted]) is None:
            raise InputError(
                f"{format} holds only whole values from 0 to {np.iinfo(wanted).max:,}, and the "
                f"volume has others; equalize it with out_bits={8 * wanted.itemsize}, "
                "or write NIfTI"
            )
        stack = retyped(stack, wanted)
    if stack.layout.vector and not _reads_back_as_vector(stack.layout):
        stack = replace(stack, layout=replace(stack.layout, vector=False))
    return stack


def holds_rescale(layout: Layout, format: str) -> bool:
    """A format holds at most one slope and intercept, and takes a slope of 0 for no rescale."""
    first, *others = {replace(rescale, padding=None) for rescale in layout.rescales}
    held = Rescale(first.slope or 1.0, first.intercept)
    return not others and first == (held if FORMATS[format].holds_rescale else Rescale())


def is_rescaled(layout: Layout) -> bool:
    return any(replace(rescale, padding=None) != Rescale() for rescale in layout.rescales)


def modality_values(stack: Stack) -> Iterator[Array]:
    """Without a rescale they keep their type, since a float cannot hold every wide integer."""
    rescaled = is_rescaled(stack.layout)
    return (block.rescale(block.pixels) if rescaled else block.pixels for block in stack.blocks())


def retyped(stack: Stack, dtype: np.dtype[Any]) -> Stack:
    """The modality values in another type, rounded if that is an integer type."""

    def read() -> Iterator[Array]:
        for values in modality_values(stack):
            rounded = values.dtype.kind == "f" and dtype.kind != "f"
            yield (np.rint(values) if rounded else values).astype(dtype, copy=False)

    layout = replace(stack.layout, dtype=dtype, depth=Depth.of(dtype), rescales=(Rescale(),))
    return Stack(layout, read)


def whole_range(blocks: Iterable[Array], tolerance: float = 0) -> tuple[float, float] | None:
    """The lowest and the highest value, or None if any value is not a whole number."""
    low, high = np.inf, -np.inf
    for block in blocks:
        if block.dtype.kind == "f" and not (
            np.isfinite(block).all() and (np.abs(block - np.rint(block)) <= tolerance).all()
        ):
            return None
        low, high = min(low, round(float(block.min()))), max(high, round(float(block.max())))
    return low, high


def first_fitting(ends: tuple[float, float] | None, types: Iterable[Any]) -> np.dtype[Any] | None:
    """The first of these integer types that holds a `whole_range`."""
    for limits in map(np.iinfo, types):
        if ends and limits.min <= ends[0] <= ends[1] <= limits.max:
            return limits.dtype
    return None


def _float_type(stack: Stack) -> np.dtype[Any]:
    with np.errstate(over="ignore"):
        fits_single = all(
            np.array_equal(values.astype(np.float32), values, equal_nan=True)
            for values in modality_values(stack)
        )
    return np.dtype(np.float32 if fits_single else np.float64)


def _reads_back_as_vector(layout: Layout) -> bool:
    """It does not if it has one component, or if its components would be taken for colour."""
    components, slices = layout.shape[:2]
    return components > 1 and not is_colour(components, 3 if slices > 1 else 2, layout.dtype)


def _mapped(stack: Stack, layout: Layout, change: Callable[[Block], Array]) -> Stack:
    def read() -> Iterator[Array]:
        return (change(block).astype(layout.dtype, copy=False) for block in stack.blocks())

    return Stack(layout, read)

"""Record which stored value became which code, and undo the mapping from that record."""

import hashlib
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from medhisteq.core.errors import InputError
from medhisteq.core.global_method import GlobalMethod
from medhisteq.core.layout import Array, Depth, Rescale
from medhisteq.core.levels import Levels
from medhisteq.core.stack import Stack
from medhisteq.core.tally import stored_levels


@dataclass(frozen=True)
class Original:
    """What a volume was before it was equalized."""

    dtype: str
    depth: Depth | None
    slope: float  # of its first slice
    intercept: float
    checksum: str
    tables: list[tuple[Array, Array]]  # codes, rising, and their stored values; shared or per plane


def checksum(stack: Stack) -> str:
    """Of the pixel values alone, whatever type or file holds them."""
    digest = hashlib.sha256()
    for block in stack.blocks():
        digest.update(_hashed(block.pixels))
    return digest.hexdigest()


def _hashed(pixels: Array) -> memoryview:
    return pixels.astype("<f4" if pixels.dtype.kind == "f" else "<i4").data


def record_original(method: GlobalMethod) -> Original | str:
    """The way back from `method`'s output, or the reason why there is none."""
    stack, layout = method.stack, method.stack.layout
    if layout.dtype.kind == "f":
        return "its source held floats; only integer scans can be restored"
    if method.settings.scope == "volume" and len(layout.rescales) == 1:
        stored = Levels.sum(stored_levels(block.pixels)[0] for block in stack.blocks()).values
        mapped = [(method.entries(method.curve, layout.rescale(0), stored), stored)]
    else:
        mapped = []
        for plane in stack.each_plane():
            stored = stored_levels(plane.pixels)[0].values
            mapped.append((method.entries(method.curve_for(plane), plane.rescale, stored), stored))
    tables = []
    for codes, stored in mapped:
        rising, firsts = np.unique(codes, return_index=True)
        if len(rising) < len(codes):
            merged = f"the mapping merged {len(codes):,} levels into {len(rising):,}"
            if method.settings.keep_levels:
                return (
                    f"{merged}, as the source's own rescale or Modality LUT does; keep the source"
                )
            return f"{merged}; equalize the source again with --keep-levels"
        tables.append((rising, stored[firsts]))
    first = layout.rescale(0)
    return Original(
        layout.dtype.name, layout.depth, first.slope, first.intercept, checksum(stack), tables
    )


def restored(equalized: Stack, original: Original) -> Stack:
    layout = replace(
        equalized.layout,
        dtype=np.dtype(original.dtype),
        depth=original.depth,
        rescales=(Rescale(original.slope, original.intercept),),
    )
    damaged = "the LUT file does not bring back the original pixels; it was changed or damaged"
    if len(original.tables) not in (1, layout.planes):
        raise InputError(damaged)

    def read() -> Iterator[Array]:
        digest = hashlib.sha256()
        for index, plane in enumerate(equalized.planes()):
            codes, stored = original.tables[index % len(original.tables)]
            table = np.zeros(codes[-1] - codes[0] + 1, layout.dtype)
            table[codes - codes[0]] = stored
            pixels = table.take(plane.astype(np.int32) - codes[0], mode="clip")
            digest.update(_hashed(pixels))
            yield pixels[None]
        if digest.hexdigest() != original.checksum:
            raise InputError(damaged)

    return Stack(layout, read)

"""A Gaussian pyramid of a volume whose planes are streamed, so that it need not fit in memory."""

import math
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from itertools import chain, islice, repeat
from typing import NamedTuple

import numpy as np

from medhisteq.core import kernels
from medhisteq.core.array_type import Array
from medhisteq.core.kernels.pyramid_reference import interpolated, smoothed
from medhisteq.core.threads import in_order, in_shares

_STRIP_PIXELS = 1 << 15  # few enough for the temporaries to stay in the cache


class Level(NamedTuple):
    shape: tuple[int, ...]  # slices, rows, columns
    halvings: tuple[int, ...]  # how often each axis has been halved
    scale: float  # a voxel's size, as a share of the volume's longest side


def levels_of(shape: tuple[int, ...], spacing: tuple[float, ...], coarsest: float) -> list[Level]:
    """From the volume itself up to about the `coarsest` scale.

    An axis is halved only once its voxels are about the finest, so thick slices wait their turn.
    """
    lengths, sizes, halvings = np.array(shape), np.array(spacing, float), np.zeros(3, int)
    extent, levels = (lengths * sizes)[lengths > 1].max(initial=sizes.min()), []
    while True:
        finest = sizes[lengths > 1].min(initial=extent)
        levels.append(Level(tuple(lengths.tolist()), tuple(halvings.tolist()), finest / extent))
        if finest / extent * math.sqrt(2) > coarsest:
            return levels
        halved = (lengths > 1) & (sizes < finest * math.sqrt(2))
        lengths, sizes = (lengths + halved) >> halved, sizes * (1 + halved)
        halvings = halvings + halved


def reduced(planes: Iterable[Array], fine: Level, coarse: Level) -> Iterator[Array]:
    """The planes of the next level."""

    def reduce(plane: Array) -> Array:
        small = np.empty(coarse.shape[1:], np.float32)
        kernels.active.pyramid_reduce(np.asarray(plane, np.float32), small)
        return small

    small = in_order(reduce, planes)
    if coarse.shape[0] == fine.shape[0]:
        return small
    return (smoothed(*five) for five in islice(_neighbourhoods(small, 2), 0, None, 2))


def at_slices(planes: Iterable[Array], coarse: Level, fine: Level) -> Iterator[Array]:
    """A coarse plane for each slice of the finer level. `expanded` does the rest."""
    if coarse.shape[0] == fine.shape[0]:
        return iter(planes)
    both = (
        interpolated(before, own, after, is_odd)
        for before, own, after in _neighbourhoods(iter(planes), 1)
        for is_odd in (False, True)
    )
    return islice(both, fine.shape[0])


def expanded(plane: Array, fine: Level, rows: slice) -> Array:
    """These rows of a coarse plane, interpolated to the finer level."""
    strip = np.empty((rows.stop - rows.start, fine.shape[2]), np.float32)
    kernels.active.pyramid_expand(plane, fine.shape[1], rows.start, strip)
    return strip


def in_strips(work: Callable[[slice], None], level: Level) -> None:
    """Run `work` on all rows of a plane, a few at a time, on all threads."""
    _, rows, columns = level.shape
    step = max(1, _STRIP_PIXELS // columns)

    def share(part: slice) -> None:
        for start in range(part.start, part.stop, step):
            work(slice(start, min(start + step, part.stop)))

    in_shares(share, rows, rows * columns)


def _neighbourhoods(planes: Iterator[Array], reach: int) -> Iterator[tuple[Array, ...]]:
    """Each plane with `reach` neighbours on either side. The first and the last are repeated."""
    window = deque(repeat(next(planes), reach + 1), 2 * reach + 1)
    for plane in chain(planes, (window[-1] for _ in range(reach))):
        window.append(plane)
        if len(window) == window.maxlen:
            yield tuple(window)

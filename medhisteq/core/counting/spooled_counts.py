"""An exact histogram with too many values for memory, as a rescale for each slice gives.

It is added up by an external merge sort, and read back in parts of rising value.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from medhisteq.core.counting.value_counts import QUANTILES, ValueCounts
from medhisteq.core.spool import Spool, Spooled, SpooledList

_PIECE, _PIECES_PER_MERGE = 1024, 64
_EXACT_TAIL, _EXACT_GAPS_PER_PART = 512, 8


@dataclass(frozen=True, eq=False)
class SpooledCounts(ValueCounts):
    """`values` and `counts` are thinned. What needs every value reads `parts`."""

    spooled: SpooledList[ValueCounts]
    length: int

    @property
    def distinct(self) -> int:
        return self.length

    def parts(self) -> Iterator[ValueCounts]:
        return iter(self.spooled)

    def within(self, bounds: tuple[float, float] | None) -> ValueCounts:
        return self if bounds is None else _joined(part.within(bounds) for part in self.parts())

    def __reduce__(self) -> tuple[Any, ...]:
        return ValueCounts, (self.values, self.counts)  # the file stays with its process


class SpooledSum:
    def __init__(self, histograms: Iterable[ValueCounts] = ()) -> None:
        self._spool = Spool()
        self._pieces: list[tuple[float, Spooled[ValueCounts]]] = []  # with their lowest values
        for histogram in histograms:
            self.add(histogram)

    def __len__(self) -> int:
        """About how many values were added."""
        return len(self._pieces) * _PIECE

    def add(self, histogram: ValueCounts) -> None:
        for start in range(0, len(histogram), _PIECE):
            piece = histogram.where(slice(start, start + _PIECE))
            self._pieces.append((piece.values[0], self._spool.put(piece)))

    def result(self) -> ValueCounts:
        return _joined(self._merged())

    def _merged(self) -> Iterator[ValueCounts]:
        pieces, rest = sorted(self._pieces, key=lambda piece: piece[0]), ValueCounts.sum([])
        for start in range(0, len(pieces), _PIECES_PER_MERGE):
            stop = start + _PIECES_PER_MERGE
            rest = ValueCounts.sum([rest, *(piece.load() for _, piece in pieces[start:stop])])
            if stop < len(pieces):  # no later piece holds a value below its own lowest
                complete = rest.values.searchsorted(pieces[stop][0])
                yield rest.where(slice(complete))
                rest = rest.where(slice(complete, None))
        yield rest


def median_gap(histogram: ValueCounts, low: float, high: float) -> float:
    """The lower median of the gaps between neighbouring values from `low` to `high`."""

    def gaps() -> Iterator[ValueCounts]:
        previous = histogram.values[:0]
        for part in histogram.parts():
            values = np.r_[previous, part.within((low, high)).values]
            previous = values[-1:]
            yield ValueCounts.of(np.diff(values))

    every = SpooledSum(gaps()).result()
    return every.at_rank((every.total - 1) // 2)


def _joined(parts: Iterable[ValueCounts]) -> ValueCounts:
    """One histogram from parts of rising value."""
    spooled, length, total = SpooledList[ValueCounts](), 0, 0
    for part in filter(len, parts):
        spooled.append(part)
        length, total = length + len(part), total + part.total
    if length <= 2 * QUANTILES:
        return ValueCounts.sum(spooled)
    thin = ValueCounts.sum(_thinned(spooled, length, total))
    return SpooledCounts(thin.values, thin.counts, spooled, length)


def _thinned(parts: Iterable[ValueCounts], length: int, total: int) -> Iterator[ValueCounts]:
    """As `ValueCounts.thinned`, part by part."""
    start, step = 0, max(total // QUANTILES, 1)
    for part in parts:
        below, places = part.counts.cumsum(), np.arange(start, start + len(part))
        keep = (places < _EXACT_TAIL) | (places >= length - _EXACT_TAIL)
        marks = below.searchsorted(np.arange(step, below[-1], step))
        gaps = np.diff(part.values)
        count = min(_EXACT_GAPS_PER_PART, len(gaps))
        widest = np.argpartition(gaps, -count)[-count:]
        keep[np.r_[0, marks - 1, marks, widest, widest + 1, -1]] = True
        yield ValueCounts(part.values[keep], np.diff(below[keep], prepend=0))
        start += len(part)

"""Add histograms exactly, by an external merge sort, when their sum would not fit in memory.

A rescale for each slice, as PET has, can give millions of distinct values.
"""

from collections.abc import Iterable, Iterator

import numpy as np

from medhisteq.core.counting.value_counts import ValueCounts
from medhisteq.core.spool import Spool, Spooled

_PIECE, _PIECES_PER_MERGE = 1024, 64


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
        return ValueCounts.joined(self._merged())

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

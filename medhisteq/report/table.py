"""A volume's histogram in modality units, as bars for a terminal, as CSV or as JSON."""

import json
import math
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from medhisteq.core.array_type import Array
from medhisteq.core.counting.counting_pass import count_values
from medhisteq.core.counting.units import in_hounsfield_units
from medhisteq.core.counting.value_counts import ValueCounts
from medhisteq.core.errors import SettingsError
from medhisteq.core.volume.layout import HOUNSFIELD
from medhisteq.core.volume.stack import Stack

_VERSION = 1
_BARS = 32
_MOST_BINS = 1 << 20
_CHANNELS = {
    2: ("grey", "alpha"),
    3: ("red", "green", "blue"),
    4: ("red", "green", "blue", "alpha"),
}


@dataclass(frozen=True)
class Table:
    facts: dict[str, Any]
    starts: Array  # each bin's lowest value
    columns: dict[str, Array]

    @classmethod
    def of(cls, stack: Stack, bin_size: float | None, cumulative: bool, for_bars: bool) -> Self:
        layout = stack.layout
        names = _CHANNELS.get(layout.channels, ("count",))
        channels = [count_values(_channel(stack, index)).present for index in range(len(names))]
        every = ValueCounts.sum(channels) if len(channels) > 1 else channels[0]
        values = every.values.astype(np.float64) if len(every) else np.zeros(1)
        size = bin_size or _bin_size(values, for_bars)
        if not 0 < size < math.inf or (values[-1] - values[0]) / size > _MOST_BINS:
            raise SettingsError(f"--bin-size must be above 0 and give at most {_MOST_BINS:,} bins")
        first, last = np.floor(values[[0, -1]] / size)
        columns = {}
        for name, histogram in zip(names, channels, strict=True):
            counts = np.zeros(int(last - first) + 1, np.int64)
            np.add.at(
                counts,
                (np.floor(histogram.values / size) - first).astype(np.int64),
                histogram.counts,
            )
            columns[name] = counts.cumsum() if cumulative else counts
        shares = every.counts / max(every.total, 1)
        facts = {
            "depth": str(layout.depth or layout.dtype.name),
            "units": HOUNSFIELD if in_hounsfield_units(layout, every) else "",
            "range": [_plain(values[0]), _plain(values[-1])] if len(every) else None,
            "levels": every.distinct,
            "pixels": layout.size,
            "padding_share": 1 - channels[0].total / layout.size,
            "entropy_bits": abs(float(shares @ np.log2(shares))),
            "bin_size": _plain(size),
            "cumulative": cumulative,
        }
        return cls(facts, (first + np.arange(last - first + 1)) * size, columns)

    def summary(self) -> str:
        facts = self.facts
        occupied = "{} to {}".format(*facts["range"]) if facts["range"] else "none"
        occupied = f"{occupied} {facts['units']}".rstrip()
        return (
            f"depth    {facts['depth']}\n"
            f"range    {occupied}, {facts['levels']:,} distinct values\n"
            f"padding  {facts['padding_share']:.1%} of {facts['pixels']:,} pixels\n"
            f"entropy  {facts['entropy_bits']:.2f} bits"
        )

    def json(self) -> str:
        counts = {name: column.tolist() for name, column in self.columns.items()}
        starts = list(map(_plain, self.starts))
        return json.dumps({"version": _VERSION, **self.facts, "values": starts, "counts": counts})

    def csv(self) -> str:
        rows = zip(map(_plain, self.starts), *self.columns.values(), strict=True)
        return "\n".join(",".join(map(str, row)) for row in [("value", *self.columns), *rows])

    def bars(self, width: int, block: str) -> str:
        """A peak that would flatten the other bars is cut off, and ends in `>`."""
        labels = [str(_plain(start)) for start in self.starts]
        label_width = max(5, *map(len, labels))
        heights = np.sort(np.concatenate(list(self.columns.values())))
        peak = max(int(heights[-1]), 1)
        rest = heights[heights > 0][: -2 * len(self.columns)]
        full = peak if not len(rest) or peak < 20 * rest[-1] else 1.25 * int(rest[-1])
        digits = len(f"{peak:,}")
        room = max(4, (width - label_width) // len(self.columns) - digits - 3)

        def cell(count: int) -> str:
            bar = (
                block * (room - 1) + ">" if count > full else block * math.ceil(room * count / full)
            )
            return f"  {count:>{digits},} {bar:<{room}}"

        head = "value".rjust(label_width) + "".join(
            f"  {n:<{digits + room + 1}}" for n in self.columns
        )
        rows = zip(labels, *(column.tolist() for column in self.columns.values()), strict=True)
        lines = [label.rjust(label_width) + "".join(map(cell, counts)) for label, *counts in rows]
        return "\n".join(line.rstrip() for line in (head, *lines))


def _channel(stack: Stack, index: int) -> Stack:
    if not stack.layout.channels:
        return stack
    return Stack(replace(stack.layout, channels=0), lambda: (p[..., index] for p in stack.read()))


def _bin_size(values: Array, for_bars: bool) -> float:
    """One value per bin in a table of whole numbers; otherwise a round size."""
    whole, span = np.array_equal(values, np.rint(values)), float(values[-1] - values[0])
    if not span or (whole and span < (_BARS if for_bars else _MOST_BINS)):
        return 1
    least = span / (_BARS if for_bars else 256)
    unit = 10.0 ** math.floor(math.log10(least))
    return next(unit * step for step in (1, 2, 5, 10) if unit * step >= least)


def _plain(number: float) -> float:
    return int(number) if number == int(number) else float(f"{number:.10g}")

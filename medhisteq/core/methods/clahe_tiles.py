"""CLAHE's view of a plane: positions in the counted range, cut into bins and tiles."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from medhisteq.core import kernels
from medhisteq.core.array_type import Array
from medhisteq.core.counting.spooled_counts import SpooledCounts, median_gap
from medhisteq.core.counting.value_axis import ValueAxis
from medhisteq.core.counting.value_counts import ValueCounts
from medhisteq.core.curves.lut import map_pixels
from medhisteq.core.curves.output_range import OutputRange
from medhisteq.core.errors import InputError
from medhisteq.core.kernels.clahe_reference import MASS, PADDING_POSITION, Grid
from medhisteq.core.threads import in_shares
from medhisteq.core.volume.stack import Block

_MOST_BINS = 4095  # for the inliers
_ABOVE_RANGE = PADDING_POSITION - 1  # not counted, and mapped like the top of the range


def bins_for(steps: float) -> int:
    """Equally many of the range's steps in each bin, or the clipping would leave a ripple."""
    whole = max(round(min(steps, 1e9)), 1)
    return math.ceil(whole / math.ceil(whole / _MOST_BINS))


@dataclass(frozen=True)
class Tiling:
    grid: Grid
    axis: ValueAxis
    lowest: float  # coordinates on the axis
    highest: float
    darkest: int  # the position of the lowest inlier, up to which nothing is counted

    @classmethod
    def of(
        cls,
        counted: ValueCounts,
        bounds: tuple[float, float] | None,
        shape: tuple[int, int],
        tiles: tuple[int, ...],
    ) -> Self:
        """Bins follow the spacing of the distinct values, so the stored depth plays no part."""
        axis = ValueAxis.of(counted)
        inliers = axis.values[axis.inliers]
        ends = inliers[[0, -1]] if len(inliers) else [bounds[1] if bounds else math.inf] * 2
        lowest, highest, bins, below = float(ends[0]), float(ends[1]), 1, 0
        if highest - lowest == math.inf:
            raise InputError("its values span more than a float can hold")
        if highest > lowest:
            if isinstance(counted, SpooledCounts):
                gap = median_gap(counted, lowest, highest)
            else:
                middle = len(inliers) // 2 - 1
                gap = float(np.partition(np.diff(inliers), middle)[middle])
            bins = bins_for((highest - lowest) / gap)
        if any(axis.outliers):
            # Outliers get whole bins, so that the inliers' bins stay as they would be without.
            width = (highest - lowest) / bins
            extents = lowest - axis.coordinates[0], axis.coordinates[-1] - highest
            below, above = (
                math.ceil(extent / width) if count > 1 else round(extent / width)
                for extent, count in zip(extents, axis.outliers, strict=True)
            )
            lowest, highest = lowest - below * width, highest + above * width
            bins += below + above
        shift = ((_ABOVE_RANGE - 1) // bins).bit_length() - 1
        down, across = map(min, tiles, shape)
        return cls(Grid(*shape, down, across, bins, shift), axis, lowest, highest, below << shift)

    def locate(self, plane: Block, positions: Array) -> None:
        top = self.grid.bins << self.grid.shift
        last = float(self.axis.values[-1]) if any(self.axis.outliers) else self.highest

        def position_of(stored: Array) -> Array:
            values = plane.rescale(stored)
            places = np.zeros(values.shape)
            if self.highest > self.lowest:
                inside = np.clip(self.axis(values), self.lowest, self.highest) - self.lowest
                places = np.floor(inside / (self.highest - self.lowest) * top + 0.5)
            places[values > last] = _ABOVE_RANGE
            places[plane.rescale.is_padding(stored)] = PADDING_POSITION
            return places

        map_pixels(plane.pixels, position_of, positions)

    def tables(self, planes: list[tuple[Array, Array | None]], clip_limit: float) -> Array:
        """The tiles' tables, from the positions and masks of one layer of planes."""
        grid = self.grid
        if self.darkest:
            planes = [
                (positions, (positions > self.darkest) & (True if mask is None else mask))
                for positions, mask in planes
            ]
        limit = math.ceil(min(clip_limit / grid.bins, 1) * MASS)
        counts = np.zeros((grid.down, grid.across, grid.bins), np.uint32)
        tables = np.empty((grid.down, grid.across, grid.bins + 2), np.uint16)

        def fill(rows: slice) -> None:
            for positions, mask in planes:
                kernels.active.tile_count(positions, mask, grid, rows.start, rows.stop, counts)
            kernels.active.tile_tables(counts[rows], grid.bins, limit, tables[rows])

        in_shares(fill, grid.down, len(planes) * grid.rows * grid.columns)
        return tables

    def map(self, positions: Array, tables: Array, output: OutputRange) -> None:
        """Turn positions into output values, in place."""
        span = output.high - output.low

        def map_rows(rows: slice) -> None:
            kernels.active.tile_map(
                positions,
                self.grid,
                rows.start,
                rows.stop,
                tables,
                output.low,
                span,
                output.padding,
                positions,
            )

        in_shares(map_rows, self.grid.rows, positions.size)

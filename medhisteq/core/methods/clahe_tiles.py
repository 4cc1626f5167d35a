"""CLAHE's view of a plane: positions in the counted range, cut into bins and tiles."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Self, TypeAlias

import numpy as np

from medhisteq.core import kernels
from medhisteq.core.array_type import Array
from medhisteq.core.counting.float_counts import is_finely_graded
from medhisteq.core.counting.spooled_counts import median_gap
from medhisteq.core.counting.value_axis import ValueAxis
from medhisteq.core.counting.value_counts import ValueCounts
from medhisteq.core.curves.lut import map_pixels
from medhisteq.core.curves.output_range import OutputRange
from medhisteq.core.errors import InputError
from medhisteq.core.kernels.clahe_reference import PADDING_POSITION, Grid, mass_limit, neighbours_of
from medhisteq.core.threads import in_shares
from medhisteq.core.volume.stack import Block

Located: TypeAlias = tuple[Array, Array | None]  # a plane's positions, and which are counted

_BAND_BINS = 1 << 20
_SMALLEST_SHARE = 3 << 18  # pixels; with fewer, starting a thread takes what it saves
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
    # The position of the lowest inlier, up to which nothing is counted. Where the outliers below
    # it count in part, each pixel has its own.
    darkest: int | Array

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
        lowest, highest = axis.ends if len(inliers) else [bounds[1] if bounds else math.inf] * 2
        bins, below = 1, 0
        if highest - lowest == math.inf:
            raise InputError("its values span more than a float can hold")
        if highest > lowest:
            first, last = float(inliers[0]), float(inliers[-1])
            if counted.spooled:
                gap = median_gap(counted, first, last)
            else:
                gap = _lower_median(inliers[1:] - inliers[:-1])
            # A partly closed gap adds whole steps, so that the values stay on the bins' edges.
            lowest = first - float(np.rint((first - lowest) / gap)) * gap
            highest = last + float(np.rint((highest - last) / gap)) * gap
            bins = bins_for((highest - lowest) / gap)
        if any(axis.outliers):
            # Outliers get whole bins, so that the inliers' bins stay as they would be without.
            width = (highest - lowest) / bins
            extents = lowest - axis.coordinates[0], axis.coordinates[-1] - highest
            below, above = (
                max(math.ceil(extent / width) if count > 1 else round(extent / width), 0)
                for extent, count in zip(extents, axis.outliers, strict=True)
            )
            lowest, highest = lowest - below * width, highest + above * width
            bins += below + above
        shift = ((_ABOVE_RANGE - 1) // bins).bit_length() - 1
        down, across = map(min, tiles, shape)
        darkest: int | Array = below << shift
        if axis.weights[: axis.inliers.start].any():
            darkest = _dithered_darkest(axis, lowest, highest, bins << shift, shape)
        return cls(Grid(*shape, down, across, bins, shift), axis, lowest, highest, darkest)

    def locate(self, plane: Block, positions: Array, present: ValueCounts | None = None) -> None:
        """The plane's own histogram, where it is at hand, saves a search for its extent."""
        pixels, rescale, has_outliers = plane.pixels[0], plane.rescale, any(self.axis.outliers)
        top, spread = self.grid.bins << self.grid.shift, self.highest > self.lowest
        last = float(self.axis.values[-1]) if has_outliers else self.highest

        def position_of(stored: Array) -> Array:
            values, places = rescale(stored), np.zeros(stored.shape, np.uint16)
            if spread:
                coordinates = np.ascontiguousarray(self.axis(values), float)
                kernels.active.float_positions(
                    coordinates, self.lowest, self.highest, math.inf, top, places
                )
            places[values > last] = _ABOVE_RANGE
            places[rescale.is_padding(stored)] = PADDING_POSITION
            return places

        def place_floats(rows: slice) -> None:
            kernels.active.float_positions(
                pixels[rows], self.lowest, self.highest, last, top, positions[rows]
            )

        # Outliers may be many pixels, which are quicker to look up if they take few values.
        is_direct = is_finely_graded(pixels) if has_outliers else pixels.dtype.char in "fd"
        if spread and is_direct and rescale.changes_nothing:
            in_shares(place_floats, len(pixels), pixels.size, _SMALLEST_SHARE)
            if has_outliers:
                low, high = np.array(self.axis.bounds)
                outside = (pixels < low) | (pixels > high)
                positions[outside] = position_of(pixels[outside])
            return
        extent = None
        if present and pixels.dtype.kind in "iu" and rescale.changes_nothing:
            extent = int(present.values[0]), int(present.values[-1])
        map_pixels(plane.pixels, position_of, positions, extent)

    def tables(self, planes: list[Located], clip_limit: float) -> Iterator[Array]:
        """The tables for one layer of planes, in bands of tile rows that take little memory."""
        grid = self.grid
        step = max(1, _BAND_BINS // (grid.across * grid.bins))
        for top in range(0, grid.down, step):
            yield self._band(planes, clip_limit, range(top, min(top + step, grid.down)))

    def _band(self, planes: list[Located], clip_limit: float, band: range) -> Array:
        grid = self.grid
        limit = mass_limit(clip_limit, grid.bins)
        tables = np.empty((len(band), grid.across, grid.bins + 2), np.uint16)

        def fill(share: slice) -> None:
            rows = band[share]
            counts = np.zeros((len(rows), grid.across, grid.bins), np.uint32)
            for positions, mask in planes:
                kernels.active.tile_count(positions, mask, grid, rows.start, rows.stop, counts)
            kernels.active.tile_tables(counts, grid.bins, limit, tables[share])

        pixels = len(planes) * grid.rows * grid.columns * len(band) // grid.down
        in_shares(fill, len(band), pixels + tables.size, _SMALLEST_SHARE)
        return tables

    def counted(self, positions: Array, mask: Array | None) -> Located:
        """A plane's positions, and the mask of those that its tiles count."""
        if self.axis.inliers.start:
            return positions, (positions > self.darkest) & (True if mask is None else mask)
        return positions, mask

    def map(self, positions: Array, bands: Iterable[Array], output: OutputRange) -> None:
        """Turn positions into output values, in place, with the tables of one band at a time.

        No row is overwritten before the tables of its own tiles have been taken from `bands`.
        """
        grid, tile_rows, done, previous = self.grid, 0, 0, None
        for band in bands:
            tile_rows += len(band)
            # Rows past the centre of the last tile row wait for the next band. Those above the
            # first centre, too, lie between two tile rows.
            end = ((2 * tile_rows - 1) * grid.rows + grid.down - 1) // (2 * grid.down)
            rows = range(done, grid.rows if tile_rows == grid.down else end * (tile_rows > 1))
            tables = band if previous is None else np.concatenate([previous[-1:], band])
            self._map_rows(positions, rows, tables, tile_rows - len(tables), output)
            done, previous = rows.stop, band

    def _map_rows(
        self, positions: Array, rows: range, tables: Array, first_tile_row: int, output: OutputRange
    ) -> None:
        grid, span = self.grid, output.high - output.low

        def map_share(share: slice) -> None:
            own = rows[share]
            above = neighbours_of(own[0], grid.rows, grid.down)[0] - first_tile_row
            below = neighbours_of(own[-1], grid.rows, grid.down)[1] - first_tile_row
            kernels.active.tile_map(
                positions,
                grid,
                own.start,
                own.stop,
                tables[above : below + 1],
                output.low,
                span,
                output.padding,
                positions,
            )

        if rows:
            in_shares(map_share, len(rows), len(rows) * grid.columns, _SMALLEST_SHARE)


def _dithered_darkest(
    axis: ValueAxis, lowest: float, highest: float, top: int, shape: tuple[int, int]
) -> Array:
    """Tiles count whole pixels, so a weight of a third lets every third pixel count."""
    low_end = slice(axis.inliers.start + 1)
    places = np.empty(low_end.stop, np.uint16)
    kernels.active.float_positions(
        axis.coordinates[low_end], lowest, highest, math.inf, top, places
    )
    # Multiples of the golden ratio spread evenly over 0 to 1, in any run of them.
    chances = np.arange(math.prod(shape)) * ((math.sqrt(5) - 1) / 2) % 1
    return places[axis.weights[low_end].searchsorted(chances, "right")].reshape(shape)


def _lower_median(gaps: Array) -> float:
    middle = (len(gaps) - 1) // 2
    # Mostly it is the smallest gap, and among many equal values partitioning is slow.
    if np.count_nonzero(gaps == (smallest := gaps[gaps.argmin()])) > middle:
        return float(smallest)
    return float(np.sort(gaps)[middle])

"""Contrast-limited adaptive histogram equalization, with flat or 3D tiles."""

from collections import deque
from collections.abc import Iterator
from itertools import islice
from typing import NamedTuple

import numpy as np

from medhisteq.core import kernels
from medhisteq.core.array_type import Array
from medhisteq.core.counting.value_counts import ValueCounts
from medhisteq.core.errors import InputError
from medhisteq.core.kernels.clahe_reference import PADDING_POSITION, neighbours, tile_of
from medhisteq.core.methods.base import Method, OutputBuffer
from medhisteq.core.methods.clahe_tiles import Located, Tiling
from medhisteq.core.threads import in_order
from medhisteq.core.volume.stack import Block

_LARGE_LAYER = 1 << 22  # table entries


class _Placed(NamedTuple):
    """A plane's positions, and the tables that map them."""

    positions: Array
    before: list[Array]  # for each band
    after: list[Array]
    weight: int

    def tables(self) -> Iterator[Array]:
        for before, after in zip(self.before, self.after, strict=True):
            tables = before
            if self.weight and after is not before:
                tables = np.empty_like(before)
                kernels.active.tile_blend(before, after, self.weight, tables)
            yield tables


class ClaheMethod(Method):
    def _map_blocks(self, buffer: OutputBuffer) -> Iterator[Array]:
        planes = self.stack.each_plane()
        if self.settings.scope == "slice":
            return in_order(lambda plane: self._map_alone(plane, buffer), planes)
        tiling = self._tiling(self.histograms.counted)
        # Each plane that is under way keeps two layers' tables alive.
        grid = tiling.grid
        each = in_order if grid.down * grid.across * grid.bins < _LARGE_LAYER else map
        return each(
            lambda one: self._map(tiling, one.positions, one.tables()),
            self._layered(tiling, planes, buffer),
        )

    def _tiles(self) -> tuple[int, int, int]:
        """Tiles along slices, rows and columns."""
        layout, tiles = self.stack.layout, self.settings.tiles
        assert tiles is not None
        slices, rows, columns = layout.shape[1:]
        if len(tiles) > 1:
            layers, down, across = (1, *(tiles[::-1] if layout.columns_first else tiles))[-3:]
        else:
            layers = down = across = tiles[0]
            if layout.geometry:
                between, row_height, column_width = layout.geometry.spacing
                side = (rows * row_height / down + columns * column_width / across) / 2
                layers = max(1, round(slices * between / side))
        return min(layers, slices), down, across

    def _tiling(self, counted: ValueCounts) -> Tiling:
        shape = self.stack.layout.shape[2:]
        return Tiling.of(counted, self.settings.bounds, shape, self._tiles()[1:])

    def _tables(self, tiling: Tiling, planes: list[Located]) -> Iterator[Array]:
        """For each band, computed as it is needed."""
        grid, clip_limit = tiling.grid, self.settings.clip_limit
        assert clip_limit is not None
        if len(planes) * (grid.rows // grid.down + 1) * (grid.columns // grid.across + 1) >> 32:
            raise InputError("a tile would hold over 4 billion voxels; use more tiles")
        return tiling.tables(planes, clip_limit)

    def _map_alone(self, plane: Block, buffer: OutputBuffer) -> Array:
        own = self.count_alone(plane)
        tiling = self._tiling(own.counted)
        positions, mask = _locate(tiling, plane, buffer, own.present)
        return self._map(tiling, positions, self._tables(tiling, [(positions, mask)]))

    def _layered(
        self, tiling: Tiling, planes: Iterator[Block], buffer: OutputBuffer
    ) -> Iterator[_Placed]:
        """Read only as far ahead as the next layer of tiles, and keep only two layers' tables."""
        times, slices = self.stack.layout.shape[:2]
        layers = self._tiles()[0]
        sizes = np.bincount(tile_of(slices, layers))
        located = in_order(lambda plane: _locate(tiling, plane, buffer), planes)
        for _ in range(times):
            waiting: deque[Array] = deque()
            tables: deque[list[Array]] = deque()
            counted = 0
            for before, after, weight in zip(*neighbours(slices, layers), strict=True):
                while counted <= after:
                    layer = list(islice(located, sizes[counted]))
                    if len(tables) == 2:
                        tables.popleft()
                    tables.append(list(self._tables(tiling, layer)))
                    waiting.extend(positions for positions, _ in layer)
                    del layer
                    counted += 1
                yield _Placed(
                    waiting.popleft(),
                    tables[before - counted],
                    tables[after - counted],
                    int(weight),
                )

    def _map(self, tiling: Tiling, positions: Array, tables: Iterator[Array]) -> Array:
        missing = None if self.output.layout.depth else positions[None] == PADDING_POSITION
        tiling.map(positions, tables, self.output)
        return self.output.pixels(positions[None], missing)


def _locate(
    tiling: Tiling, plane: Block, buffer: OutputBuffer, present: ValueCounts | None = None
) -> Located:
    """Positions wait in the very memory that their outputs will take."""
    positions = buffer(plane.span)[0]
    tiling.locate(plane, positions, present)
    return tiling.counted(positions, None if plane.mask is None else plane.mask[0])

"""Contrast-limited adaptive histogram equalization, with flat or 3D tiles."""

from collections import deque
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import islice
from typing import NamedTuple

import numpy as np

from medhisteq.core import kernels
from medhisteq.core.array_type import Array
from medhisteq.core.counting.value_counts import ValueCounts
from medhisteq.core.diagnostics.contrast import outlier_warnings
from medhisteq.core.diagnostics.lost_contrast import own_window_warnings
from medhisteq.core.errors import InputError, MedHistEqWarning, SettingsError
from medhisteq.core.kernels.clahe_reference import PADDING_POSITION, neighbours, tile_of
from medhisteq.core.methods.base import Method, OutputPlanes
from medhisteq.core.methods.clahe_sliding import map_sliding
from medhisteq.core.methods.clahe_tiles import Located, Tiling
from medhisteq.core.options.traits import Trait
from medhisteq.core.options.types import Scope
from medhisteq.core.selection.selection import Selection
from medhisteq.core.threads import in_order
from medhisteq.core.volume.layout import Layout
from medhisteq.core.volume.stack import Block

_DEFAULT_TILES = 8
_LARGE_LAYER = 1 << 22  # table entries


@dataclass(frozen=True)
class ClaheMethod(Method):
    """Each tile is equalized alone, and pixels blend the curves of the tiles around them.

    With a `radius` there are no tiles; see `clahe_sliding.py`.
    """

    traits = Trait.ADJUSTABLE | Trait.SPATIAL

    scope: Scope = "slice"
    clip_limit: float = 2.0
    tiles: tuple[int, ...] | None = None
    radius: int | str | None = None

    def __post_init__(self) -> None:
        if self.radius and self.scope != "slice":
            raise SettingsError("--radius works within each slice; drop --scope volume")
        if not (self.radius or self.tiles):
            object.__setattr__(self, "tiles", (_DEFAULT_TILES,))
        if self.tiles and len(self.tiles) not in (1, 2 if self.scope == "slice" else 3):
            raise SettingsError(
                "--tiles takes one or two numbers with --scope slice, "
                "and one or three with --scope volume"
            )

    def map(self, selection: Selection, output: OutputPlanes) -> Iterator[Array]:
        if self.radius:
            return map_sliding(selection, output, self.radius, self.clip_limit)
        assert self.tiles
        tiled = _TiledClahe(selection, output, self.tiles, self.clip_limit)
        return tiled.map_slices() if self.scope == "slice" else tiled.map_volume()

    def warnings(self, selection: Selection) -> Iterable[MedHistEqWarning]:
        yield from outlier_warnings(selection, self.scope)
        yield from own_window_warnings(selection, self.clip_limit)


class _BetweenLayers(NamedTuple):
    """A plane's bin positions, and the tables of the layers of tiles before and after it."""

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


class _TiledClahe:
    def __init__(
        self, selection: Selection, output: OutputPlanes, tiles: tuple[int, ...], clip_limit: float
    ) -> None:
        self._selection, self._output, self._clip_limit = selection, output, clip_limit
        self._layers, self._down, self._across = _tile_counts(selection.stack.layout, tiles)

    def map_slices(self) -> Iterator[Array]:
        def map_slice(plane: Block) -> Array:
            own = self._selection.for_slice(plane)
            tiling = self._tiling(own.counted)
            located = self._locate(tiling, plane, own.present)
            return self._map(tiling, plane.start, located[0], self._tables(tiling, [located]))

        return in_order(map_slice, self._selection.stack.each_plane())

    def map_volume(self) -> Iterator[Array]:
        tiling = self._tiling(self._selection.histograms.counted)

        def map_plane(numbered: tuple[int, _BetweenLayers]) -> Array:
            index, plane = numbered
            return self._map(tiling, index, plane.positions, plane.tables())

        # Each plane that is under way keeps two layers' tables alive, so large ones take turns.
        grid = tiling.grid
        each = in_order if grid.down * grid.across * grid.bins < _LARGE_LAYER else map
        return each(map_plane, enumerate(self._layered(tiling)))

    def _tiling(self, counted: ValueCounts) -> Tiling:
        shape = self._selection.stack.layout.shape[2:]
        return Tiling.of(counted, self._selection.bounds, shape, (self._down, self._across))

    def _locate(self, tiling: Tiling, plane: Block, present: ValueCounts | None = None) -> Located:
        """The bin positions are stored in the output buffer, to avoid a second array."""
        positions = self._output.buffer(plane.span)[0]
        tiling.locate(plane, positions, present)
        return tiling.counted(positions, None if plane.mask is None else plane.mask[0])

    def _tables(self, tiling: Tiling, planes: list[Located]) -> Iterator[Array]:
        """The tables of one layer of tiles, computed band by band as they are needed."""
        grid = tiling.grid
        if len(planes) * (grid.rows // grid.down + 1) * (grid.columns // grid.across + 1) >> 32:
            raise InputError("a tile would hold over 4 billion voxels; use more tiles")
        return tiling.tables(planes, self._clip_limit)

    def _layered(self, tiling: Tiling) -> Iterator[_BetweenLayers]:
        """Read only as far ahead as the next layer of tiles, and keep only two layers' tables."""
        stack = self._selection.stack
        times, slices = stack.layout.shape[:2]
        sizes = np.bincount(tile_of(slices, self._layers))
        located = in_order(lambda plane: self._locate(tiling, plane), stack.each_plane())
        for _ in range(times):
            waiting: deque[Array] = deque()
            tables: deque[list[Array]] = deque()
            counted = 0
            for before, after, weight in zip(*neighbours(slices, self._layers), strict=True):
                while counted <= after:
                    layer = list(islice(located, sizes[counted]))
                    if len(tables) == 2:
                        tables.popleft()
                    tables.append(list(self._tables(tiling, layer)))
                    waiting.extend(positions for positions, _ in layer)
                    del layer
                    counted += 1
                yield _BetweenLayers(
                    waiting.popleft(),
                    tables[before - counted],
                    tables[after - counted],
                    int(weight),
                )

    def _map(self, tiling: Tiling, index: int, positions: Array, tables: Iterator[Array]) -> Array:
        output = self._output
        missing = None if output.layout.depth else positions[None] == PADDING_POSITION
        tiling.map(positions, tables, output.values)
        return output.finish(range(index, index + 1), positions[None], missing)


def _tile_counts(layout: Layout, tiles: tuple[int, ...]) -> tuple[int, int, int]:
    """Along slices, rows and columns. From one number, 3D tiles are made about cubic."""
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

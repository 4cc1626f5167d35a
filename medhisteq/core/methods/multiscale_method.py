"""Equalize each scale of an image, as well as its greys.

1. Replace each value by its rank among the counted pixels. That removes any tone curve.
2. Split the ranks into the bands of a Laplacian pyramid.
3. Bring each band's median local energy to a fixed level, which undoes a scanner's sharpening and
   range compression. Within a band, raise weak detail more than strong.
4. Add the bands, and map the sum to the output with soft ends.

Scales are shares of the image's size, so an image at half the resolution gets the same look.

References
----------
P. Vuylsteke and E. Schoeters, "Multiscale image contrast amplification (MUSICA)", Proceedings of
SPIE 2167, 551-560, 1994.
R. H. H. M. Philipsen et al., "Localized energy-based normalization of medical images", IEEE
Transactions on Medical Imaging 34(9), 1965-1975, 2015.
"""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from itertools import islice

import numpy as np

from medhisteq.core import kernels
from medhisteq.core.array_type import Array
from medhisteq.core.counting.counting_pass import Histograms
from medhisteq.core.curves.references import Energies
from medhisteq.core.curves.targets import TargetHistogram
from medhisteq.core.diagnostics.lost_contrast import wide_background_warnings
from medhisteq.core.errors import MedHistEqWarning
from medhisteq.core.methods.bands import Bands, Gain, Keep, energies_of
from medhisteq.core.methods.base import Method, OutputPlanes
from medhisteq.core.methods.global_method import GlobalMethod
from medhisteq.core.methods.pyramid import levels_of
from medhisteq.core.methods.ranks import BLACK, PADDING, WHITE, Ranks
from medhisteq.core.options.traits import Trait
from medhisteq.core.options.types import Scope
from medhisteq.core.options.windows import ValueRange
from medhisteq.core.selection.selection import Selection
from medhisteq.core.spool import Spool, SpooledList
from medhisteq.core.threads import in_order
from medhisteq.core.volume.grid import Grid
from medhisteq.core.volume.layout import Depth, Rescale
from medhisteq.core.volume.stack import MOST_REMEMBERED, Block, Stack

# The look. Energies are shares of the output range, and scales are shares of the longest side.
_COARSEST = 1 / 16  # the scale at which the bands end, and the residual begins
_ENERGY, _AT_SCALE = 0.023, 1 / 128  # the fixed level of the band at that scale
_FALL = 0.45  # finer bands get less, by this power of their scale, as they hold more noise
_SPREAD = 0.17  # the residual's fixed level; less than the ranks' 0.25 leaves room for the detail
_MIDDLE = 0.44  # the grey of the residual's median; most detail that matters is brighter
_LEAST_GAIN, _MOST_GAIN = 0.45, 8.0
_FINE, _LEAST_FINE_GAIN = 1 / 256, 0.9  # finer detail, such as calcifications, is not smoothed
_STEEPEST = 20.0  # the ranks' slope; a flat region's few values would otherwise turn to speckle
_WEAK = 2.0  # detail of up to this many times the fixed level is raised; stronger is held back
_STRONG = 0.75  # but to no less than this share of the least gain
_DARK_SHARE = 0.02  # of the counted pixels; they and all that is darker fade to black
_FADE = 0.15  # the share of the ranks that fades to white, and under a limit of 1 to black

_SAMPLES = 1 << 15  # the points at which the bands are measured
_MOST_HELD = 1 << 22  # voxels; a larger volume's pyramid is kept on disk


@dataclass(frozen=True)
class MultiscaleMethod(Method):
    traits = Trait.ADJUSTABLE | Trait.SPATIAL

    scope: Scope = "slice"
    clip_limit: float | None = None
    target: str | TargetHistogram = "uniform"
    reference: Energies | None = None  # the bands of a target scan

    def map(self, selection: Selection, output: OutputPlanes) -> Iterator[Array]:
        if self.target != "uniform":
            return self._map_to_target(selection, output)
        values, inverted = output.values, selection.stack.layout.inverted
        outputs = values.low + np.rint(np.linspace(0, values.high - values.low, WHITE))
        table = np.r_[values.padding, outputs[::-1] if inverted else outputs]
        words = table.astype(np.int64).astype(np.uint16)

        def finish(numbered: tuple[int, Array]) -> Array:
            index, shades = numbered
            buffer = output.buffer(span := range(index, index + 1))
            kernels.active.lookup(shades, words, buffer)
            return output.finish(span, buffer, None if output.layout.depth else shades[None] == 0)

        return in_order(finish, enumerate(self._shades(selection)))

    def warnings(self, selection: Selection) -> Iterable[MedHistEqWarning]:
        return () if self.clip_limit else wide_background_warnings(selection)

    def measure(self, reference: Selection) -> Energies | None:
        """The bands of a scan that others are to look like."""
        energies = self._split(reference, reference.histograms, reference.stack.each_plane())[2]
        return energies if energies.scales else None

    def _map_to_target(self, selection: Selection, output: OutputPlanes) -> Iterator[Array]:
        """Once the bands are done, the greys are matched as the global method matches them."""
        stack = selection.stack
        rescale = Rescale(slope=-1 if stack.layout.inverted else 1, padding=(PADDING, PADDING))
        layout = replace(
            stack.layout, dtype=np.dtype(np.uint16), depth=Depth(16), rescales=(rescale,)
        )
        shades = Stack(layout, lambda: (one[None] for one in self._shades(selection)), stack.mask)
        counted = (-WHITE + 1, -BLACK - 1) if layout.inverted else (BLACK + 1, WHITE - 1)
        # What the window clips has become black or white, and stays uncounted.
        window = ValueRange(*counted) if selection.window else None
        greys = Selection(shades.remembered(MOST_REMEMBERED), window)
        return GlobalMethod(self.scope, target=self.target).map(greys, output)

    def _shades(self, selection: Selection) -> Iterator[Array]:
        """Each plane as words from BLACK to WHITE, with bright high, or PADDING."""
        planes = selection.stack.each_plane()
        if self.scope == "volume":
            return self._enhanced(selection, selection.histograms, planes)
        return in_order(
            lambda plane: next(self._enhanced(selection, selection.for_slice(plane), [plane])),
            planes,
        )

    def _enhanced(
        self, selection: Selection, histograms: Histograms, planes: Iterable[Block]
    ) -> Iterator[Array]:
        ranks, volumes, own = self._split(selection, histograms, planes)
        reference = self.reference
        if reference:
            wanted = np.interp(np.log(own.scales), np.log(reference.scales), reference.bands)
            spread = reference.spread
        else:
            wanted = WHITE * _ENERGY * (np.array(own.scales) / _AT_SCALE) ** _FALL
            spread = WHITE * _SPREAD
        gains = [
            self._band_gain(scale, found, float(level))
            for scale, found, level in zip(own.scales, own.bands, wanted, strict=True)
        ]
        slope = np.float32(self._bounded(spread, own.spread))
        offset = np.float32(WHITE * (_MIDDLE - 0.5) - own.middle * slope)
        width = max(_DARK_SHARE, _FADE / (self._limit or math.inf))
        dark = max(ranks.at_quantile(_DARK_SHARE), width * WHITE)
        for bands in volumes:
            yield from bands.added(
                gains,
                lambda residual: residual * slope + offset,
                partial(_with_soft_ends, dark=dark),
            )

    def _split(
        self, selection: Selection, histograms: Histograms, planes: Iterable[Block]
    ) -> tuple[Ranks, list[Bands], Energies]:
        """The bands of each slice, or in volume scope of each time point, measured together."""
        layout = selection.stack.layout
        slices, rows, columns = layout.shape[1:]
        shape = (slices if self.scope == "volume" else 1, rows, columns)
        levels = levels_of(shape, Grid.of(layout).spacing, _COARSEST)
        ranks = Ranks(histograms, layout.inverted, min(self._limit or _STEEPEST, _STEEPEST))
        size = rows * columns if isinstance(planes, list) else layout.size
        spool = Spool() if size > max(_MOST_HELD, rows * columns) else None
        keep: Keep = partial(SpooledList, spool=spool) if spool else list
        step = math.ceil(math.sqrt(size / _SAMPLES))

        def ranked(plane: Block) -> tuple[Array, Array]:
            own = ranks.of_plane(plane)
            return own, _counted_points(own, plane, step, plane.start % shape[0])

        waiting, volumes, samples = in_order(ranked, planes), [], []
        for _ in range(size // math.prod(shape)):
            points: list[Array] = []
            kept = keep(_noting_points(islice(waiting, shape[0]), points))
            volumes.append(Bands(kept, levels, keep))
            samples.append(volumes[-1].samples(np.hstack(points)))
        measured = np.hstack(samples)
        if not measured.size:  # nothing is counted, so any point will do
            measured = volumes[0].samples(np.zeros((3, 1), np.intp))
        return ranks, volumes, energies_of(levels, measured)

    @property
    def _limit(self) -> float | None:
        """The ranks and the bands share the clip limit, so that together they keep it."""
        return math.sqrt(self.clip_limit) if self.clip_limit else None

    def _bounded(self, wanted: float, found: float, least: float = 0) -> float:
        most = min(self._limit or _MOST_GAIN, _MOST_GAIN)
        return min(max(wanted / max(found, 1e-6), least, 1 / most), most)

    def _band_gain(self, scale: float, found: float, wanted: float) -> Gain:
        if self.reference:  # its look is to be met, and not improved
            return partial(np.full_like, fill_value=self._bounded(wanted, found))
        least = np.interp(math.log2(scale / _FINE), [-1, 1], [_LEAST_FINE_GAIN, _LEAST_GAIN])
        gain = self._bounded(wanted, found, float(least))
        most = self._limit or math.inf
        floor = max(float(least) * _STRONG, 1 / most)

        def at_energy(energy: Array) -> Array:
            # The energy as a multiple of the band's median, or of the fixed level if that is more.
            strength = energy * np.float32(1 / max(found, wanted / gain))
            local = np.sqrt(np.float32(gain**2 * (_WEAK + 1)) / (strength + np.float32(_WEAK)))
            return local.clip(floor, most)

        return at_energy


def _counted_points(ranks: Array, plane: Block, step: int, index: int) -> Array:
    """Slices, rows and columns of a grid of points. Flat black and white would hide the rest."""
    start = plane.start * 7 % step  # so that a volume's slices are not all sampled alike
    grid = (slice(start, None, step),) * 2
    counted = (ranks[grid] > BLACK) & (ranks[grid] < WHITE)
    if plane.mask is not None and plane.mask.any():
        counted &= plane.mask[0][grid]
    rows, columns = np.nonzero(counted)
    return np.stack([np.full_like(rows, index), start + step * rows, start + step * columns])


def _noting_points(planes: Iterable[tuple[Array, Array]], points: list[Array]) -> Iterator[Array]:
    for ranks, own in planes:
        points.append(own)
        yield ranks


def _with_soft_ends(total: Array, ranks: Array, dark: float) -> Array:
    """Map the sum of the bands, which lies around 0, to the range from BLACK to WHITE.

    A smooth S-curve clips nothing. Then the ranks below `dark` fade to black, which keeps noise
    and halos out of the background, and the highest fade to white.
    """
    x = total * np.float32(2 / WHITE)
    square = x * x
    shade = x / np.sqrt(np.sqrt(1 + square * square)) + 1  # from 0 to 2
    rank = ranks.astype(np.float32)
    darkness = (1 - (rank - BLACK) * np.float32(1 / dark)).clip(0, 1)
    shade *= 1 - darkness * darkness
    below_white = (2 - shade) * ((WHITE - rank) * np.float32(1 / (WHITE * _FADE))).clip(0, 1)
    words = (np.float32(WHITE + 0.5) - below_white * np.float32((WHITE - BLACK) / 2)).astype("u2")
    words *= ranks != PADDING
    return words

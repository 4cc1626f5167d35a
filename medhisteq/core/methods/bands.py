"""Split an image of ranks into Laplacian bands, measure them, and add them up with new gains."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import pairwise
from typing import TypeAlias

import numpy as np

from medhisteq.core.array_type import Array
from medhisteq.core.curves.references import Energies
from medhisteq.core.methods.pyramid import Level, at_slices, expanded, in_strips, reduced
from medhisteq.core.threads import in_order

Keep: TypeAlias = Callable[[Iterable[Array]], Sequence[Array]]  # in memory, or on disk
Gain: TypeAlias = Callable[[Array], Array]  # from a band's local energy to its local gain
Finish: TypeAlias = Callable[[Array, Array], Array]  # from a strip's sum and ranks to its output


class Bands:
    """A band is a level of the Gaussian pyramid, less the next level. It is never stored.

    A band's local energy is its magnitude, smoothed and reduced to the next level.
    """

    def __init__(self, ranks: Sequence[Array], levels: list[Level], keep: Keep) -> None:
        self.levels = levels
        self._gaussians = [ranks]
        self._energies: list[Sequence[Array]] = []
        for fine, coarse in pairwise(levels):
            own = self._gaussians[-1]
            self._gaussians.append(smooth := keep(reduced(own, fine, coarse)))
            magnitudes = _magnitudes(own, at_slices(smooth, coarse, fine), fine)
            self._energies.append(keep(reduced(magnitudes, fine, coarse)))

    def samples(self, points: Array) -> Array:
        """A row for each band's local energy, and one for the residual.

        `points` has a row each for the slices, rows and columns, in the order of the slices.
        """
        sources = [*self._energies, self._gaussians[-1]]
        samples = np.empty((len(sources), points.shape[1]), np.float32)
        levels = [*self.levels[1:], self.levels[-1]]
        for row, planes, level in zip(samples, sources, levels, strict=True):
            slices, rows, columns = points >> np.array(level.halvings)[:, None]
            starts = slices.searchsorted(np.arange(len(planes) + 1))
            for plane, (start, stop) in zip(planes, pairwise(starts), strict=True):
                row[start:stop] = plane[rows[start:stop], columns[start:stop]]
        return samples

    def added(self, gains: list[Gain], residual: Gain, finish: Finish) -> Iterator[Array]:
        """The planes of `residual(coarsest level)` plus each band times its gain, as words."""
        total: Iterator[Array] = map(residual, self._gaussians[-1])
        if not gains:  # the image is too small to have a band
            return map(finish, total, self._gaussians[0])
        for index in reversed(range(len(gains))):
            total = self._with_band(index, total, gains[index], None if index else finish)
        return total

    def _with_band(
        self, index: int, total: Iterator[Array], gain: Gain, finish: Finish | None
    ) -> Iterator[Array]:
        fine, coarse = self.levels[index : index + 2]

        def add(planes: tuple[Array, ...]) -> Array:
            own, smooth, gains, below = planes
            out = np.empty(own.shape, np.uint16 if finish else np.float32)

            def add_strip(rows: slice) -> None:
                strip = own[rows] - expanded(smooth, fine, rows)
                strip *= expanded(gains, fine, rows)
                strip += expanded(below, fine, rows)
                out[rows] = finish(strip, own[rows]) if finish else strip

            in_strips(add_strip, fine)
            return out

        sources = self._gaussians[index + 1], map(gain, self._energies[index]), total
        coarser = (at_slices(planes, coarse, fine) for planes in sources)
        return in_order(add, zip(self._gaussians[index], *coarser, strict=True))


def energies_of(levels: list[Level], samples: Array) -> Energies:
    """From the `samples` of one or more volumes."""
    *bands, middle = np.median(samples, axis=1).tolist()
    spread = float(np.median(np.abs(samples[-1] - middle)))
    return Energies(tuple(level.scale for level in levels[:-1]), tuple(bands), middle, spread)


def _magnitudes(planes: Iterable[Array], smooth: Iterator[Array], level: Level) -> Iterator[Array]:
    def magnitude(pair: tuple[Array, Array]) -> Array:
        out = np.empty(level.shape[1:], np.float32)

        def of_strip(rows: slice) -> None:
            np.abs(pair[0][rows] - expanded(pair[1], level, rows), out=out[rows])

        in_strips(of_strip, level)
        return out

    return in_order(magnitude, zip(planes, smooth, strict=True))

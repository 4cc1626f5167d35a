"""Remove uneven lighting as a least-squares polynomial surface."""

from collections.abc import Iterable
from dataclasses import replace
from itertools import product

import numpy as np

from medhisteq.core.array_type import Array
from medhisteq.core.counting.counting_pass import Histograms, count_values
from medhisteq.core.counting.value_axis import ValueAxis
from medhisteq.core.options.settings import Settings
from medhisteq.core.threads import in_order
from medhisteq.core.volume.layout import Layout
from medhisteq.core.volume.stack import Block, Stack


def flattened(stack: Stack, settings: Settings) -> Stack:
    """Modality values less one surface for the volume, or one for each slice. The mean stays."""
    layout, values = stack.layout, stack.as_values()
    surface = _Surface(layout, 1 if settings.flatten == "linear" else 2, settings.bounds)
    histograms = count_values(stack, settings.bounds)
    # Whole steps keep equal pixels equal, as far as the surface lets them be.
    in_steps = not histograms.fractional and len(layout.rescales) == 1
    step = abs(layout.rescale(0).slope) if in_steps else 0

    def inliers_of(plane: Block) -> tuple[float, float]:
        return ValueAxis.of(Histograms.of(plane, None, settings.bounds).counted).bounds

    inliers = ValueAxis.of(histograms.counted).bounds
    shared = surface.fit(values.each_plane(), inliers) if settings.scope == "volume" else None

    def correct(plane: Block) -> Array:
        low, high = inliers_of(plane) if shared is None else inliers
        coefficients = surface.fit([plane], (low, high)) if shared is None else shared
        excess = surface.evaluate(coefficients, plane.start)
        corrected = plane.pixels - (np.rint(excess / step) * step if step else excess)
        # Outliers were never lit, and padding must stay flat to be known as such.
        return np.where((plane.pixels < low) | (plane.pixels > high), plane.pixels, corrected)

    return replace(values, read=lambda: in_order(correct, values.each_plane()))


class _Surface:
    """A polynomial in slice, row and column. Its sums separate by axis, so fitting streams."""

    def __init__(self, layout: Layout, degree: int, bounds: tuple[float, float] | None) -> None:
        self.bounds = bounds or (-np.inf, np.inf)
        self.terms = np.array([p for p in product(range(degree + 1), repeat=3) if sum(p) <= degree])
        self.slices, self.rows, self.columns = (
            np.linspace(-1, 1, length)[:, None] ** np.arange(2 * degree + 1)
            for length in layout.shape[1:]
        )

    def fit(self, planes: Iterable[Block], inliers: tuple[float, float]) -> Array:
        """Coefficients of the surface, shifted to average zero over the counted pixels."""
        low, high = max(self.bounds[0], inliers[0]), min(self.bounds[1], inliers[1])
        moments = in_order(lambda plane: self._moments(plane, low, high), planes)
        weights, sums = np.sum(list(moments), axis=0)
        products = weights[tuple((self.terms[:, None] + self.terms).transpose(2, 0, 1))]
        coefficients = np.linalg.lstsq(products, sums[tuple(self.terms.T)], rcond=1e-10)[0]
        coefficients[0] -= sums[0, 0, 0] / max(weights[0, 0, 0], 1)
        return coefficients

    def evaluate(self, coefficients: Array, plane: int) -> Array:
        z, y, x = self.terms.T
        weights = coefficients * self.slices[plane % len(self.slices), z]
        return np.einsum("rt,ct->rc", self.rows[:, y] * weights, self.columns[:, x])

    def _moments(self, plane: Block, low: float, high: float) -> Array:
        values = plane.pixels[0]
        counted = np.isfinite(values) & (values >= low) & (values <= high)
        if plane.mask is not None:
            counted &= plane.mask[0]
        # einsum, unlike a BLAS product, adds in the same order whatever the thread count.
        by_row = np.einsum(
            "krc,cx->krx", np.stack([counted, np.where(counted, values, 0)]), self.columns
        )
        in_plane = np.einsum("krx,ry->kyx", by_row, self.rows)
        return np.einsum("kyx,z->kzyx", in_plane, self.slices[plane.start % len(self.slices)])

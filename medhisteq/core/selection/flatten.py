"""Remove uneven lighting as a least-squares polynomial surface."""

from collections import deque
from collections.abc import Iterable
from dataclasses import replace
from itertools import chain, product
from typing import NamedTuple

import numpy as np

from medhisteq.core import kernels
from medhisteq.core.array_type import Array
from medhisteq.core.counting.counting_pass import Histograms, count_values
from medhisteq.core.counting.value_axis import ValueAxis
from medhisteq.core.counting.value_counts import ValueCounts
from medhisteq.core.kernels.floats_reference import EXACT_IN_FLOAT32
from medhisteq.core.kernels.surface_reference import Lit
from medhisteq.core.options.types import Flatten, Scope
from medhisteq.core.threads import in_order
from medhisteq.core.volume.layout import Depth, Layout
from medhisteq.core.volume.stack import Block, Stack


def flattened(
    stack: Stack, shape: Flatten, scope: Scope, bounds: tuple[float, float] | None
) -> Stack:
    """Subtract one surface from the volume, or one from each slice, and keep the mean.

    The surface is fitted to the counted pixels between `bounds`.
    """
    layout, values = stack.layout, stack.as_values().layout
    surface = _Surface(layout, 1 if shape == "linear" else 2, bounds)
    histograms = count_values(stack, bounds)
    # Integers are corrected by whole stored steps, so that they keep few distinct values.
    in_steps = not histograms.fractional and len(layout.rescales) == 1
    step = abs(layout.rescale(0).slope) if in_steps else 0
    stays_whole = bool(step) and _are_small_integers(np.r_[step, histograms.present.values])

    def fitted(blocks: Iterable[Block], counted: ValueCounts) -> _Fit:
        axis = ValueAxis.of(counted)
        return _Fit(surface.fit(blocks, axis), axis)

    shared = fitted(stack.blocks(), histograms.counted) if scope == "volume" else None
    fits: dict[int, _Fit] = {}
    dtype = np.dtype(np.float32 if stays_whole else np.float64)
    if stays_whole and shared and histograms.present.total == layout.size:
        # No coordinate exceeds 1, so the coefficients bound the surface.
        reach = np.abs(histograms.present.values[[0, -1]]).max() + np.abs(shared.coefficients).sum()
        dtype = np.dtype(np.int16) if reach + step < 0x7FFF else dtype

    def fit_for(plane: Block) -> _Fit:
        if not shared and plane.start not in fits:
            fits[plane.start] = fitted([plane], Histograms.of(plane, None, bounds).counted)
        return shared or fits[plane.start]

    def correct(block: Block, whole: Array | None = None) -> Array:
        corrected = (
            np.empty(block.pixels.shape, dtype)
            if whole is None
            else whole[block.start : block.span.stop]
        )
        for plane, out in zip(block.split(), corrected, strict=True):
            surface.subtract(fit_for(plane), plane, step, out)
        return corrected

    result = replace(values, dtype=dtype, depth=Depth.of(dtype))
    if stack.whole is not None and result.depth:  # one more copy in memory saves a pass
        whole = np.empty(stack.whole.shape, dtype)
        deque(in_order(lambda block: correct(block, whole), stack.blocks()), 0)
        return replace(Stack.of(whole, result), mask=stack.mask)
    # A histogram of fractions is thinned for each block, so single planes lose the least detail.
    blocks = stack.each_plane if values.exact_counts and not stays_whole else stack.blocks
    return Stack(result, lambda: in_order(correct, blocks()), stack.mask)


def _are_small_integers(values: Array) -> bool:
    return bool(((np.rint(values) == values) & (np.abs(values) < EXACT_IN_FLOAT32 // 4)).all())


class _Fit(NamedTuple):
    coefficients: Array
    axis: ValueAxis  # outliers are not corrected, since padding and markers were not exposed


class _Surface:
    """A polynomial in slice, row and column. Its sums separate by axis, so fitting streams."""

    def __init__(self, layout: Layout, degree: int, bounds: tuple[float, float] | None) -> None:
        self.bounds = bounds or (-np.inf, np.inf)
        self.terms = np.array([p for p in product(range(degree + 1), repeat=3) if sum(p) <= degree])
        self.slices, self.rows, self.columns = (
            np.linspace(-1, 1, length)[:, None] ** np.arange(2 * degree + 1)
            for length in layout.shape[1:]
        )
        self.by_row = np.ascontiguousarray(self.rows[:, self.terms[:, 1]])
        self.by_column = np.ascontiguousarray(self.columns.T[:3])

    def fit(self, blocks: Iterable[Block], axis: ValueAxis) -> Array:
        """Coefficients of the surface, shifted to average zero over the counted pixels."""
        moments = in_order(
            lambda block: [self._moments(plane, axis) for plane in block.split()], blocks
        )
        weights, sums = np.sum(list(chain.from_iterable(moments)), axis=0)
        products = weights[tuple((self.terms[:, None] + self.terms).transpose(2, 0, 1))]
        coefficients = np.linalg.lstsq(products, sums[tuple(self.terms.T)], rcond=1e-10)[0]
        coefficients[0] -= sums[0, 0, 0] / max(weights[0, 0, 0], 1)
        return coefficients

    def subtract(self, fit: _Fit, plane: Block, step: float, out: Array) -> None:
        weights = fit.coefficients * self.slices[plane.start % len(self.slices), self.terms[:, 0]]
        by_row = self.by_row * weights
        pixels, lit = _lit(plane, _inliers(fit.axis))
        kernels.active.subtract_surface(pixels, lit, by_row, self.by_column, step, out)
        if fit.axis.has_partial_outliers:
            rows, columns, values, shares = _partial_outliers(plane, fit.axis)
            excess = shares * (by_row[rows] * self.columns[:, self.terms[:, 2]][columns]).sum(1)
            out[rows, columns] = values - (np.rint(excess / step) * step if step else excess)

    def _moments(self, plane: Block, axis: ValueAxis) -> Array:
        (low, high), (first, last) = self.bounds, _inliers(axis)
        pixels, lit = _lit(plane, (max(low, first), min(high, last)))
        mask = None if plane.mask is None else plane.mask[0]
        by_row = np.empty((2, *self.rows.shape))
        kernels.active.row_moments(pixels, mask, lit, self.columns, by_row)
        if axis.has_partial_outliers:
            rows, columns, values, shares = _partial_outliers(plane, axis)
            shares *= (values >= low) & (values <= high) & (mask is None or mask[rows, columns])
            for sums, factors in zip(by_row, (shares, shares * values), strict=True):
                np.add.at(sums, rows, factors[:, None] * self.columns[columns])
        # einsum, unlike a BLAS product, adds in the same order whatever the thread count.
        in_plane = np.einsum("krx,ry->kyx", by_row, self.rows)
        return np.einsum("kyx,z->kzyx", in_plane, self.slices[plane.start % len(self.slices)])


def _inliers(axis: ValueAxis) -> tuple[float, float]:
    """The range of the values that count in full, left open at an end without outliers."""
    (below, above), values = axis.outliers, axis.values[axis.inliers]
    return float(values[0]) if below else -np.inf, float(values[-1]) if above else np.inf


def _partial_outliers(plane: Block, axis: ValueAxis) -> tuple[Array, Array, Array, Array]:
    """The rows, columns, values and shares of the pixels that count in part.

    Far values pull hard on a surface. With the weight's square as their share, they enter evenly.
    """
    values, (low, high) = plane.values()[0], _inliers(axis)
    rows, columns = (np.isfinite(values) & ((values < low) | (values > high))).nonzero()
    outside = values[rows, columns].astype(float)
    weights = axis.weights_of(outside)
    some = weights > 0
    return rows[some], columns[some], outside[some], weights[some] ** 2


def _lit(plane: Block, ends: tuple[float, float]) -> tuple[Array, Lit]:
    """The kernels take stored values where a slope and an intercept are all that they need."""
    rescale = plane.rescale
    if rescale.is_linear and plane.pixels.dtype.char not in "eg":
        padding = rescale.padding or (1, 0)
        return plane.pixels[0], Lit(rescale.slope, rescale.intercept, *padding, *ends)
    return plane.values()[0].astype(float, copy=False), Lit(1, 0, 1, 0, *ends)

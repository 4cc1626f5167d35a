"""Gather what a picture of a result shows: one slice and the histograms, before and after."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from medhisteq.core.array_type import Array
from medhisteq.core.counting.counting_pass import count_values
from medhisteq.core.counting.units import in_hounsfield_units, with_modality
from medhisteq.core.counting.value_counts import ValueCounts
from medhisteq.core.errors import SettingsError
from medhisteq.core.pipeline import Pipeline
from medhisteq.core.selection import colour
from medhisteq.core.volume.layout import Layout
from medhisteq.core.volume.stack import Block, Stack

OUTLINE_COLOUR = "#ffd21f"
_TO_SCREEN = np.array([1, 1, -1])  # left, posterior and inferior go right or down


@dataclass(frozen=True)
class Side:
    layout: Layout
    histogram: ValueCounts  # of the whole volume; of its brightness, if in colour
    plane: Block
    limits: tuple[float, float]  # the values that show as the ends of the grey scale
    counted: Array | None = None  # the mask in this slice, if there is one

    def shades(self) -> tuple[Array, float]:
        """The slice as seen, from 0 (black) to 1, and a pixel's height over its width."""
        low, high = self.limits
        shades = np.clip((self.plane.values()[0] - low) / (high - low or 1), 0, 1)
        if self.layout.channels:
            shades = shades[..., :3] if self.layout.channels > 2 else shades[..., 0]
        shades = np.nan_to_num(1 - shades if self.layout.inverted else shades)
        return self._upright(shades)

    def mask(self) -> Array | None:
        """The counted pixels, turned as `shades` is."""
        return None if self.counted is None else self._upright(self.counted)[0]

    def _upright(self, shades: Array) -> tuple[Array, float]:
        geometry = self.layout.geometry
        if geometry is None:
            return shades, 1.0
        down, across = geometry.along_column * _TO_SCREEN, geometry.along_row * _TO_SCREEN
        if geometry.located:
            if np.abs(down).argmax() < np.abs(across).argmax():
                shades, down, across = shades.swapaxes(0, 1), across, down
            steps = [int(np.sign(axis[np.abs(axis).argmax()])) for axis in (down, across)]
            shades = shades[:: steps[0], :: steps[1]]
        return shades, float(np.linalg.norm(down) / np.linalg.norm(across))


@dataclass(frozen=True)
class Comparison:
    before: Side
    after: Side
    curve: tuple[Array, Array]  # modality values and their output values
    one_curve: bool  # if not, `curve` is the mean over the slice shown
    hounsfield: bool

    @classmethod
    def of(cls, pipeline: Pipeline, index: int | None = None) -> Self:
        """`index` chooses the slice, by default the middle one."""
        source, result, curves = pipeline.source, pipeline.equalized, pipeline.curves
        slices, model = source.layout.shape[1], pipeline.settings.color
        if index is not None and not 0 <= index < slices:
            raise SettingsError(f"--slice must be from 0 to {slices - 1}, not {index}")
        index = slices // 2 if index is None else index
        settings, results = pipeline.settings, pipeline.mapped
        before = _side(source, index, model)
        after = grey = _side(result if len(results) == 1 else results[0], index, model)
        if len(results) > 1:  # the histogram and the curve are the first window's
            after = _in_colour(grey, result, index)
        if not source.layout.channels and source.layout.window:
            level, width = source.layout.window
            before = replace(before, limits=(level - width / 2, level + width / 2))
        elif not source.layout.channels and len(before.histogram):
            before = replace(
                before, limits=(before.histogram.quantile(0.001), before.histogram.quantile(0.999))
            )
        if pipeline.grey.mask:
            before = replace(before, counted=pipeline.grey.mask(range(index, index + 1))[0])
        stated = (
            with_modality(source.layout, settings.modality) if settings.modality else source.layout
        )
        hounsfield = in_hounsfield_units(stated, before.histogram)
        by_value = not (settings.flatten or pipeline.selections[0].stack.layout.rescale(0).voi)
        if curves and settings.scope == "volume" and by_value:
            values = before.histogram.values
            outputs = curves.of_volume(values) / (1 if result.layout.depth else 65535)
            return cls(before, after, (values, outputs), True, hounsfield)
        return cls(before, after, _mean_curve(before, grey, model), False, hounsfield)

    def resized(self, pipeline: Pipeline) -> Self:
        """With the result's slice cropped and resized, if that is asked for."""
        if not (pipeline.settings.crop or pipeline.settings.size):
            return self
        stack, index = pipeline.result, self.after.plane.start
        plane = next(plane for plane in stack.each_plane() if plane.start == index)
        return replace(self, after=replace(self.after, layout=stack.layout, plane=plane))


def _grey(stack: Stack, model: str) -> Stack:
    return colour.brightness(stack, model) if stack.layout.channels else stack


def _side(stack: Stack, index: int, model: str) -> Side:
    layout = stack.layout
    plane = next(plane for plane in stack.each_plane() if plane.start == index)
    limits = (layout.depth.low, layout.depth.high) if layout.depth else (0, 1)
    return Side(
        layout, count_values(_grey(replace(stack, mask=None), model)).present, plane, limits
    )


def _in_colour(first: Side, result: Stack, index: int) -> Side:
    """The first three windows as red, green and blue."""
    plane = next(plane for plane in result.each_plane() if plane.start == index)
    rgb = np.full((*plane.pixels.shape[:-1], 3), first.limits[0], plane.pixels.dtype)
    rgb[..., : result.layout.channels] = plane.pixels[..., :3]
    return replace(
        first, layout=replace(result.layout, channels=3), plane=plane._replace(pixels=rgb)
    )


def _mean_curve(before: Side, after: Side, model: str) -> tuple[Array, Array]:
    def values(side: Side) -> Array:
        layout = replace(
            side.layout, shape=(1, 1, *side.layout.shape[2:]), rescales=(side.plane.rescale,)
        )
        return next(_grey(Stack.of(side.plane.pixels, layout), model).blocks()).values().ravel()

    inputs, outputs = values(before), values(after)
    real = np.isfinite(inputs)
    if not real.any():
        return np.empty(0), np.empty(0)
    counts, edges = np.histogram(inputs[real], 256)
    sums = [np.histogram(inputs[real], edges, weights=w[real])[0] for w in (inputs, outputs)]
    return sums[0][counts > 0] / counts[counts > 0], sums[1][counts > 0] / counts[counts > 0]

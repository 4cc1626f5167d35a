"""What the transforms share: channel-first arrays in, float32 in [0, 1] out."""

import copy
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, Self

import numpy as np

from medhisteq.api.reporting import public, warn
from medhisteq.core.array_type import Array
from medhisteq.core.errors import InputError, MedHistEqWarning, SettingsError
from medhisteq.core.options.subsets import TRANSFORM_OPTIONS
from medhisteq.core.options.traits import Trait
from medhisteq.core.pipeline import Pipeline
from medhisteq.core.settings import Settings
from medhisteq.core.threads import in_order, thread_pool
from medhisteq.core.volume.arrays import counted_pixels
from medhisteq.core.volume.geometry import Geometry
from medhisteq.core.volume.layout import HOUNSFIELD, Depth, Layout
from medhisteq.core.volume.stack import Block, Stack, array_mask
from medhisteq.inputs.references import load_references
from medhisteq.integrations.ranges import Draw, share
from medhisteq.integrations.stretch import stretch_ends, stretch_settings


class ChannelEqualizer:
    """Equalizes each channel with each window.

    With `columns_first`, slices lie along the last axis, as in NIfTI. Otherwise along the first.
    """

    @public
    def __init__(self, options: Mapping[str, Any], columns_first: bool = True) -> None:
        options = ({"method": "clahe"} if options.get("radius") else {}) | dict(options)
        self._strength, self._columns_first = share(options.pop("strength", 1)), columns_first
        self._settings = settings = Settings.from_options(options, TRANSFORM_OPTIONS, "a transform")
        self.windows, self.workers = len(settings.windows) or 1, settings.workers
        if self._strength < 1 and settings.has(Trait.LINEAR):
            raise SettingsError("strength cannot be combined with method='linear'; drop one")
        if settings.mask is not None and not settings.keyword("mask"):
            raise SettingsError(
                "a transform's mask is 'auto' or 'nonzero', or comes with each sample by its key"
            )
        if settings.header_window:
            raise SettingsError(
                "a transform sees no header; give the window by values or percentiles"
            )
        self._references = load_references(settings)
        # A patch may hold no air to prove its units by, so the caller's word is taken.
        quantity = self._references.fitted.quantity if self._references.fitted else None
        self._units = HOUNSFIELD if settings.ct_window else quantity.units if quantity else ""
        self._inverted = bool(quantity and quantity.inverted)
        self._displayed = settings.polarity == "displayed" or bool(
            settings.preset or (self._references.fitted and self._references.fitted.displayed)
        )
        if self._inverted and settings.polarity == "displayed":
            raise SettingsError(
                "the LUT was fitted on MONOCHROME1 as stored; fit it with polarity='displayed'"
            )
        if self._inverted:
            text = (
                "the LUT was fitted on MONOCHROME1 as stored, but ITK, which TorchIO and MONAI "
                "read with, inverts such files; for their images, fit with polarity='displayed'"
            )
            warn([MedHistEqWarning("lut-fitted-on-inverted", text)])

    @public
    def varied(self, draw: Draw) -> Self:
        """A copy with these options. It shares the LUT or the target that was loaded."""
        other, options = copy.copy(self), dict(draw)
        other._strength = options.pop("strength", self._strength)
        other._settings = replace(self._settings, **options)
        return other

    @public
    def __call__(
        self,
        image: Array,
        mask: Array | None,
        affine: Array | None,
        threads: int,
        inverted: bool = False,
        out: Array | None = None,
    ) -> Array:
        """`inverted` says that the reader left low values showing white."""
        if image.ndim not in (3, 4):
            raise InputError(
                f"expected a channel axis and 2 or 3 spatial axes, not shape {image.shape}"
            )
        if mask is not None:
            if self._settings.lut is not None and self._settings.background == "keep":
                raise SettingsError("a fitted LUT counts no pixels, so it takes no mask")
            mask = mask[None] if mask.ndim < image.ndim else mask
            mask = (
                mask
                if len(mask) == len(image)
                else np.broadcast_to(mask.any(0), (len(image), *mask.shape[1:]))
            )
            mask = counted_pixels(None, mask, image.shape)
        each = self.windows
        if out is None:  # in the same memory order
            out = np.empty_like(image, np.float32, shape=(len(image) * each, *image.shape[1:]))
        with thread_pool(self.workers or threads):
            for index, channel in enumerate(image):
                own = out[index * each : (index + 1) * each]
                self._equalize(
                    channel, None if mask is None else mask[index], affine, own, inverted
                )
        return out

    def _equalize(
        self, channel: Array, mask: Array | None, affine: Array | None, out: Array, inverted: bool
    ) -> None:
        settings = self._settings
        any_order = not (settings.is_spatial or settings.uses_slices)
        transposed = channel.flags.f_contiguous if any_order else self._columns_first

        def planes(array: Array) -> Array:
            ordered = array.T if transposed else array
            return ordered if ordered.ndim == 3 else ordered[None]

        pixels = planes(channel)
        rows, columns = pixels.shape[1:]
        geometry = None
        if settings.radius and affine is not None and np.shape(affine) == (3, 3):  # of a picture
            affine = np.insert(np.insert(affine, 2, 0, axis=0), 2, [0, 0, 1, 0], axis=1)
        if affine is not None and np.shape(affine) == (4, 4) and not any_order:
            geometry = Geometry.from_affine(affine, len(pixels))
        layout = Layout(
            (1, len(pixels), rows, columns),
            pixels.dtype,
            Depth.of(pixels.dtype),
            inverted=self._inverted or (inverted and self._displayed),
            units=self._units,
            geometry=geometry,
            columns_first=self._columns_first,
        )
        stack = Stack.of(pixels, layout)
        stack = stack if mask is None else stack.masked(array_mask(planes(mask)))
        self._blend(stack, pixels, [planes(one) for one in out])

    def _blend(self, stack: Stack, pixels: Array, targets: list[Array]) -> None:
        """The linear stretch at strength 0, the equalized image at 1, and a mix between."""
        references, strength = self._references, self._strength
        pipeline = Pipeline(stack, self._settings, references, depth=Depth(16))
        if strength > 0:
            _write(pipeline, pixels, targets)
        if strength == 1:
            return
        stretches = [np.empty_like(one) for one in targets] if strength else targets
        linear = stretch_settings(pipeline.settings, references)
        _write(Pipeline(stack, linear, depth=Depth(16)), pixels, stretches)
        low, high = stretch_ends(references, stack.layout)
        for target, stretch in zip(targets, stretches, strict=True):
            if (low, high) != (0, 1):
                stretch *= high - low
                stretch += low
            if strength:
                target -= stretch
                target *= strength
                target += stretch


def _write(pipeline: Pipeline, pixels: Array, targets: list[Array]) -> None:
    for result, target in zip(pipeline.mapped, targets, strict=True):
        _write_shares(result, pixels, target)
    warn(pipeline.warnings)


def _write_shares(result: Stack, pixels: Array, target: Array) -> None:
    """Scale the outputs to [0, 1], with NaN where `pixels` has it."""
    depth = result.layout.depth
    assert depth is not None

    def scale(block: Block) -> None:
        shares = target[block.start : block.span.stop]
        outputs = block.pixels - np.float32(depth.low) if depth.low else block.pixels
        np.divide(outputs, np.float32(depth.high - depth.low), out=shares)
        source = pixels[block.start : block.span.stop]
        if source.dtype.kind == "f" and np.isnan(source.min()):
            shares[np.isnan(source)] = np.nan

    for _ in in_order(scale, result.blocks()):
        pass

"""What the transforms share: channel-first arrays in, float32 in [0, 1] out."""

import copy
import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple, Self

import numpy as np

from medhisteq.api.preparing import POLARITY_UNKNOWN
from medhisteq.api.reporting import public, warn
from medhisteq.core.array_type import Array
from medhisteq.core.counting.units import FAT
from medhisteq.core.errors import InputError, MedHistEqWarning, SettingsError
from medhisteq.core.options.subsets import TRANSFORM_OPTIONS
from medhisteq.core.options.traits import Trait
from medhisteq.core.options.windows import HeaderWindow, bounds_of
from medhisteq.core.pipeline import Pipeline
from medhisteq.core.settings import Settings
from medhisteq.core.threads import in_order, thread_pool
from medhisteq.core.volume.arrays import counted_pixels
from medhisteq.core.volume.geometry import Geometry
from medhisteq.core.volume.layout import HOUNSFIELD, Depth, Layout, Polarity
from medhisteq.core.volume.stack import Block, Stack, array_mask
from medhisteq.inputs.references import load_references
from medhisteq.integrations.metadata import Metadata
from medhisteq.integrations.mistakes import channel_warnings, is_scaled, scaled_warning
from medhisteq.integrations.ranges import Draw, share
from medhisteq.integrations.stretch import stretch_ends, stretch_pipeline

LUT_FITTED_ON_INVERTED = MedHistEqWarning(
    "lut-fitted-on-inverted",
    "the LUT was fitted on MONOCHROME1 as stored, but ITK, which TorchIO and MONAI may read with, "
    "inverts such files; fit with polarity='displayed', and in MONAI load with medhisteq's Reader",
)


class Output(NamedTuple):
    pixels: Array
    metadata: Metadata


class ChannelEqualizer:
    """Equalizes each channel with each window.

    With `columns_first`, slices lie along the last axis, as in NIfTI. Otherwise along the first.
    """

    @public
    def __init__(
        self, options: Mapping[str, Any], columns_first: bool = True, reads_metadata: bool = False
    ) -> None:
        """If it `reads_metadata`, only a sample can tell whether a LUT's polarity suits it."""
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
        if HeaderWindow() in settings.windows:
            raise SettingsError(
                "a transform sees no header; give the window by values, percentiles or as 'auto'"
            )
        self._references = load_references(settings)
        fitted = self._references.fitted
        # A patch may hold no air to prove its units by, so the caller's word is taken.
        self._units = HOUNSFIELD if settings.ct_window else fitted.quantity.units if fitted else ""
        self.lut_is_inverted = bool(fitted and fitted.quantity.inverted)
        self.displayed = (
            settings.polarity == "displayed"
            or bool(
                (settings.preset and "polarity" not in options) or (fitted and fitted.displayed)
            )
            or settings.has_fixed_preset
        )
        if self.lut_is_inverted and settings.polarity == "displayed":
            raise SettingsError(
                "the LUT was fitted on MONOCHROME1 as stored; fit it with polarity='displayed'"
            )
        if self.lut_is_inverted and not reads_metadata:
            warn([LUT_FITTED_ON_INVERTED])

    def warn_of_bare_tensor(self) -> None:
        """For a sample that comes from no reader."""
        if self._settings.polarity == "displayed":
            warn([POLARITY_UNKNOWN])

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
        metadata: Metadata | None = None,
        out: Array | None = None,
    ) -> Output:
        """`metadata` is what a reader, or an earlier transform of ours, said of the values."""
        if image.ndim not in (3, 4):
            raise InputError(
                f"expected a channel axis and 2 or 3 spatial axes, not shape {image.shape}"
            )
        warn(channel_warnings(image.shape, self._columns_first))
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
        metadata = after = metadata or Metadata(inverted=self.lut_is_inverted)
        with thread_pool(self.workers or threads):
            for index, channel in enumerate(image):
                own = out[index * each : (index + 1) * each]
                counted = None if mask is None else mask[index]
                after = self._equalize(channel, counted, affine, own, metadata)
        return Output(out, after)

    def _equalize(
        self,
        channel: Array,
        mask: Array | None,
        affine: Array | None,
        out: Array,
        metadata: Metadata,
    ) -> Metadata:
        settings = self._settings
        any_order = not (settings.is_spatial or settings.uses_slices)
        transposed = channel.flags.f_contiguous if any_order else self._columns_first

        def planes(array: Array) -> Array:
            ordered = array.T if transposed else array
            return ordered if ordered.ndim == 3 else ordered[None]

        pixels = planes(channel)
        rows, columns = pixels.shape[1:]
        geometry, affine = None, affine if metadata.has_spacing else None
        if settings.radius and affine is not None and np.shape(affine) == (3, 3):  # of a picture
            affine = np.insert(np.insert(affine, 2, 0, axis=0), 2, [0, 0, 1, 0], axis=1)
        if affine is not None and np.shape(affine) == (4, 4) and not any_order:
            geometry = Geometry.from_affine(affine, len(pixels))
        layout = Layout(
            (1, len(pixels), rows, columns),
            pixels.dtype,
            Depth.of(pixels.dtype),
            geometry=geometry,
            columns_first=self._columns_first,
        )
        by_value = any(map(bounds_of, settings.windows)) or settings.lut is not None
        by_value |= settings.header_window and bool(metadata.window_width)
        mirrors_by_value = by_value and self.displayed and metadata.polarity.low_is_white
        stored, layout = self._checked(metadata, pixels).describe(pixels, layout, mirrors_by_value)
        stack = Stack.of(stored, layout)
        stack = stack if mask is None else stack.masked(array_mask(planes(mask)))
        if settings.keyword("mask") == "nonzero" and not pixels.any():  # a patch beside the body
            out[...] = 0
            return metadata.equalized(Polarity(), math.nan)
        pipeline = Pipeline(stack, settings, self._references, depth=Depth(16))
        self._blend(pipeline, pixels, [planes(one) for one in out])
        return self._described(pipeline.output.layout, out, metadata)

    def _checked(self, metadata: Metadata, pixels: Array) -> Metadata:
        """The metadata with the units that these pixels have, as other transforms update none."""
        settings, option = self._settings, self._needing_hounsfield()
        if settings.header_window and metadata.has_other_voi:
            text = (
                "its own VOI LUT, or its window for each slice, cannot follow it into a transform, "
                "so --window auto takes percentiles, unlike the command; give those as the window"
            )
            warn([MedHistEqWarning("option-not-applied", text)])
        uses_own_window = metadata.window_width and (settings.header_window or settings.preset)
        names_values = option or uses_own_window or metadata.units == HOUNSFIELD
        if names_values and not settings.rescale and _is_rescaled(pixels, metadata):
            warn([scaled_warning(option)] if option else [])
            return replace(metadata, modality="", units=self._units, window_width=0.0)
        if metadata.units == HOUNSFIELD:
            # Stated as CT, a patch without air would be refused for lacking a rescale intercept.
            return replace(metadata, modality="")
        is_open = not metadata.units and (
            metadata.modality in ("", "CT") or self._units != HOUNSFIELD
        )
        return replace(metadata, units=self._units) if is_open else metadata

    def _needing_hounsfield(self) -> str:
        """The option that names Hounsfield units, as a window that starts at fat or below does."""
        settings = self._settings
        ends = filter(None, map(bounds_of, settings.windows))
        if settings.ct_window or any(low <= FAT for low, _ in ends):
            return "the window"
        if self._units == HOUNSFIELD:
            return "the LUT"
        is_guided = settings.preset == "auto" or settings.mask_is_found
        return "--modality CT" if settings.modality == "CT" and is_guided else ""

    def _described(self, output: Layout, out: Array, metadata: Metadata) -> Metadata:
        """Several windows have bright values high, as in the command."""
        if self.windows > 1:
            if output.inverted:
                np.subtract(1, out, out=out)
            return metadata.equalized(Polarity(), math.nan)
        # The stretch keeps no value for padding alone.
        is_padded = output.padded and self._strength == 1
        return metadata.equalized(
            output.polarity, float(output.inverted) if is_padded else math.nan
        )

    def _blend(self, pipeline: Pipeline, pixels: Array, targets: list[Array]) -> None:
        """The linear stretch at strength 0, the equalized image at 1, and a mix between."""
        references, strength = self._references, self._strength
        if strength > 0:
            _write(pipeline, pixels, targets)
        if strength == 1:
            return
        stretches = [np.empty_like(one) for one in targets] if strength else targets
        _write(stretch_pipeline(pipeline), pixels, stretches)
        low, high = stretch_ends(references, pipeline.stored.layout)
        for target, stretch in zip(targets, stretches, strict=True):
            if (low, high) != (0, 1):
                stretch *= high - low
                stretch += low
            if strength:
                target -= stretch
                target *= strength
                target += stretch


def _is_rescaled(pixels: Array, metadata: Metadata) -> bool:
    """A file of floats or of 8 bits may look scaled as it is stored, and then its window holds."""
    keeps_window = metadata.window_width and metadata.units != HOUNSFIELD and metadata.bits <= 8
    return not keeps_window and is_scaled(pixels)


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

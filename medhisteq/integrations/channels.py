"""What the transforms share: channel-first arrays in, float32 in [0, 1] out."""

import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np

from medhisteq.core.array_type import Array
from medhisteq.core.equalization import Equalization
from medhisteq.core.errors import InputError, SettingsError
from medhisteq.core.options.settings import TRANSFORM_OPTIONS, Settings
from medhisteq.core.threads import in_order, thread_pool
from medhisteq.core.volume.arrays import counted_pixels
from medhisteq.core.volume.geometry import Geometry
from medhisteq.core.volume.layout import HOUNSFIELD, Depth, Layout
from medhisteq.core.volume.stack import Block, Stack, array_mask
from medhisteq.inputs.references import load_references


class ChannelEqualizer:
    """Equalizes each channel with each window. As in NIfTI, slices lie along the last axis."""

    def __init__(self, options: Mapping[str, Any]) -> None:
        self._settings = settings = Settings.from_options(options, TRANSFORM_OPTIONS, "a transform")
        if settings.mask is not None and not settings.keyword("mask"):
            raise SettingsError(
                "a transform's mask is 'auto', or comes with each sample by its key"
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
            warnings.warn(
                "the LUT was fitted on MONOCHROME1 as stored, but ITK, which TorchIO and MONAI "
                "read with, inverts such files; for their images, fit with polarity='displayed'",
                stacklevel=3,
            )

    def __call__(
        self,
        image: Array,
        mask: Array | None,
        affine: Array | None,
        threads: int,
        inverted: bool = False,
    ) -> Array:
        """`inverted` says that the reader left low values showing white."""
        if image.ndim not in (3, 4):
            raise InputError(
                f"expected a channel axis and 2 or 3 spatial axes, not shape {image.shape}"
            )
        if mask is not None:
            if self._settings.lut is not None:
                raise SettingsError("a fitted LUT counts no pixels, so it takes no mask")
            mask = mask[None] if mask.ndim < image.ndim else mask
            mask = (
                mask
                if len(mask) == len(image)
                else np.broadcast_to(mask.any(0), (len(image), *mask.shape[1:]))
            )
            mask = counted_pixels(None, mask, image.shape)
        each = len(self._settings.windows) or 1
        # In the same memory order.
        out = np.empty_like(image, np.float32, shape=(len(image) * each, *image.shape[1:]))
        with thread_pool(self._settings.workers or threads):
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
        any_order = (
            settings.method != "clahe"
            and settings.scope == "volume"
            and not (settings.flatten or settings.mask)
        )

        def planes(array: Array) -> Array:
            ordered = array if any_order and not channel.flags.f_contiguous else array.T
            return ordered if ordered.ndim == 3 else ordered[None]

        pixels = planes(channel)
        rows, columns = pixels.shape[1:]
        geometry = None
        if affine is not None and np.shape(affine) == (4, 4) and not any_order:
            geometry = Geometry.from_affine(affine, len(pixels))
        layout = Layout(
            (1, len(pixels), rows, columns),
            pixels.dtype,
            Depth.of(pixels.dtype),
            inverted=self._inverted or (inverted and self._displayed),
            units=self._units,
            geometry=geometry,
            columns_first=True,
        )
        stack = Stack.of(pixels, layout)
        stack = stack if mask is None else stack.masked(array_mask(planes(mask)))
        equalization = Equalization(stack, settings, self._references, Depth(16))
        for result, one in zip(equalization.results, out, strict=True):
            _write_shares(result, pixels, planes(one))
        for text in dict.fromkeys(equalization.warnings):
            warnings.warn(text, stacklevel=4)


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

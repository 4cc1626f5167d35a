"""See a NumPy array of any shape and strides as a stack."""

import math
from collections.abc import Iterator
from itertools import pairwise
from typing import Any

import numpy as np

from medhisteq.core.array_type import Array
from medhisteq.core.errors import InputError, MedHistEqWarning
from medhisteq.core.options.arguments import as_array
from medhisteq.core.settings import Settings
from medhisteq.core.volume.copying import contiguous
from medhisteq.core.volume.layout import Depth, Layout
from medhisteq.core.volume.stack import Stack, array_mask
from medhisteq.formats.base import OutputImage
from medhisteq.formats.in_memory_image import InMemoryImage

_MOST_CHANNELS = 4  # of a picture: colour and transparency


def wrap_array(
    image: Any, settings: Settings, channel_axis: int | None, keep_order: bool
) -> InMemoryImage:
    pixels = as_array(image)
    depth = Depth.of(pixels.dtype, settings.bits)
    if not pixels.size:
        raise InputError(f"the array is empty: its shape is {pixels.shape}")
    warnings = tuple(_axis_warnings(pixels, settings, channel_axis))
    masked = isinstance(image, np.ma.MaskedArray)
    if masked and depth and settings.bits:  # what lies under the mask may be anything
        pixels = np.where(
            np.ma.getmaskarray(image), pixels.clip(depth.low, depth.high), pixels
        ).astype(pixels.dtype)
    planes = _ArrayPlanes(pixels, settings, channel_axis, keep_order)
    visible: Any = ~np.ma.getmaskarray(image) if masked else None
    if visible is not None and channel_axis is not None:
        visible = visible.all(channel_axis)

    def rebuild(output_images: list[OutputImage]) -> Array:
        stack = output_images[0].stack
        shape = pixels.shape
        if settings.resizes:
            shape = planes.resized(shape, stack.layout.shape[2:])
        loaded = stack.load().astype(stack.layout.dtype, copy=False)
        if planes.channel_axis is not None and not stack.layout.channels:  # it was made grey
            shape = tuple(1 if i == planes.channel_axis else n for i, n in enumerate(shape))
            result = planes.restore(loaded[..., None], shape).squeeze(planes.channel_axis)
            return np.ma.MaskedArray(result, ~visible) if masked else np.ascontiguousarray(result)
        result = planes.restore(loaded, shape)
        result = result if result.flags.forc else contiguous(result)
        return np.ma.MaskedArray(result, _mask_for(result, image)) if masked else result

    stack = planes.stack(pixels, visible, depth)
    return InMemoryImage(
        [(None, stack)], rebuild, planes.grey_shape, lambda mask: [planes.cut_grey(mask)], warnings
    )


def _mask_for(result: Array, image: Any) -> Array:
    """A masked array's mask, for each of the windows that the result may have gained."""
    mask = np.ma.getmaskarray(image)
    return np.broadcast_to(
        mask[..., None] if result.ndim > mask.ndim else mask, result.shape
    ).copy()


class _ArrayPlanes:
    """One way to cut arrays of one shape into planes, for the image, its mask and its output."""

    def __init__(
        self, image: Array, settings: Settings, channel_axis: int | None, keep_order: bool
    ) -> None:
        axes = list(range(image.ndim))
        self.channel_axis = None if channel_axis is None else _axis(channel_axis, image.ndim)
        self.channels = 0
        if self.channel_axis is not None:
            self.channels = image.shape[axes.pop(self.channel_axis)]
        spatial = settings.is_spatial or settings.mask_is_found or settings.resizes
        if spatial and len(axes) not in (2, 3):
            raise InputError(
                "a local method, flatten, mask='auto', crop and size need 2 or 3 axes, and this "
                f"array has {len(axes)} axes; pass channel_axis for colour, or one time point at "
                "a time"
            )
        self.grey_shape = tuple(image.shape[axis] for axis in axes)
        self.sliced = len(axes) > 2
        if settings.axis is not None:
            first = _axis(settings.axis, image.ndim)
            if first == self.channel_axis or (spatial and len(axes) < 3):
                raise InputError(f"axis {settings.axis} does not cut this array into images")
            axes.insert(0, axes.pop(axes.index(first)))
            self.sliced = True
        elif settings.uses_slices and len(axes) == image.ndim and _is_one_picture(image.shape):
            axes.insert(0, axes.pop())
        elif not (keep_order or settings.is_spatial or settings.uses_slices):
            # The order of the pixels plays no part, so they are read as they lie in memory.
            axes.sort(key=lambda axis: -abs(image.strides[axis]))
        self.axes = axes if self.channel_axis is None else [*axes, self.channel_axis]
        shape = [image.shape[axis] for axis in axes]
        planes = shape.pop(0) if self.sliced else 1
        self.shape = (planes, math.prod(shape[:-1]), shape[-1] if shape else 1)

    def cut(self, array: Array) -> Array:
        """As (planes, rows, columns[, channels]): a view, unless over three axes forbid it."""
        channels = (self.channels,) if self.channels else ()
        return array.transpose(self.axes).reshape(*self.shape, *channels)

    def cut_grey(self, array: Array) -> Array:
        """Like `cut`, for an array without the channel axis."""
        if self.channel_axis is not None:
            array = np.expand_dims(array, self.channel_axis)
        return array.transpose(self.axes).reshape(self.shape)

    def stack(self, image: Array, counted: Array | None, depth: Depth | None) -> Stack:
        layout = Layout((1, *self.shape), image.dtype, depth, channels=self.channels)
        stack = Stack.of(self.cut(image), layout)
        mask = None if counted is None else array_mask(self.cut_grey(counted))
        return stack.masked(mask) if mask else stack

    def resized(self, shape: tuple[int, ...], plane: tuple[int, int]) -> tuple[int, ...]:
        """An array's `shape`, once its planes have this height and width."""
        lengths = dict(zip(self.axes[self.sliced :], plane, strict=False))
        return tuple(lengths.get(axis, length) for axis, length in enumerate(shape))

    def restore(self, planes: Array, shape: tuple[int, ...]) -> Array:
        """The reverse of `cut`, as a view. The channels of several windows come last."""
        order = sorted(range(len(self.axes)), key=self.axes.__getitem__)
        if planes.ndim == 5 and not self.channels:
            cut = planes.reshape([*(shape[axis] for axis in self.axes), planes.shape[-1]])
            return cut.transpose([*order, len(self.axes)])
        return planes.reshape([shape[axis] for axis in self.axes]).transpose(order)


def ends_in_channels(shape: tuple[int, ...]) -> bool:
    """Whether the last three axes look like a picture's rows, columns and channels."""
    return len(shape) > 2 and shape[-1] <= _MOST_CHANNELS < min(shape[-3:-1])


def _is_one_picture(shape: tuple[int, ...]) -> bool:
    """(rows, columns, 1), which as slices along axis 0 would be equalized row by row."""
    return shape[2:] == (1,) and ends_in_channels(shape)


def _axis_warnings(
    image: Array, settings: Settings, channel_axis: int | None
) -> Iterator[MedHistEqWarning]:
    """Warn if slices matter, and the first axis, the default, does not seem to hold them."""
    if image.ndim < 3 or settings.axis is not None or channel_axis is not None:
        return
    by_slice = settings.uses_slices
    if by_slice and _is_one_picture(image.shape):
        return
    has_channels = ends_in_channels(image.shape) and image.shape[-1] > 1
    if (by_slice or settings.is_spatial) and has_channels:
        slices = ", or axis to say where its slices lie" if by_slice else ""
        yield MedHistEqWarning(
            "array-looks-like-colour",
            f"an array of shape {image.shape} looks like a colour picture, but is taken as "
            f"{image.shape[0]} grey slices; pass channel_axis=-1{slices}",
        )
        return
    # An axis of length 1 has an arbitrary stride, and a broadcast one has none.
    steps = [abs(step) for step, n in zip(image.strides, image.shape, strict=True) if n > 1]
    first_is_fastest = image.shape[0] > 1 and all(0 < a < b for a, b in pairwise(steps))
    if by_slice and len(steps) > 2 and first_is_fastest:
        yield MedHistEqWarning(
            "array-in-fortran-order",
            "this array lies in Fortran order, as nibabel's do, whose slices are along axis 2, "
            "but it is cut along axis 0; pass axis=2, or axis=0 if that is meant",
        )


def _axis(axis: int, axes: int) -> int:
    if isinstance(axis, bool) or not isinstance(axis, int | np.integer) or not -axes <= axis < axes:
        raise InputError(f"there is no axis {axis} in an array of {axes} axes")
    return int(axis % axes)

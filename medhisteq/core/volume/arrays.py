"""See a NumPy array of any shape and strides as a stack."""

import math
from dataclasses import replace
from itertools import pairwise

import numpy as np
from numpy.typing import ArrayLike

from medhisteq.core.array_type import Array
from medhisteq.core.errors import InputError
from medhisteq.core.options.arguments import as_array
from medhisteq.core.settings import Settings
from medhisteq.core.volume.layout import Depth, Layout
from medhisteq.core.volume.stack import Stack, array_mask


class ArrayPlanes:
    """One way to cut arrays of one shape into planes, for the image, its mask and its output."""

    def __init__(
        self, image: Array, settings: Settings, channel_axis: int | None, keep_order: bool
    ) -> None:
        axes = list(range(image.ndim))
        self.channel_axis = None if channel_axis is None else _axis(channel_axis, image.ndim)
        self.channels = 0
        if self.channel_axis is not None:
            self.channels = image.shape[axes.pop(self.channel_axis)]
        spatial = settings.method == "clahe" or settings.flatten or settings.keyword("mask")
        if spatial and len(axes) not in (2, 3):
            raise InputError(
                f"CLAHE, flatten and mask='auto' need 2 or 3 axes, and this array has {len(axes)}; "
                "pass channel_axis for colour, or one time point at a time"
            )
        if settings.resizes and len(axes) not in (2, 3):
            raise InputError(
                "crop and size need an image or a stack of them, and this array has "
                f"{len(axes)} axes; pass channel_axis for colour, or one time point at a time"
            )
        self.grey_shape = tuple(image.shape[axis] for axis in axes)
        self.sliced = len(axes) > 2
        if settings.axis is not None:
            first = _axis(settings.axis, image.ndim)
            if first == self.channel_axis or ((spatial or settings.resizes) and len(axes) < 3):
                raise InputError(f"axis {settings.axis} does not cut this array into images")
            axes.insert(0, axes.pop(axes.index(first)))
            self.sliced = True
        elif settings.scope == "volume" and not (spatial or keep_order or settings.resizes):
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
        mask = None if counted is None else array_mask(self.cut_grey(counted))
        return replace(Stack.of(self.cut(image), layout), mask=mask)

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


def axis_warnings(image: Array, settings: Settings, channel_axis: int | None) -> tuple[str, ...]:
    """Where slices matter and the first axis, the default, does not seem to hold them."""
    if image.ndim < 3 or settings.axis is not None or channel_axis is not None:
        return ()
    by_slice = settings.scope == "slice" or settings.keyword("mask") or settings.resizes
    spatial = settings.method == "clahe" or settings.flatten
    if (by_slice or spatial) and image.shape[-1] in (3, 4) and min(image.shape[-3:-1]) > 4:
        slices = ", or axis to say where its slices lie" if by_slice else ""
        return (
            f"an array of shape {image.shape} looks like a colour picture, but is taken as "
            f"{image.shape[0]} grey slices; pass channel_axis=-1{slices}",
        )
    # An axis of length 1 has an arbitrary stride, and a broadcast one has none.
    steps = [abs(step) for step, n in zip(image.strides, image.shape, strict=True) if n > 1]
    first_is_fastest = image.shape[0] > 1 and all(0 < a < b for a, b in pairwise(steps))
    if by_slice and len(steps) > 2 and first_is_fastest:
        return (
            "this array lies in Fortran order, as nibabel's do, whose slices are along axis 2, "
            "but it is cut along axis 0; pass axis=2, or axis=0 if that is meant",
        )
    return ()


def _axis(axis: int, axes: int) -> int:
    if isinstance(axis, bool) or not isinstance(axis, int | np.integer) or not -axes <= axis < axes:
        raise InputError(f"there is no axis {axis} in an array of {axes} axes")
    return int(axis % axes)


def counted_pixels(image: object, mask: ArrayLike | None, shape: tuple[int, ...]) -> Array | None:
    """Where an array `mask` is non-zero and `image`, if a masked array, is not masked."""
    counted = None
    if mask is not None:
        counted = np.ma.filled(mask, 0) if np.ma.isMaskedArray(mask) else as_array(mask)
        if counted.shape != shape or counted.dtype.kind not in "biuf":
            raise InputError(
                f"the mask must be a boolean array of the image's shape, {shape}, "
                f"not {counted.dtype} of shape {counted.shape}"
            )
        counted = selected(counted)
    if isinstance(image, np.ma.MaskedArray):
        visible = ~np.ma.getmaskarray(image)
        counted = visible if counted is None else counted & visible
    return counted


def selected(values: Array) -> Array:
    return values if values.dtype == bool else (values != 0) & (values == values)

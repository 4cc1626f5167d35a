"""Cut a volume along another axis than the one it is stored along. This needs it in memory."""

from dataclasses import replace

import numpy as np

from medhisteq.core.array_type import Array
from medhisteq.core.errors import InputError
from medhisteq.core.volume.copying import contiguous, copy_into
from medhisteq.core.volume.geometry import Geometry
from medhisteq.core.volume.layout import Layout
from medhisteq.core.volume.stack import Stack, array_mask

TIME, SLICES = 0, 1


def stack_axis(layout: Layout, axis: int | None) -> int:
    """Which of (time, slices, rows, columns) the format's own axis number means."""
    if axis is None:
        return SLICES
    axes = [3, 2, 1] if layout.columns_first else [1, 2, 3]
    if layout.shape[0] > 1:
        axes.append(TIME)
    if not -len(axes) <= axis < len(axes):
        raise InputError(f"there is no axis {axis}: this image has axes 0 to {len(axes) - 1}")
    return axes[axis]


def resliced(stack: Stack, axis: int) -> Stack:
    """The stack whose planes are cuts across `axis`."""
    if len(stack.layout.rescales) > 1:
        stack = stack.as_values()
    layout = stack.layout

    def move_axis(whole: Array) -> Array:
        if axis == TIME:
            return whole.reshape(1, layout.shape[0], -1, layout.shape[3])
        return np.moveaxis(whole, axis, SLICES)

    whole = move_axis(stack.load() if stack.whole is None else stack.whole.reshape(layout.shape))
    times, slices, rows, columns = whole.shape
    geometry = None
    if layout.geometry and axis != TIME:
        sizes = list(layout.geometry.spacing)
        geometry = Geometry.from_spacing(slices, sizes.pop(axis - 1), *sizes)
    cut = replace(layout, shape=(times, slices, rows, columns), geometry=geometry, shutters=())
    result = Stack.of(whole.reshape(-1, rows, columns), cut)
    if stack.mask is None:
        return result
    mask = contiguous(move_axis(stack.mask(range(layout.planes)).reshape(layout.shape)))
    return replace(result, mask=array_mask(mask.reshape(-1, rows, columns)))


def resliced_back(stack: Stack, axis: int, layout: Layout) -> Stack:
    def planes() -> Array:
        whole = stack.load() if axis == TIME else np.moveaxis(stack.load(), SLICES, axis)
        return whole.reshape(-1, *layout.shape[2:])

    return Stack(
        layout, lambda: Stack.of(planes(), layout).read(), fill=lambda out: copy_into(out, planes())
    )

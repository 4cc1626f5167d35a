"""Copy arrays on all threads, and quickly even where their axes lie in another order."""

import numpy as np

from medhisteq.core import kernels
from medhisteq.core.array_type import Array
from medhisteq.core.threads import in_shares

TILE = 64  # the transposing kernel reads and writes runs of this many items
_SMALLEST_SHARE = 1 << 21  # items; for fewer, waiting for a busy thread takes longer


def contiguous(array: Array) -> Array:
    """As `np.ascontiguousarray`."""
    if array.flags.c_contiguous:
        return array
    result = np.empty(array.shape, array.dtype)
    copy_into(result, array)
    return result


def copy_into(target: Array, source: Array) -> None:
    """As `target[...] = source`, for arrays of one shape."""
    target, source = np.atleast_1d(target.squeeze(), source.squeeze())
    read, written = _adjacent_axis(source), _adjacent_axis(target)
    if read is None or written is None or read == written or target.dtype != source.dtype:
        in_shares(
            lambda part: np.copyto(target[part], source[part]),
            len(target),
            target.size,
            _SMALLEST_SHARE,
        )
        return
    bits = f"u{source.itemsize}"
    matrices = np.moveaxis(source.view(bits), (written, read), (-2, -1))
    turned = np.moveaxis(target.view(bits), (read, written), (-2, -1))
    if matrices.ndim == 2:
        matrices, turned = matrices[None], turned[None]
    for index in np.ndindex(matrices.shape[:-3]):
        _transpose(matrices[index], turned[index])


def _transpose(matrices: Array, out: Array) -> None:
    in_shares(lambda part: kernels.active.transpose(matrices[part], out[part]), len(out), out.size)


def _adjacent_axis(array: Array) -> int | None:
    """The axis whose items are neighbours in memory, if the kernel can take them."""
    if array.itemsize in (1, 2, 4, 8) and array.flags.aligned:
        for axis, (length, stride) in enumerate(zip(array.shape, array.strides, strict=True)):
            if stride == array.itemsize and length >= TILE // 8:
                return axis
    return None

"""The definition of the kernels for binary planes.

A plane is (rows, words) of uint64, and a word's highest bit is its first pixel. A run is three
int32: its row, its first column, and the column after its last.
"""

import numpy as np

from medhisteq.core.array_type import Array


def packed(pixels: Array) -> Array:
    """Booleans as words. The last word of a row is filled with zeros."""
    octets = np.packbits(pixels, axis=-1)
    if octets.shape[1] % 8 or not octets.flags.c_contiguous:
        whole = np.zeros((len(octets), -(-octets.shape[1] // 8) * 8), np.uint8)
        whole[:, : octets.shape[1]] = octets
        octets = whole
    return octets.view(">u8").astype(np.uint64)


def unpacked(bits: Array) -> Array:
    return np.unpackbits(bits.astype(">u8").view(np.uint8), axis=-1).view(bool)


def dilate(bits: Array, words: int, radius: int, out: Array) -> None:
    """Set every pixel within `radius` rows and columns of one that is set."""
    from scipy import ndimage

    out[...] = packed(ndimage.maximum_filter(unpacked(bits), 2 * radius + 1))


def find_runs(bits: Array, words: int, runs: Array) -> int:
    """Count the runs, and write the first of them, in reading order, until `runs` is full."""
    rows, columns = np.nonzero(np.diff(unpacked(bits), prepend=False, append=False))
    found = np.column_stack([rows[::2], columns[::2], columns[1::2]])
    runs[: len(found)] = found[: len(runs)]
    return len(found)


def label_runs(runs: Array, labels: Array, parts: Array) -> int:
    """Number the 4-connected parts from 0, in reading order, and return how many there are.

    `labels` gets each run's part, and `parts` each part's area, top, bottom, left and right.
    """
    from scipy import ndimage
    from skimage import measure

    if not len(runs):
        return 0
    painted = _painted(runs, runs[:, 0].max() + 1, runs[:, 2].max())
    image, found = measure.label(painted, connectivity=1, return_num=True)
    labels[:] = image[runs[:, 0], runs[:, 1]] - 1
    parts[:found, 0] = np.bincount(labels, runs[:, 2] - runs[:, 1])
    parts[:found, 1:] = [(y.start, y.stop, x.start, x.stop) for y, x in ndimage.find_objects(image)]
    return int(found)


def paint_runs(runs: Array, words: int, out: Array) -> None:
    """Set the pixels of these runs, which do not touch within a row."""
    out |= packed(_painted(runs, len(out), 64 * words))


def _painted(runs: Array, rows: int, columns: int) -> Array:
    changes = np.zeros((rows, columns + 1), bool)
    changes[runs[:, :1], runs[:, 1:]] = True
    return np.logical_xor.accumulate(changes, axis=1)[:, :-1]

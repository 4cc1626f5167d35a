"""Inputs made by integer arithmetic, so that they are the same under any NumPy on any platform.

The ramps have no outliers, no padding and no flat regions, and their masks reach every slice.
"""

import math
from pathlib import Path

import numpy as np

TEST_DATA = Path(__file__).parents[2] / "test_data"
CT, NIFTI = TEST_DATA / "ct", TEST_DATA / "chest.nii.gz"
SMALL, LARGE = (4, 24, 28), (10, 70, 83)


def _noise(shape, seed):
    """16 bits of SplitMix64. NumPy's generators promise no stream across versions."""
    state = np.arange(1, math.prod(shape) + 1, dtype=np.uint64) + np.uint64(seed << 32)
    state *= np.uint64(0x9E3779B97F4A7C15)
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):
        state = (state ^ (state >> np.uint64(shift))) * np.uint64(factor)
    return (state >> np.uint64(48)).astype(np.int64).reshape(shape)


def phantom(shape=LARGE, low=0, high=4095, dtype="uint16", seed=0):
    """A noisy ramp along every axis, with more dark pixels than bright ones."""
    grid = zip(np.indices(shape, np.int64), shape, strict=True)
    ramp = sum(index * 65536 // size for index, size in grid) // len(shape)
    level = (ramp + 3 * _noise(shape, seed)) // 4
    level = (level + level * level // 65536) // 2
    return (low + level * (high - low) // 65536).astype(dtype)


def hounsfield(shape=LARGE, seed=0):
    return phantom(shape, -1000, 1500, "int16", seed)


def colour(dtype="uint8", channels=3):
    planes = [phantom(SMALL[1:], 0, np.iinfo(dtype).max, dtype, seed) for seed in range(channels)]
    return np.stack(planes, axis=-1)


def fractions(dtype="float32"):
    return phantom(SMALL, -20000, 40000, dtype) / 64


def cylinder(shape=LARGE):
    rows, columns = shape[-2:]
    y, x = np.indices(shape, np.int64)[-2:]
    return (2 * y - rows) ** 2 + (2 * x - columns) ** 2 < (rows * 4 // 5) ** 2


def body(shape=(4, 32, 40)):
    """A CT of a trunk that lies off centre, with a lung, in noisy air."""
    y, x = np.indices(shape, np.int64)[-2:]
    trunk = 3 * (y - 14) ** 2 + 2 * (x - 22) ** 2 < 330
    lung = (y - 13) ** 2 + (x - 19) ** 2 < 14
    air, tissue = phantom(shape, -1020, -880, "int16"), phantom(shape, -250, 700, "int16", seed=1)
    return np.where(trunk & ~lung, tissue, air)


def radiograph(shape=(72, 60)):
    """A bright body with dark, direct exposure on both sides and above."""
    y, x = np.indices(shape, np.int64)
    inside = (y - 50) ** 2 + 4 * (x - 28) ** 2 < 1700
    return np.where(inside, phantom(shape, 900, 3800), phantom(shape, 100, 400, seed=1))

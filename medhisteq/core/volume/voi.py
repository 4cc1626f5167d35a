"""A file's own way from modality values to shades: its window or VOI LUT (DICOM PS3.3 C.11.2)."""

from dataclasses import dataclass, replace
from typing import Self, TypeAlias

import numpy as np

from medhisteq.core.array_type import Array

WHITE = 65535.0  # shades are floats from 0 to this
LINEAR, LINEAR_EXACT, SIGMOID = "LINEAR", "LINEAR_EXACT", "SIGMOID"


@dataclass(frozen=True)
class VoiWindow:
    center: float
    width: float
    function: str = LINEAR
    guess: str = ""  # a warning for whoever uses it

    @property
    def ends(self) -> tuple[float, float]:
        """The values at which a linear function reaches its first and its last shade."""
        low = self.center - self.width / 2
        return low, low + self.width - (self.function == LINEAR)

    @property
    def reach(self) -> tuple[float, float]:
        """The lowest and the highest shade."""
        return 0, WHITE

    def __call__(self, values: Array) -> Array:
        if self.function == SIGMOID:  # the logistic function, in a form that cannot overflow
            return WHITE / 2 * (1 + np.tanh(2 * (values - self.center) / self.width))
        low, high = self.ends
        if low == high:
            return WHITE * (values > low)
        return np.clip((values - low) * WHITE / (high - low), 0, WHITE)

    def mirrored(self, total: float) -> Self:
        """For values that were taken from `total`, with the shades mirrored too."""
        return replace(self, center=total - self.center + (self.function == LINEAR))


@dataclass(frozen=True)
class VoiTable:
    first: float  # the first value that is mapped
    entries: bytes  # uint16
    top: int  # the entry that stands for the last shade
    guess: str = ""

    @property
    def reach(self) -> tuple[float, float]:
        return float(self._shades().min()), float(self._shades().max())

    def __call__(self, values: Array) -> Array:
        shades = self._shades()
        # A whole value may have come out of its rescale a hair too low.
        places = np.nan_to_num(np.floor(values - self.first + 1e-6)).clip(0, len(shades) - 1)
        return shades[places.astype(np.int64)]

    def mirrored(self, total: float) -> Self:
        entries = self.top - np.frombuffer(self.entries, np.uint16)[::-1]
        return replace(self, first=total - self.first - len(entries) + 1, entries=entries.tobytes())

    def _shades(self) -> Array:
        return np.frombuffer(self.entries, np.uint16) * WHITE / self.top


Voi: TypeAlias = VoiWindow | VoiTable

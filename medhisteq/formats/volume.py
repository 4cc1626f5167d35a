"""A scan in memory."""

from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from medhisteq.core.array_type import Array
from medhisteq.core.errors import InputError
from medhisteq.core.volume.layout import Depth, Layout
from medhisteq.core.volume.stack import Stack


@dataclass(frozen=True, eq=False)
class Volume:
    """A scan's stored values, and what they mean. `read` returns one.

    Attributes
    ----------
    pixels : ndarray
        The stored values, as (slices, rows, columns) for every format. Time comes before these
        axes if there are several time points, and colour after them.
    """

    pixels: Array = field(repr=False)
    _layout: Layout = field(repr=False)
    _note: str = field(default="", repr=False)  # the provenance, if it was equalized in memory

    def __post_init__(self) -> None:
        if not isinstance(self.pixels, np.ndarray) or not isinstance(self._layout, Layout):
            raise InputError("a Volume comes from read, and its pixels are a NumPy array")

    @classmethod
    def _of(cls, stack: Stack, note: str = "") -> Self:
        pixels = stack.load()
        layout = replace(stack.layout, dtype=pixels.dtype, columns_first=False)
        return cls(pixels if len(pixels) > 1 else pixels[0], layout, note)

    def _stack(self) -> Stack:
        layout = self._layout
        same_planes = self.pixels.shape[-len(layout.plane_shape) :] == layout.plane_shape
        if (self.pixels.dtype, self.pixels.nbytes) != (
            layout.dtype,
            layout.nbytes,
        ) or not same_planes:
            raise InputError("a Volume's pixels cannot change their type or size; pass the array")
        return Stack.of(self.pixels.reshape(layout.planes, *layout.plane_shape), layout)

    @property
    def depth(self) -> Depth | None:
        """The stored depth: `bits`, `signed`, `low`, `high`. None for floats and wide integers."""
        return self._layout.depth

    @property
    def rescale(self) -> list[tuple[float, float]]:
        """Each slice's slope and intercept. `values` also applies a Modality LUT."""
        rescales = map(self._layout.rescale, range(self._layout.planes))
        return [(rescale.slope, rescale.intercept) for rescale in rescales]

    @property
    def modality(self) -> str:
        """Such as "CT"; empty if the file does not say."""
        return self._layout.modality

    @property
    def inverted(self) -> bool:
        """Whether low values show white, as in MONOCHROME1."""
        return self._layout.inverted

    @property
    def spacing(self) -> tuple[float, float, float] | None:
        """Millimetres between slices (on average), rows and columns."""
        return self._layout.geometry.spacing if self._layout.geometry else None

    @property
    def positions(self) -> Array | None:
        """The patient position (LPS, mm) of each slice's first pixel."""
        geometry = self._layout.geometry
        return geometry.origins.copy() if geometry and geometry.located else None

    @property
    def affine(self) -> Array | None:
        """From (column, row, slice, 1) to LPS millimetres. None if unplaced or unevenly spaced."""
        geometry = self._layout.geometry
        try:
            return geometry.affine() if geometry and geometry.located else None
        except InputError:
            return None

    def values(self) -> Array:
        """Modality values, such as Hounsfield units, as float64. Padding is NaN."""
        blocks = [block.values() for block in self._stack().blocks()]
        return np.concatenate(blocks, dtype=np.float64).reshape(self.pixels.shape)

    def __repr__(self) -> str:
        kind = " ".join(filter(None, (self.modality, str(self.depth or self.pixels.dtype))))
        return f"<Volume {' x '.join(map(str, self.pixels.shape))}, {kind}>"

"""What a volume's numbers mean: their shape, depth, rescale and padding."""

from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, Self, TypeVar

import numpy as np

from medhisteq.core.array_type import Array
from medhisteq.core.errors import InputError
from medhisteq.core.volume.geometry import Geometry
from medhisteq.core.volume.shutter import Shutter
from medhisteq.core.volume.voi import Voi

MOST_PLANE_PIXELS = 1 << 28
MOST_VOXELS = 1 << 36
HOUNSFIELD = "HU"
UNITLESS = "none"  # known to have no unit, as equalized values; "" means not stated
_T = TypeVar("_T")


@dataclass(frozen=True)
class Depth:
    """The integers that a pixel can hold.

    Attributes
    ----------
    bits : int
        How many bits are stored, such as 12.
    signed : bool
        Whether half of the values are negative.
    low, high : int
        The lowest and the highest value.
    """

    bits: int
    signed: bool = False

    @classmethod
    def of(cls, dtype: np.dtype[Any], bits: int | None = None) -> Self | None:
        """A type's depth: its width unless declared. Floats and wide integers have none."""
        if dtype.kind not in "iuf":
            raise InputError(f"pixels of type {dtype} cannot be equalized; use integers or floats")
        width = 8 * dtype.itemsize
        if bits is None:
            return cls(width, dtype.kind == "i") if dtype.kind != "f" and width <= 16 else None
        if dtype.kind == "f" or not 1 <= bits <= min(width, 16):
            raise InputError(f"bits={bits} does not fit pixels of type {dtype}; leave it out")
        return cls(bits, dtype.kind == "i")

    @property
    def low(self) -> int:
        return -(1 << self.bits - 1) if self.signed else 0

    @property
    def high(self) -> int:
        return self.low + (1 << self.bits) - 1

    @property
    def dtype(self) -> np.dtype[Any]:
        """The smallest type that holds this depth."""
        return np.dtype(f"{'i' if self.signed else 'u'}{1 if self.bits <= 8 else 2}")

    def check(self, lowest: int, highest: int) -> None:
        if lowest < self.low or highest > self.high:
            raise InputError(
                f"values from {lowest} to {highest} do not fit {self} "
                f"({self.low} to {self.high}); raise bits, or leave it out"
            )

    def __str__(self) -> str:
        return f"{self.bits}-bit {'signed' if self.signed else 'unsigned'}"


@dataclass(frozen=True)
class Rescale:
    """How a slice's stored values become modality values, and which of them are padding."""

    slope: float = 1.0
    intercept: float = 0.0
    padding: tuple[int, int] | None = None
    table: bytes | None = None  # a Modality LUT as uint16, whose entries the slope then acts on
    table_start: int = 0
    mirror: int | None = None  # a stored value is first taken from this one
    voi: Voi | None = None  # the modality values are last turned into its shades
    signed_table: bool = False  # the table's entries are int16

    def __call__(self, stored: Array) -> Array:
        values = self._modality_values(stored)
        return self.voi(values) if self.voi else values

    def _modality_values(self, stored: Array) -> Array:
        if self.mirror is not None:
            stored = self.mirror - stored.astype(np.float64)
        if self.table is not None:
            table = np.frombuffer(self.table, "i2" if self.signed_table else "u2").astype(
                np.float64
            )
            stored = table.take(stored.astype(np.int64) - self.table_start, mode="clip")
        if (self.slope, self.intercept) != (1, 0):
            return stored.astype(np.float64) * self.slope + self.intercept
        # float64 would merge neighbouring 64-bit integers.
        return stored if stored.itemsize == 8 else stored.astype(np.float64)

    @property
    def is_linear(self) -> bool:
        """Whether the slope and the intercept say it all."""
        return self.table is None and self.mirror is None and not self.voi

    @property
    def keeps_order(self) -> bool:
        return self.is_linear and self.slope > 0

    @property
    def changes_nothing(self) -> bool:
        return self is UNSCALED or self == UNSCALED

    def is_padding(self, stored: Array) -> Array:
        """Where there is no real pixel: declared padding, or NaN."""
        if self.padding is None:
            return stored != stored
        return (stored >= self.padding[0]) & (stored <= self.padding[1])


UNSCALED = Rescale()


class Polarity(NamedTuple):
    """What a header says about the end of the values that shows white."""

    inverted: bool = False  # MONOCHROME1, or TIFF's min-is-white
    presentation_shape: str = ""  # DICOM's IDENTITY or INVERSE, if stated

    @property
    def low_is_white(self) -> bool:
        return self.inverted or self.presentation_shape == "INVERSE"


@dataclass(frozen=True)
class Layout:
    """Everything about a volume but its pixels."""

    shape: tuple[int, int, int, int]  # time points, slices, rows, columns
    dtype: np.dtype[Any]
    depth: Depth | None
    rescales: tuple[Rescale, ...] = (UNSCALED,)  # one for all planes, or one for each
    channels: int = 0  # 0 when grey; otherwise planes have a last axis of this length
    inverted: bool = False  # low values show white
    modality: str = ""
    units: str = ""
    window: tuple[float, float] | None = None  # the scan's own level and width
    geometry: Geometry | None = None
    columns_first: bool = False  # the format counts its axes x, y, z
    shows_text: bool = False  # the pixels may hold burned-in patient data
    localizer: bool = False  # it was taken to plan the scan
    presentation_shape: str = ""  # see `Polarity`
    mirrored_from: Polarity | None = None  # the file's, once `as_displayed` has turned it
    vector: bool = False  # its time points are the components of a vector
    vois: tuple[Voi | None, ...] = ()  # DICOM's: one for all planes, or one for each
    shutters: tuple[Shutter, ...] = ()  # one for all planes, one for each, or none
    aspect_only: bool = False  # its pixel spacing gives their shape, but no millimetres
    windowed: bool = False  # each channel is a window, so none is transparency
    exact_counts: bool = field(default=False, compare=False)  # floats are not counted in bins

    @property
    def planes(self) -> int:
        return self.shape[0] * self.shape[1]

    @property
    def plane_shape(self) -> tuple[int, ...]:
        return (*self.shape[2:], self.channels) if self.channels else self.shape[2:]

    @property
    def size(self) -> int:
        return self.planes * self.shape[2] * self.shape[3]

    @property
    def nbytes(self) -> int:
        return self.size * (self.channels or 1) * self.dtype.itemsize

    @property
    def has_own_window(self) -> bool:
        """Whether its header says how to show it, by a window or a VOI LUT. Colour has neither."""
        return bool(self.window or any(self.vois)) and not self.channels

    @property
    def padded(self) -> bool:
        return any(rescale.padding for rescale in self.rescales)

    @property
    def polarity(self) -> Polarity:
        return Polarity(self.inverted, self.presentation_shape)

    def with_polarity(self, polarity: Polarity) -> Self:
        return replace(
            self, inverted=polarity.inverted, presentation_shape=polarity.presentation_shape
        )

    def rescale(self, plane: int) -> Rescale:
        return self.rescales[plane if len(self.rescales) > 1 else 0]


def shared_or_each(values: list[_T]) -> tuple[_T, ...]:
    """One value for all planes if theirs are equal, or else one for each."""
    return tuple(values[:1] if len(set(values)) == 1 else values)


def check_size(rows: int, columns: int, planes: int) -> None:
    if min(rows, columns, planes) < 1:
        raise InputError(f"its header gives an empty size, {columns} x {rows} x {planes}")
    if rows * columns > MOST_PLANE_PIXELS or rows * columns * planes > MOST_VOXELS:
        raise InputError(
            f"its header claims {columns:,} x {rows:,} x {planes:,} pixels, past the limit of "
            f"{MOST_PLANE_PIXELS:,} per slice and {MOST_VOXELS:,} per volume"
        )

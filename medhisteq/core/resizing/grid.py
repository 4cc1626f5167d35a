"""Where a source's pixels lie in a cropped and resized image."""

from dataclasses import dataclass, replace
from typing import NamedTuple, Self

from medhisteq.core.volume.layout import Layout


class Box(NamedTuple):
    """A rectangle of whole pixels."""

    top: int
    left: int
    rows: int
    columns: int

    @property
    def shape(self) -> tuple[int, int]:
        return self.rows, self.columns

    @property
    def slices(self) -> tuple[slice, slice]:
        return slice(self.top, self.top + self.rows), slice(self.left, self.left + self.columns)


@dataclass(frozen=True)
class OutputGrid:
    """`crop` of the source fills `filled` of an output of this `shape`. The rest is black.

    A position in the output is `scale * position + offset`, down and across. Positions are
    measured from the image's top left corner, so the first pixel's centre is at (0.5, 0.5).
    """

    crop: Box
    filled: Box
    shape: tuple[int, int]
    moved_slices: int = 0  # how many a label map has, if it was first moved onto its image's voxels

    @classmethod
    def of(cls, source: Layout, crop: Box | None, size: int | tuple[int, int] | None) -> Self:
        """`size` is the longer side, or the height and width to fit inside."""
        crop = crop or Box(0, 0, *source.shape[2:])
        if size is None:
            return cls(crop, Box(0, 0, *crop.shape), crop.shape)
        down, across = source.geometry.spacing[1:] if source.geometry else (1, 1)
        tall, wide = crop.rows * down, crop.columns * across
        height, width = (size, size) if isinstance(size, int) else size
        per_mm = min(height / tall, width / wide)
        rows, columns = max(1, round(tall * per_mm)), max(1, round(wide * per_mm))
        if isinstance(size, int):
            height, width = rows, columns
        filled = Box((height - rows) // 2, (width - columns) // 2, rows, columns)
        return cls(crop, filled, (height, width))

    @classmethod
    def from_numbers(cls, numbers: tuple[int, ...]) -> Self:
        return cls(Box(*numbers[:4]), Box(*numbers[4:8]), (numbers[8], numbers[9]), *numbers[10:])

    @property
    def numbers(self) -> tuple[int, ...]:
        """As the manifest keeps it."""
        return (*self.crop, *self.filled, *self.shape, *filter(None, [self.moved_slices]))

    @property
    def scale(self) -> tuple[float, float]:
        return self.filled.rows / self.crop.rows, self.filled.columns / self.crop.columns

    @property
    def offset(self) -> tuple[float, float]:
        down, across = self.scale
        return self.filled.top - self.crop.top * down, self.filled.left - self.crop.left * across

    def layout(self, source: Layout) -> Layout:
        """`source` on this grid, with a spacing and positions that are true of it."""
        geometry = source.geometry
        if geometry:
            down, across = geometry.along_column, geometry.along_row
            # The first new pixel's centre, in old pixels from the first old one's.
            y, x = ((0.5 - o) / s - 0.5 for o, s in zip(self.offset, self.scale, strict=True))
            geometry = replace(
                geometry,
                origins=geometry.origins + y * down + x * across,
                along_column=down / self.scale[0],
                along_row=across / self.scale[1],
                alternative=None,
            )
        return replace(source, shape=(*source.shape[:2], *self.shape), geometry=geometry)

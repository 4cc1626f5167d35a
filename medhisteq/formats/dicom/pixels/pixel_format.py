"""How a DICOM file stores its pixels."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from medhisteq.core.errors import InputError, UnsuitedImageError
from medhisteq.core.volume.layout import Depth, Polarity
from medhisteq.formats.dicom.header import Header
from medhisteq.formats.dicom.polarity import polarity_of

PALETTE = "PALETTE COLOR"
_GREY = ("MONOCHROME1", "MONOCHROME2")


@dataclass(frozen=True, slots=True)
class PixelFormat:
    rows: int
    columns: int
    samples: int
    photometric: str
    allocated: int
    stored: int
    high_bit: int
    signed: bool
    planar: bool
    polarity: Polarity

    @classmethod
    def of(cls, header: Header) -> Self:
        def whole(keyword: str, default: int = 0) -> int:
            value = int(header.number(keyword, default, needed=True))
            if not value and keyword in ("Rows", "Columns", "BitsAllocated"):
                raise InputError(f"it has no {keyword}, so its pixels cannot be interpreted")
            return value

        allocated, samples = whole("BitsAllocated"), whole("SamplesPerPixel", 1)
        stored = whole("BitsStored", allocated)
        photometric = header.text("PhotometricInterpretation").upper()
        if allocated == 1:
            raise UnsuitedImageError("a 1-bit image has no grey levels to equalize")
        if allocated not in (8, 16, 32) or not 1 < stored <= allocated:
            raise InputError(f"{stored} bits stored in {allocated} allocated is not supported")
        coloured = photometric == "RGB" or photometric.startswith("YBR")
        if samples != (3 if coloured else 1) or not (coloured or photometric in (*_GREY, PALETTE)):
            raise InputError(
                f"Photometric Interpretation {photometric[:20]!r} with {samples} samples per pixel "
                "is not supported"
            )
        if whole("PixelRepresentation") > 1:
            raise InputError("its Pixel Representation is neither signed nor unsigned")
        high_bit = int(header.number("HighBit", stored - 1))
        return cls(
            whole("Rows"),
            whole("Columns"),
            samples,
            photometric,
            allocated,
            stored,
            high_bit if stored <= high_bit < allocated else stored - 1,
            bool(whole("PixelRepresentation")),
            samples > 1 and bool(header.number("PlanarConfiguration")),
            polarity_of(header),
        )

    @property
    def grey(self) -> bool:
        return self.photometric in _GREY

    @property
    def word(self) -> np.dtype[Any]:
        """The type of one stored sample."""
        return np.dtype(f"{'i' if self.signed else 'u'}{self.allocated // 8}")

    @property
    def dtype(self) -> np.dtype[Any]:
        """The type of a decoded sample. A palette gives 8-bit RGB."""
        return np.dtype(np.uint8) if self.photometric == PALETTE else self.word

    @property
    def depth(self) -> Depth | None:
        if self.photometric == PALETTE:
            return Depth(8)
        return Depth(self.stored, self.signed) if self.stored <= 16 else None

    @property
    def shape(self) -> tuple[int, ...]:
        return (self.rows, self.columns, self.samples)[: 2 + (self.samples > 1)]

    @property
    def frame_bytes(self) -> int:
        """The size of an uncompressed frame."""
        samples = 2 if self.photometric.endswith("_422") else self.samples
        return self.rows * self.columns * samples * self.allocated // 8

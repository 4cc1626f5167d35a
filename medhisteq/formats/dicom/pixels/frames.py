"""Read one frame's stored values."""

import sys
from typing import BinaryIO

import numpy as np

from medhisteq.core.array_type import Array
from medhisteq.core.errors import InputError
from medhisteq.formats.dicom.frame_facts import Frame
from medhisteq.formats.dicom.instance import Instance
from medhisteq.formats.dicom.pixels import codecs
from medhisteq.formats.dicom.pixels.pixel_format import PixelFormat

# BT.601, from Y, Cb and Cr to R, G and B (PS3.3 C.7.6.3.1.2).
_TO_RGB = np.array([[1, 0, 1.402], [1, -0.344136, -0.714136], [1, 1.772, 0]])
_PARTIAL_TO_FULL = np.array([255 / 219, 255 / 224, 255 / 224])


def read_words(file: BinaryIO, instance: Instance, frame: Frame) -> codecs.Decoded:
    """A frame's samples as the file holds them, unused bits and all."""
    format = instance.format
    if instance.compressed:
        parts = []
        for offset, length in frame.extents:
            file.seek(offset)
            parts.append(file.read(length))
        return codecs.decode(b"".join(parts), instance.syntax, format)
    (offset, length), skipped = frame.extents[0], 0
    in_swapped_pairs = instance.swapped and format.allocated == 8
    if in_swapped_pairs:
        skipped = frame.place * length % 2
    data = np.empty(length + skipped + (in_swapped_pairs and (length + skipped) % 2), np.uint8)
    file.seek(offset - skipped)
    if file.readinto(data.data) < length:  # type: ignore[attr-defined]
        raise EOFError("it ends before its last pixel")
    if in_swapped_pairs:
        data = data.view(np.uint16).byteswap().view(np.uint8)[skipped:][:length]
    words: Array = data.view(f"{'>' if instance.swapped else '<'}u{format.allocated // 8}")
    words = words.astype(words.dtype.newbyteorder("="), copy=False)
    if format.photometric.endswith("_422"):
        words = words.reshape(-1, 4)[:, [0, 2, 3, 1, 2, 3]]
    elif format.planar:
        words = words.reshape(3, -1).T
    return codecs.Decoded(
        words.reshape(format.shape), format.stored, "YBR" in format.photometric, True
    )


def read_frame(file: BinaryIO, instance: Instance, frame: Frame) -> Array:
    """Stored values for a grey frame, and RGB for any other."""
    format, decoded = instance.format, read_words(file, instance, frame)
    if decoded.whole_words:
        values = _from_words(decoded.samples, decoded.precision, format)
    else:
        values = _from_codestream(decoded, format, instance.syntax in codecs.LOSSY_METHODS)
    if instance.palette:
        first, colours = instance.palette
        return (
            np.frombuffer(colours, np.uint8)
            .reshape(-1, 3)
            .take(values.astype(np.int32) - first, 0, mode="clip")
        )
    return _to_rgb(values, format) if decoded.is_ybr else values


def read_frame_into(out: Array, file: BinaryIO, instance: Instance, frame: Frame) -> None:
    """Like `read_frame`. Grey words that need only masking go straight to the contiguous `out`."""
    format = instance.format
    as_used = format.grey and format.high_bit + 1 == format.stored and out.dtype == format.word
    if instance.compressed or instance.swapped or not as_used or sys.byteorder == "big":
        out[...] = read_frame(file, instance, frame)
        return
    file.seek(frame.extents[0].offset)
    _fill(out, file)
    _extended(out, format.stored)


def _fill(data: Array, file: BinaryIO) -> None:
    if file.readinto(data.data.cast("B")) < data.nbytes:  # type: ignore[attr-defined]
        raise EOFError("it ends before its last pixel")


def _from_words(words: Array, precision: int, format: PixelFormat) -> Array:
    words = words.astype(f"u{format.allocated // 8}", copy=False)
    if shift := format.high_bit + 1 - format.stored:
        if (words & (1 << shift) - 1).any() and not (words >> format.stored).any():
            raise InputError(
                f"High Bit is {format.high_bit}, but the values lie in the lowest "
                f"{format.stored} bits; correct High Bit or Bits Stored"
            )
        words = words >> shift
    narrow = (
        format.signed
        and precision < format.stored
        and _holds_negatives(words, precision, usually=False)
    )
    return _extended(words.view(format.word), precision if narrow else format.stored)


def _from_codestream(decoded: codecs.Decoded, format: PixelFormat, lossy: bool) -> Array:
    """Here the codestream and the header both state a depth, and they may disagree."""
    samples, stored = decoded.samples, format.stored
    low = -(1 << stored - 1) if format.signed else 0
    high = low + (1 << stored) - 1
    narrow = format.signed and samples.dtype.kind == "u" and decoded.precision < stored
    if narrow and not _holds_negatives(samples, decoded.precision, usually=True):
        return samples.astype(format.word)
    if (samples.dtype.kind == "i") != format.signed:
        # The encoder was handed the bit patterns under the wrong sign.
        samples = _extended(
            samples.view(f"{format.word.kind}{samples.itemsize}"), decoded.precision
        )
    lowest, highest = int(samples.min()), int(samples.max())
    if low <= lowest and highest <= high:
        return samples.astype(format.word, copy=False)
    if (
        format.signed
        and decoded.samples.dtype.kind == "u"
        and lowest >= 0
        and highest < 1 << stored
    ):
        return _extended(samples.astype(format.word), stored)
    if lossy and max(low - lowest, highest - high) < (high - low) // 4:  # ringing
        return samples.astype(np.int64).clip(low, high).astype(format.word)
    raise InputError(
        f"its compressed pixels run from {lowest} to {highest}, which the header's {stored} "
        "Bits Stored cannot hold; correct Bits Stored"
    )


def _holds_negatives(samples: Array, precision: int, usually: bool) -> bool:
    """Whether the top bit of a codestream with fewer bits than its signed header is a sign.

    Encoders do it both ways. Read the wrong way, neighbouring pixels leap by most of the range.
    Where the image does not tell, the answer is what readers of that codec `usually` assume.
    """
    half, plain = 1 << precision - 1, samples.astype(np.int32)
    crossing = (plain[:, 1:] >= half) != (plain[:, :-1] >= half)
    leaps = np.abs(np.diff(plain, axis=1))[crossing] > half
    return bool(leaps.mean() > (0.1 if usually else 0.9)) if len(leaps) else usually


def _extended(values: Array, bits: int) -> Array:
    """Mask off the bits above `bits`, or fill them with the sign."""
    if (unused := 8 * values.itemsize - bits) > 0:
        if values.dtype.kind == "u":
            values &= (1 << bits) - 1
        else:
            values <<= unused
            values >>= unused
    return values


def _to_rgb(ybr: Array, format: PixelFormat) -> Array:
    middle = 1 << format.stored - 1
    centred = ybr - np.array([0.0, middle, middle])
    if "PARTIAL" in format.photometric:
        centred = (centred - [middle / 8, 0, 0]) * _PARTIAL_TO_FULL
    rgb = np.einsum("rcj,ij->rci", centred, _TO_RGB)
    return np.floor(rgb + 0.5).clip(0, 2 * middle - 1).astype(format.word)

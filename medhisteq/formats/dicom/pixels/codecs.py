"""Compressed frames to pixels and back, through imagecodecs."""

import struct
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from medhisteq.core.array_type import Array
from medhisteq.core.errors import InputError
from medhisteq.core.volume.layout import Depth
from medhisteq.formats.dicom import syntaxes
from medhisteq.formats.dicom.dictionary import uid_name
from medhisteq.formats.dicom.pixels.codestreams import FRAME_STARTS, J2K_START
from medhisteq.formats.dicom.pixels.pixel_format import PixelFormat

_PREFIX = "1.2.840.10008.1.2."
_JPEG = [f"{_PREFIX}4.{number}" for number in (50, 51, 53, 55, 57, 70)]
_JPEG_LS = [f"{_PREFIX}4.{number}" for number in (80, 81)]
_JPEG_2000 = [f"{_PREFIX}4.{number}" for number in (90, 91, 201, 202, 203)]

COMPRESSED = (syntaxes.RLE, *_JPEG, *_JPEG_LS, *_JPEG_2000)
ALWAYS_LOSSY = tuple(_JPEG[:4])
LOSSY_METHODS = {
    **dict.fromkeys(ALWAYS_LOSSY, "ISO_10918_1"),
    _JPEG_LS[1]: "ISO_14495_1",
    _JPEG_2000[1]: "ISO_15444_1",
    _JPEG_2000[4]: "ISO_15444_15",
}
OUTPUT_SYNTAXES = {
    "rle": syntaxes.RLE,
    "jpegls": syntaxes.JPEG_LS_LOSSLESS,
    "j2k": syntaxes.JPEG_2000_LOSSLESS,
}

_LOSSLESS, _JPEG_LS_FRAME = 0xC3, 0xF7
_FRAME_HEADERS = (0xC0, 0xC1, 0xC2, _LOSSLESS, 0xC9, 0xCA, 0xCB, _JPEG_LS_FRAME)


class Decoded(NamedTuple):
    samples: Array
    precision: int
    is_ybr: bool
    whole_words: bool  # bits above Bits Stored may be garbage, as in uncompressed files


def check_supported(syntax: str) -> None:
    if syntax not in COMPRESSED:
        name = uid_name(syntax) or syntax[:64] or "not stated"
        raise InputError(
            f"its pixels are compressed in a transfer syntax that is not supported ({name})"
        )


def decode(data: bytes, syntax: str, format: PixelFormat) -> Decoded:
    import imagecodecs

    is_ybr = format.photometric.startswith(("YBR_FULL", "YBR_PARTIAL"))
    if syntax == syntaxes.RLE:
        return Decoded(_decode_rle(data, format), format.stored, is_ybr, True)
    # libjpeg would paint the missing part grey and carry on.
    if b"\xff\xd9" not in data.rstrip(b"\0")[-64:]:
        raise EOFError("a compressed frame has no end mark")
    if not data.startswith(FRAME_STARTS[0]):
        precision, transformed = _j2k_header(data, format)
        samples = imagecodecs.jpeg2k_decode(data, planar=False, numthreads=1)
        return Decoded(samples, precision, is_ybr and not transformed, False)
    marker, precision, hints = _jpeg_header(data, format)
    if marker == _JPEG_LS_FRAME:
        samples = imagecodecs.jpegls_decode(data)
        if samples.shape != format.shape:
            samples = np.moveaxis(samples, 0, -1)
        return Decoded(samples, precision, is_ybr, False)
    # Naming one colour space for both sides stops libjpeg from guessing a conversion.
    space = "RGB" if format.samples > 1 else "GRAYSCALE"
    samples = imagecodecs.jpeg8_decode(data, colorspace=space, outcolorspace=space)
    is_ybr = (
        format.samples > 1
        and "rgb" not in hints
        and (is_ybr or ("ybr" in hints and marker != _LOSSLESS))
    )
    return Decoded(samples, precision, is_ybr, marker == _LOSSLESS)


def _check_matches(rows: int, columns: int, samples: int, format: PixelFormat) -> None:
    """Before decoding, since the codec allocates whatever the codestream claims."""
    if (rows, columns, samples) != (format.rows, format.columns, format.samples):
        raise InputError(
            f"a compressed frame has {columns} x {rows} x {samples} samples, but the header says "
            f"{format.columns} x {format.rows} x {format.samples}"
        )


def _j2k_header(data: bytes, format: PixelFormat) -> tuple[int, bool]:
    """The precision, and whether the codec will undo a colour transform."""
    at = data.index(J2K_START) + 2
    right, bottom, left, top, *_, samples, depth = struct.unpack_from(">8IHB", data, at + 6)
    _check_matches(bottom - top, right - left, samples, format)
    while data[at + 1] != 0x52:  # the coding style
        at += 2 + struct.unpack_from(">H", data, at + 2)[0]
    return (depth & 0x7F) + 1, bool(data[at + 8])


def _jpeg_header(data: bytes, format: PixelFormat) -> tuple[int, int, set[str]]:
    """The kind of frame, its precision, and what the codestream says of its colour space."""
    at, hints = 2, set()
    while data[at + 1] not in _FRAME_HEADERS:
        if data[at + 1] == 0xFF:  # a fill byte
            at += 1
            continue
        end = at + 2 + struct.unpack_from(">H", data, at + 2)[0]
        segment, at = data[at + 4 : end], end
        if segment.startswith(b"JFIF"):
            hints.add("ybr")
        elif segment.startswith(b"Adobe") and len(segment) >= 12:  # some lack the transform
            hints.add("ybr" if segment[11] else "rgb")
    precision, rows, columns, samples = struct.unpack_from(">BHHB", data, at + 4)
    _check_matches(rows, columns, samples, format)
    if data[at + 10 : at + 10 + 3 * samples : 3].upper() == b"RGB":
        hints.add("rgb")
    return data[at + 1], precision, hints


def _decode_rle(data: bytes, format: PixelFormat) -> Array:
    """Each segment holds one byte of one sample, the most significant first (PS3.5 annex G)."""
    import imagecodecs

    count, *starts = struct.unpack_from("<16I", data)
    width, size = format.allocated // 8, format.rows * format.columns
    if count != format.samples * width or len(data) * 64 < size * count:
        raise ValueError("an RLE frame does not match the header")
    words = np.empty((size, format.samples, width), np.uint8)
    for index, (start, end) in enumerate(
        zip(starts[:count], [*starts[1:count], len(data)], strict=True)
    ):
        # A segment may end in a byte of padding, which reads as an unfinished run.
        try:
            plain = imagecodecs.packbits_decode(data[start:end])
        except RuntimeError:
            plain = imagecodecs.packbits_decode(data[start : end - 1])
        if len(plain) < size:
            raise EOFError("an RLE segment ends early")
        words[:, index // width, width - 1 - index % width] = np.frombuffer(plain, np.uint8, size)
    return words.view(f"<u{width}").reshape(format.shape)


def is_reversible(data: bytes) -> bool:
    """Whether a frame starts as JPEG 2000 with the 5/3 wavelet, or JPEG-LS with no tolerance."""
    is_j2k = not data.startswith(FRAME_STARTS[0])
    at, wanted = (data.find(J2K_START) + 2, 0x52) if is_j2k else (2, 0xDA)
    with suppress(IndexError, struct.error):
        while data[at + 1] != wanted:  # the coding style, or the start of the scan
            at += 2 + struct.unpack_from(">H", data, at + 2)[0]
        return data[at + 13] == 1 if is_j2k else data[at + 5 + 2 * data[at + 4]] == 0
    return False


def encode(pixels: Array, method: str, depth: Depth | None, photometric: str) -> bytes:
    """One frame, losslessly, padded to an even length."""
    import imagecodecs

    data: Any
    if method == "rle":
        data = _encode_rle(pixels)
    elif pixels.itemsize > 2 or depth is None:
        raise InputError(f"{method} cannot hold 32-bit pixels; use --compress rle or --out-bits 16")
    elif method == "jpegls":
        data = _encode_jpegls(pixels)
    else:
        levels = min(6, min(pixels.shape[:2]).bit_length())
        data = imagecodecs.jpeg2k_encode(
            pixels.astype(depth.dtype, copy=False),  # from words, it never writes 8 bits or fewer
            codecformat="J2K",
            bitspersample=depth.bits,
            reversible=True,
            mct=photometric == "YBR_RCT",
            planar=False,
            resolutions=levels,
            numthreads=1,
        )
    return bytes(data) + bytes(len(data) % 2)


def _encode_jpegls(pixels: Array) -> bytes:
    import imagecodecs

    # Equalized noise can come out larger than it went in.
    data = imagecodecs.jpegls_encode(
        pixels.view(f"u{pixels.itemsize}"), out=2 * pixels.nbytes + 4096
    )
    # DICOM has no place for the SPIFF header that comes before the frame's own.
    at = 2
    while data[at + 1] != _JPEG_LS_FRAME:
        at += 2 + struct.unpack_from(">H", data, at + 2)[0]
    return b"\xff\xd8" + bytes(data[at:])


def _encode_rle(pixels: Array) -> bytes:
    import imagecodecs

    big_endian = pixels.astype(pixels.dtype.newbyteorder(">"))
    planes = np.moveaxis(big_endian.view(np.uint8).reshape(*pixels.shape[:2], -1), -1, 0)
    segments = [imagecodecs.packbits_encode(np.ascontiguousarray(p), axis=-1) for p in planes]
    segments = [segment + bytes(len(segment) % 2) for segment in segments]
    starts = 64 + np.cumsum([0, *map(len, segments[:-1])])
    return struct.pack("<16I", len(segments), *starts, *[0] * (15 - len(segments))) + b"".join(
        segments
    )

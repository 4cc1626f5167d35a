"""Tell a compressed frame's transfer syntax by its bytes, where the file does not state it."""

import struct
from contextlib import suppress

from medhisteq.formats.dicom import syntaxes

J2K_START = b"\xff\x4f\xff\x51"
FRAME_STARTS = (b"\xff\xd8\xff", J2K_START, b"\0\0\0\x0cjP")
UNCOMPRESSED = (
    "",
    syntaxes.IMPLICIT,
    syntaxes.EXPLICIT,
    syntaxes.DEFLATED,
    syntaxes.BIG_ENDIAN,
)
_START_OF_SCAN, _CODING_STYLE, _HIGH_THROUGHPUT = 0xDA, 0x52, 0x40


def syntax_of(data: bytes) -> str:
    """Empty if the bytes are of no known kind."""
    with suppress(IndexError, ValueError, struct.error):
        if data.startswith(FRAME_STARTS[0]):
            return _jpeg_syntax(_segments(data, 2, _START_OF_SCAN))
        if data.startswith(FRAME_STARTS):
            segments = _segments(data, data.index(J2K_START) + 2, _CODING_STYLE)
            reversible = segments[_CODING_STYLE][9] == 1
            if segments[J2K_START[3]][0] & _HIGH_THROUGHPUT:
                return syntaxes.HTJ2K_LOSSLESS if reversible else syntaxes.HTJ2K
            return syntaxes.JPEG_2000_LOSSLESS if reversible else syntaxes.JPEG_2000
        count, first = struct.unpack_from("<2I", data)
        if 0 < count < 16 and first == 64:
            return syntaxes.RLE
    return ""


def _segments(data: bytes, at: int, last: int) -> dict[int, bytes]:
    """The marker segments up to `last`, without their lengths."""
    segments: dict[int, bytes] = {}
    while last not in segments:
        if data[at + 1] == 0xFF:  # a fill byte
            at += 1
            continue
        end = at + 2 + struct.unpack_from(">H", data, at + 2)[0]
        segments[data[at + 1]], at = data[at + 4 : end], end
    return segments


def _jpeg_syntax(segments: dict[int, bytes]) -> str:
    # After a scan's components stands the error that JPEG-LS allows, or JPEG's predictor.
    parameter = segments[_START_OF_SCAN][-3]
    if 0xF7 in segments:
        return syntaxes.JPEG_LS_NEAR_LOSSLESS if parameter else syntaxes.JPEG_LS_LOSSLESS
    if 0xC3 in segments:
        return syntaxes.JPEG_LOSSLESS_SV1 if parameter == 1 else syntaxes.JPEG_LOSSLESS
    return syntaxes.JPEG_BASELINE if 0xC0 in segments else syntaxes.JPEG_EXTENDED

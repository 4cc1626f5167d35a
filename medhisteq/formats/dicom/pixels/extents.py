"""Find the bytes of each frame, and check that the file holds what its header claims."""

import struct
from itertools import pairwise

from medhisteq.core.errors import InputError
from medhisteq.core.volume.layout import check_size
from medhisteq.formats.base import check_holds
from medhisteq.formats.dicom import syntaxes
from medhisteq.formats.dicom.parsing import DicomFile, Extent
from medhisteq.formats.dicom.pixels import codecs
from medhisteq.formats.dicom.pixels.codestreams import FRAME_STARTS
from medhisteq.formats.dicom.pixels.pixel_format import PixelFormat


def frame_extents(file: DicomFile, format: PixelFormat, count: int) -> list[tuple[Extent, ...]]:
    check_size(format.rows, format.columns, count)
    return (
        _fragments_by_frame(file, count) if file.fragments else _native_extents(file, format, count)
    )


def _native_extents(file: DicomFile, format: PixelFormat, count: int) -> list[tuple[Extent, ...]]:
    assert file.pixels is not None
    (offset, length), size = file.pixels, format.frame_bytes
    check_holds(size * count, length)
    # Padding is common, but further rows of pixels mean that the header is wrong.
    excess = Extent(offset + size * count, length - size * count)
    if excess.length >= max(size // format.rows, 256) and not _is_blank(file, excess):
        raise InputError(
            f"it holds {length:,} bytes of pixels, but its rows, columns and frames account for "
            f"{size * count:,}; correct the header"
        )
    return [(Extent(offset + index * size, size),) for index in range(count)]


def _is_blank(file: DicomFile, extent: Extent) -> bool:
    with file.origin.open() as stream:
        stream.seek(extent.offset)
        return extent.length < 1 << 24 and not stream.read(extent.length).strip(b"\0")


def _fragments_by_frame(file: DicomFile, count: int) -> list[tuple[Extent, ...]]:
    codecs.check_supported(file.syntax)
    fragments = file.fragments
    starts = list(range(len(fragments)))
    if len(fragments) > count and file.syntax != syntaxes.RLE:
        starts = _frame_starts(file, count)
    elif count == 1:
        starts = [0]
    if len(starts) != count:
        raise InputError(
            f"it is truncated or damaged: its header claims {count:,} frames, "
            f"but it holds {len(starts):,}"
        )
    return [tuple(fragments[start:end]) for start, end in pairwise([*starts, len(fragments)])]


def _frame_starts(file: DicomFile, count: int) -> list[int]:
    """The fragments that begin a frame: by the offset table, or else by their first bytes."""
    index_at = {f.offset - file.fragments[0].offset: i for i, f in enumerate(file.fragments)}
    if len(file.offset_table) == 4 * count:
        offsets = struct.unpack(f"<{count}I", file.offset_table)
        if offsets[0] == 0 and all(offset in index_at for offset in offsets):
            return sorted({index_at[offset] for offset in offsets})
    starts, ended = [], True
    with file.origin.open() as stream:
        for index, (offset, length) in enumerate(file.fragments):
            stream.seek(offset)
            data = stream.read(length)
            if ended and data.startswith(FRAME_STARTS):
                starts.append(index)
            ended = b"\xff\xd9" in data[-8:]
    return starts

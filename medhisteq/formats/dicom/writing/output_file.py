"""Lay one DICOM file out, from its header and from frames that may come in any order."""

import shutil
import struct
from itertools import accumulate
from tempfile import SpooledTemporaryFile
from typing import BinaryIO

from medhisteq.core.errors import InputError
from medhisteq.core.version import VERSION
from medhisteq.formats.dicom import syntaxes
from medhisteq.formats.dicom.header import ITEM, UNDEFINED_LENGTH, Header, swapped
from medhisteq.formats.dicom.instance import Instance, sop_class
from medhisteq.formats.dicom.parsing import PIXEL_DATA, DicomFile, Extent
from medhisteq.formats.dicom.writing.encoding import SEQUENCE_END, element_head, encode
from medhisteq.formats.dicom.writing.identity import derived_uid

_IMPLEMENTATION = {
    "FileMetaInformationVersion": b"\0\1",
    "ImplementationClassUID": derived_uid("medhisteq"),
    "ImplementationVersionName": f"MEDHISTEQ {VERSION}"[:16],
}
_COPY_CHUNK = 1 << 22
_MOST_SPOOLED_IN_MEMORY = 1 << 25


class OutputFile:
    """The bytes before and after Pixel Data, and the ways to write what lies between."""

    def __init__(self, source: DicomFile, syntax: str | None, explicit: bool = False) -> None:
        """From `source`'s header as it now stands. No `syntax` means uncompressed."""
        header = source.header
        self.implicit = source.implicit and not (syntax or source.fragments or explicit)
        native = syntaxes.IMPLICIT if self.implicit else syntaxes.EXPLICIT
        source.meta.update(_IMPLEMENTATION)
        source.meta.put("TransferSyntaxUID", syntax or native)
        source.meta.put("MediaStorageSOPClassUID", sop_class(source))
        source.meta.put("MediaStorageSOPInstanceUID", header.text("SOPInstanceUID"))
        meta = encode(source.meta)
        meta = element_head(0x00020000, "UL", 4, False) + struct.pack("<I", len(meta)) + meta
        trailer = Header()
        for tag in [tag for tag in header.elements if tag > PIXEL_DATA]:
            trailer.elements[tag] = header.elements.pop(tag)
        signed = bool(header.number("PixelRepresentation"))
        # The source's preamble may be a TIFF header, whose offsets would now be wrong.
        self.head = bytes(128) + b"DICM" + meta + encode(header, self.implicit, signed)
        self.tail = encode(trailer, self.implicit, signed)
        self.photometric = header.text("PhotometricInterpretation")
        self.vr = "OB" if header.number("BitsAllocated") == 8 else "OW"

    def write_native(
        self, stream: BinaryIO, index: int, frames: int, data: memoryview, first: bool
    ) -> None:
        """Write one frame in its place; with the `first` to arrive, the rest of the file too."""
        total = frames * len(data)
        if total >= UNDEFINED_LENGTH - 1:
            raise InputError(
                "its pixels pass the 4 GiB that DICOM holds uncompressed; add --compress"
            )
        head = element_head(PIXEL_DATA, self.vr, total + total % 2, self.implicit)
        start = len(self.head) + len(head)
        if first:
            stream.write(self.head + head)
        stream.seek(start + index * len(data))
        stream.write(data)
        if first:
            stream.seek(start + total)
            stream.write(bytes(total % 2) + self.tail)

    def write_compressed(self, stream: BinaryIO, frames: list[Extent]) -> None:
        """Turn a file that holds only its compressed frames, in any order, into the whole file."""
        offsets = [0, *accumulate(length + 8 for _, length in frames[:-1])]
        table = struct.pack(f"<{len(offsets)}I", *offsets) if offsets[-1] < 1 << 32 else b""
        with SpooledTemporaryFile(_MOST_SPOOLED_IN_MEMORY) as spool:
            stream.seek(0)
            shutil.copyfileobj(stream, spool)
            stream.seek(0)
            stream.write(self.head + element_head(PIXEL_DATA, "OB", UNDEFINED_LENGTH, False))
            stream.write(ITEM + struct.pack("<I", len(table)) + table)
            for offset, length in frames:
                spool.seek(offset)
                stream.write(ITEM + struct.pack("<I", length) + spool.read(length))
        stream.write(SEQUENCE_END + self.tail)

    def write_untouched(self, stream: BinaryIO, source: DicomFile, instance: Instance) -> None:
        """Write the whole file with the source's own Pixel Data."""
        assert source.pixels is not None
        offset, length = source.pixels
        if instance.compressed:
            last = source.fragments[-1]
            length = last.offset + last.length - offset
            head = element_head(PIXEL_DATA, "OB", UNDEFINED_LENGTH, False)
            if last.offset == offset:  # a bare codestream needs an offset table and an item
                head += ITEM + bytes(4) + ITEM + struct.pack("<I", length)
        else:
            head = element_head(PIXEL_DATA, source.pixel_vr or self.vr, length, self.implicit)
        stream.write(self.head + head)
        with source.origin.open() as file:
            file.seek(offset)
            for done in range(0, length, _COPY_CHUNK):
                data = file.read(min(_COPY_CHUNK, length - done))
                stream.write(
                    swapped(data, max(2, instance.format.allocated // 8))
                    if instance.swapped
                    else data
                )
        stream.write(SEQUENCE_END * instance.compressed + self.tail)

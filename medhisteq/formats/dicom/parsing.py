"""Read a DICOM file up to its pixels, and find where they lie."""

import math
import struct
import zlib
from contextlib import suppress
from dataclasses import dataclass, field
from io import BytesIO
from pathlib import Path
from typing import BinaryIO, NamedTuple

from medhisteq.core.errors import InputError, MedHistEqWarning
from medhisteq.formats.base import check_holds
from medhisteq.formats.dicom import syntaxes
from medhisteq.formats.dicom.dictionary import uid_name
from medhisteq.formats.dicom.header import ITEM, UNDEFINED_LENGTH, Header, tag_of
from medhisteq.formats.dicom.pixels import codestreams
from medhisteq.formats.dicom.repairs import mend
from medhisteq.formats.unpacking import is_gzip, open_gzipped

PIXEL_DATA = tag_of("PixelData")
_MOST_INFLATED = 1 << 30


class Origin(NamedTuple):
    """Where a file's bytes are: on disk, or in memory for a pydicom data set."""

    path: Path
    content: bytes | None = None
    deflated_at: int | None = None
    gzipped: bool = False

    @property
    def is_plain_file(self) -> bool:
        packed = self.gzipped or self.deflated_at is not None or hasattr(self.path, "archive")
        return self.content is None and not packed

    def open(self) -> BinaryIO:
        file: BinaryIO
        if self.content is not None:
            file = BytesIO(self.content)
        else:
            file = open_gzipped(self.path) if self.gzipped else self.path.open("rb", 1 << 15)
        if self.deflated_at is None:
            return file
        with file:
            head, inflater = file.read(self.deflated_at), zlib.decompressobj(-zlib.MAX_WBITS)
            body = inflater.decompress(file.read(), _MOST_INFLATED)
        if len(body) == _MOST_INFLATED:
            raise InputError("it inflates past the 1 GiB limit; decompress it first")
        return BytesIO(head + body)


class Extent(NamedTuple):
    offset: int
    length: int


@dataclass
class DicomFile:
    """`read` fills it as far as it gets, so a damaged file's series may still be known."""

    origin: Origin
    meta: Header = field(default_factory=Header)
    header: Header = field(default_factory=Header)
    syntax: str = ""
    implicit: bool = False
    little: bool = True
    pixels: Extent | None = None  # the value of Pixel Data
    pixel_vr: str | None = None
    fragments: list[Extent] = field(default_factory=list)  # of compressed pixels
    offset_table: bytes = b""
    warnings: list[MedHistEqWarning] = field(default_factory=list)  # about corrected faults

    def read(self) -> "DicomFile":
        origin = self.origin._replace(deflated_at=None)
        with origin.open() as file:
            head = file.read(132)
            if is_gzip(head) and not origin.gzipped:
                self.origin = origin._replace(gzipped=True)
                return self.read()
            self._read_meta(file, head)
            if self.syntax != syntaxes.DEFLATED:
                self._read_data_set(file)
                return self
            start = file.tell()
        self.origin = origin._replace(deflated_at=start)
        with self.origin.open() as file:
            file.seek(start)
            self._read_data_set(file)
        return self

    def _read_meta(self, file: BinaryIO, head: bytes) -> None:
        start = 132 if head[128:] == b"DICM" else 4 if head[:4] == b"DICM" else 0
        file.seek(start or (0 if any(head[:128]) else 128))
        _read_group(file, 2, self.meta)
        self.syntax = self.meta.text("TransferSyntaxUID")
        if self.syntax != syntaxes.DEFLATED:
            # Some senders leave the network's command group in front of the data set.
            _read_group(file, 0, Header())

    def _read_data_set(self, file: BinaryIO) -> None:
        # The bytes decide, since the file meta may be absent or wrong.
        self.implicit, self.little = _encoding(file)
        found: list[tuple[str | None, int, int]] = []

        def at_pixels(tag: int, vr: str | None, length: int) -> bool:
            if tag == PIXEL_DATA:
                found.append((vr, file.tell(), length))
            return tag == PIXEL_DATA or not tag

        if self.header.read(file, self.implicit, self.little, at_pixels):
            text = "it is big endian, but has a sequence in little endian, which is read as such"
            self.warnings.append(MedHistEqWarning("mixed-byte-order", text))
        if not found:
            return
        (self.pixel_vr, offset, length), size = found[0], file.seek(0, 2)
        self.warnings += mend(self.header)
        if length == UNDEFINED_LENGTH:
            length = self._find_fragments(file, offset, size) - offset
        elif length <= size - offset:
            self._find_codestream(file, Extent(offset, length))
        if self.fragments and self.syntax in codestreams.UNCOMPRESSED:
            self._recognize_syntax(file)
        check_holds(length, size - offset)
        self.pixels = Extent(offset, length)
        file.seek(offset + length)
        self._read_trailer(file)

    def _find_fragments(self, file: BinaryIO, at: int, size: int) -> int:
        items = []
        while at < size:  # some writers leave out the closing delimiter
            file.seek(at)
            mark, length = struct.unpack("<4sI", file.read(8))
            at += 8
            if mark == b"\xfe\xff\xdd\xe0":
                break
            if mark != ITEM:
                raise ValueError("its compressed pixels are not a series of fragments")
            check_holds(length, size - at)
            items.append(Extent(at, length))
            at += length
        if len(items) < 2:
            raise EOFError("its compressed pixels have no fragment")
        file.seek(items[0].offset)
        self.offset_table, self.fragments = file.read(items[0].length), items[1:]
        return at

    def _find_codestream(self, file: BinaryIO, pixels: Extent) -> None:
        """Compressed pixels may stand where uncompressed ones would, with a defined length."""
        file.seek(pixels.offset)
        start = file.read(min(8, pixels.length))
        if not start.startswith((ITEM, *codestreams.FRAME_STARTS)):
            return
        sizes = ("Rows", "Columns", "SamplesPerPixel", "NumberOfFrames", "BitsAllocated")
        uncompressed = math.prod(self.header.number(keyword, 1) for keyword in sizes) / 8
        if 0 <= pixels.length - uncompressed < 2:
            return
        if start.startswith(ITEM):
            with suppress(ValueError, EOFError, struct.error):
                self._find_fragments(file, pixels.offset, sum(pixels))
            return
        file.seek(max(pixels.offset, sum(pixels) - 8))
        if b"\xff\xd9" in file.read(8):
            self.fragments = [pixels]

    def _recognize_syntax(self, file: BinaryIO) -> None:
        file.seek(self.fragments[0].offset)
        if syntax := codestreams.syntax_of(file.read(min(self.fragments[0].length, 1 << 20))):
            stated = "says that they are not" if self.syntax else "is missing"
            text = (
                f"its pixels are compressed, but its transfer syntax {stated}; "
                f"they are read as {uid_name(syntax)}"
            )
            self.warnings.append(MedHistEqWarning("transfer-syntax-guessed", text))
            self.syntax = syntax

    def _read_trailer(self, file: BinaryIO) -> None:
        """Keep the elements after the pixels, but not the stray bytes that some writers leave."""

        def is_stray(tag: int, vr: str | None, length: int) -> bool:
            return not PIXEL_DATA < tag < 0xFFFE0000

        with suppress(EOFError, OSError, ValueError, struct.error):
            self.header.read(file, self.implicit, self.little, is_stray)


class Parsed:
    """Keeps a parsed file for the writer. It is not pickled, so a worker parses it again."""

    def __init__(self, origin: Origin, file: DicomFile | None = None) -> None:
        self._origin, self._file = origin, file

    def take(self) -> DicomFile:
        """The parsed file, which the caller may change."""
        file, self._file = self._file, None
        return file or DicomFile(self._origin).read()

    def __reduce__(self) -> tuple[type, tuple[Origin]]:
        return Parsed, (self._origin,)


def _read_group(file: BinaryIO, group: int, header: Header) -> None:
    """The next elements, as long as they are in this group and are not just zeros."""

    def ends(tag: int, vr: str | None, length: int) -> bool:
        return tag >> 16 != group or not (tag or length)

    header.read(file, _encoding(file)[0], True, ends)


def _encoding(file: BinaryIO) -> tuple[bool, bool]:
    """Whether the next element has an implicit VR, and whether it is little endian."""
    head = file.read(6)
    file.seek(-len(head), 1)
    explicit = head[4:].isalpha() and head[4:].isupper()
    return not explicit, not (explicit and head[0] == 0 and head[1] != 0)

"""A zip archive's members: their names, the limits on them, and their bytes.

`zipfile` reads the directory, but not the members: it would need the directory again in each
worker, and puts no bound on what bzip2 and LZMA unpack at once.
"""

import os
import posixpath
import re
import stat
import struct
import zipfile
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import suppress
from itertools import pairwise
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

from isal import igzip_lib, isal_zlib

from medhisteq.core.errors import InputError
from medhisteq.core.paths import windows_name
from medhisteq.formats.unpacking import check_ratio

MOST_MEMBERS = 1_000_000
MOST_NAME_LENGTH = 1000
_MOST_ARCHIVE_AT_ANY_RATIO = 1 << 30  # bytes
_MOST_DIRECTORY_BYTES = 1 << 28
_LOCAL_HEADER = struct.Struct("<4s22xHH")  # the signature, and the lengths of what follows
_ENCRYPTED, _UTF8, _UNICODE_PATH = 0x1, 0x800, 0x7075
_STORED, _DEFLATE, _DEFLATE64, _BZIP2, _LZMA = _METHODS = 0, 8, 9, 12, 14
_OTHER_METHODS = {93: "Zstandard", 95: "XZ", 98: "PPMd"}
_DAMAGED = "it is truncated or damaged ({}); fetch or export it again"


class Member(NamedTuple):
    archive: str
    offset: int
    packed_size: int
    size: int
    method: int
    crc: int
    encrypted: bool
    is_link: bool
    has_name: bool

    def check_readable(self) -> None:
        if not self.has_name:
            raise InputError(_DAMAGED.format("its name in the archive is lost"))
        if self.encrypted:
            raise InputError("it is encrypted; unpack the archive with its password first")
        if self.method not in _METHODS:
            name = _OTHER_METHODS.get(self.method, f"method {self.method}")
            raise InputError(
                f"it is compressed with {name}, which is not supported; unpack the archive first"
            )
        check_ratio(self.size, self.packed_size)

    def unpack(self, most: int) -> Iterator[bytes]:
        """Never more than the size that the directory states."""
        self.check_readable()
        left, crc = self.size, 0
        with Path(self.archive).open("rb") as file:
            try:
                for chunk in self._chunks(file, most):
                    left, crc = left - len(chunk), isal_zlib.crc32(chunk, crc)
                    if left <= 0:
                        break
                    yield chunk
                else:
                    chunk = b""
            except MemoryError:
                raise
            except Exception as error:  # each decompressor has errors of its own
                raise InputError(
                    _DAMAGED.format(getattr(error, "strerror", "") or error)
                ) from error
        if left or crc != self.crc:
            raise InputError(_DAMAGED.format("its checksum in the archive does not match"))
        yield chunk

    def _chunks(self, file: BinaryIO, most: int) -> Iterator[bytes]:
        file.seek(self.offset)
        signature, *lengths = _LOCAL_HEADER.unpack(file.read(_LOCAL_HEADER.size))
        if signature != b"PK\3\4":
            raise ValueError("it is not where the archive's directory says")
        end = file.seek(sum(lengths), 1) + self.packed_size
        decompressor = self._decompressor(file)
        while not (decompressor and decompressor.eof):
            hungry = not decompressor or decompressor.needs_input
            data = file.read(max(0, min(most, end - file.tell()))) if hungry else b""
            if chunk := decompressor.decompress(data, most) if decompressor else data:
                yield chunk
            elif hungry and not data:
                return

    def _decompressor(self, file: BinaryIO) -> Any:
        if self.method == _DEFLATE:
            return igzip_lib.IgzipDecompressor(igzip_lib.DECOMP_DEFLATE)
        if self.method == _DEFLATE64:
            return _Deflate64Decompressor()
        if self.method == _BZIP2:
            import bz2

            return bz2.BZ2Decompressor()
        if self.method == _LZMA:
            import lzma

            # After a version and a length come the five bytes that also start an .lzma file.
            decompressor = lzma.LZMADecompressor(lzma.FORMAT_ALONE, 1 << 31)
            decompressor.decompress(file.read(9)[4:] + b"\xff" * 8)
            return decompressor
        return None


class _Deflate64Decompressor:
    """inflate64 with the interface of the other decompressors.

    It cannot limit its output, so it is fed small pieces. Each unpacks to 32 MiB at most.
    """

    _PIECE = 1024  # bytes

    def __init__(self) -> None:
        import inflate64

        self._inflater, self._input = inflate64.Inflater(), memoryview(b"")
        # inflate64 never frees an input that it is given, so one buffer serves for all pieces.
        self._piece, self._output = bytearray(self._PIECE), bytearray()

    @property
    def eof(self) -> bool:
        return self._inflater.eof and not self._output

    @property
    def needs_input(self) -> bool:
        return not (self._input or self._output)

    def decompress(self, data: bytes, most: int) -> bytes:
        self._input = self._input or memoryview(data)
        while self._input and len(self._output) < most and not self._inflater.eof:
            piece, self._input = self._input[: self._PIECE], self._input[self._PIECE :]
            self._piece[: len(piece)] = piece
            is_full = len(piece) == self._PIECE
            self._output += self._inflater.inflate(self._piece if is_full else bytes(piece))
        chunk = bytes(self._output[:most])
        del self._output[:most]
        return chunk


def read_members(archive: str) -> dict[str, Member]:
    """By relative names that are unique, and that cannot lead out of a folder."""
    named = list(_named_members(archive))
    members = sorted(member for _, member in named)
    if any(a.offset + _LOCAL_HEADER.size + a.packed_size > b.offset for a, b in pairwise(members)):
        raise InputError("its members overlap, as in a zip bomb; fetch or export it again")
    size = sum(member.size for member in members)
    packed = min(sum(member.packed_size for member in members), Path(archive).stat().st_size)
    check_ratio(size, packed, _MOST_ARCHIVE_AT_ANY_RATIO)
    return _unique(named)


def folders_of(names: Iterable[str]) -> set[str]:
    folders = {""}
    for name in names:
        while (name := name.rpartition("/")[0]) not in folders:
            folders.add(name)
    return folders


def _directory(archive: str) -> list[zipfile.ZipInfo]:
    too_many = InputError(
        f"it is past the limit of {MOST_MEMBERS:,} members, or of 256 MiB for their list; "
        "unpack it first"
    )
    try:
        with Path(archive).open("rb") as file:
            # The closing record tells the count before a long directory is parsed.
            end = zipfile._EndRecData(file)  # type: ignore[attr-defined]
            if end and (end[4] > MOST_MEMBERS or end[5] > _MOST_DIRECTORY_BYTES):
                raise too_many
            if end and end[1]:
                raise InputError("it is one part of a split archive; unpack it first")
            with zipfile.ZipFile(file) as opened:
                infos = opened.infolist()
    except InputError:
        raise
    except (zipfile.BadZipFile, NotImplementedError, ValueError, struct.error) as error:
        raise InputError(_DAMAGED.format("the list of its members cannot be read")) from error
    if len(infos) > MOST_MEMBERS:
        raise too_many
    return infos


def _named_members(archive: str) -> Iterator[tuple[str, Member]]:
    """All but folders and macOS's resource forks. A member that has content is never dropped."""
    folder = ""
    for number, info in enumerate(_directory(archive), 1):
        stated = _stated_name(archive, info).replace("\\", "/")
        name = _safe_name(stated)
        has_name = stated.rpartition("/")[2] not in ("", ".", "..") and bool(name)
        if "__MACOSX" in name.split("/") or not (has_name or (info.file_size and info.CRC)):
            continue
        if not has_name:  # It is listed beside its neighbour, whose series may lack it.
            name = posixpath.join(name or folder, f"member-{number}")
        folder = posixpath.dirname(name)
        member = Member(
            archive,
            info.header_offset,
            info.compress_size,
            info.file_size,
            info.compress_type,
            info.CRC,
            bool(info.flag_bits & _ENCRYPTED),
            stat.S_ISLNK(info.external_attr >> 16 & 0xFFFF),
            has_name,
        )
        yield name, member


def _stated_name(archive: str, info: zipfile.ZipInfo) -> str:
    """Not `info.filename`, which depends on the version of Python."""
    raw = info.orig_filename.encode("utf-8" if info.flag_bits & _UTF8 else "cp437")
    if b"\0" in raw:
        raw = _local_name(archive, info.header_offset)
    # The format says code page 437, but macOS writes UTF-8 without saying so.
    for name in filter(None, (_unicode_path(info.extra, raw), raw)):
        with suppress(UnicodeError):
            return name.partition(b"\0")[0].decode()
    return raw.partition(b"\0")[0].decode("cp437")


def _local_name(archive: str, offset: int) -> bytes:
    """The second copy of a name, which precedes the member's data. Empty if it is not there."""
    with Path(archive).open("rb") as file, suppress(struct.error):
        file.seek(max(offset, 0))
        signature, length, _ = _LOCAL_HEADER.unpack(file.read(_LOCAL_HEADER.size))
        if signature == b"PK\3\4":
            return file.read(length)
    return b""


def _unicode_path(extra: bytes, raw_name: bytes) -> bytes:
    """APPNOTE 4.6.9: the field holds only in version 1, and while it has the plain name's CRC."""
    valid = struct.pack("<BI", 1, isal_zlib.crc32(raw_name))
    while len(extra) >= 4:
        kind, length = struct.unpack_from("<HH", extra)
        field, extra = extra[4 : 4 + length], extra[4 + length :]
        if kind == _UNICODE_PATH and field.startswith(valid):
            return field[len(valid) :]
    return b""


def _safe_name(name: str) -> str:
    """Without a drive, a root or "..", as unzip leaves it."""
    if len(name) > MOST_NAME_LENGTH:
        raise InputError(
            f"a member's name is past the limit of {MOST_NAME_LENGTH:,} characters; unpack it first"
        )
    name = re.sub(r"^[A-Za-z]:", "", name)
    parts = [part for part in name.split("/") if part not in ("", ".", "..")]
    return "/".join(map(windows_name, parts) if os.name == "nt" else parts)


def _unique(named: list[tuple[str, Member]]) -> dict[str, Member]:
    """An archive can hold one name twice, and neither image may be lost."""
    folders = folders_of(os.path.normcase(name).replace(os.sep, "/") for name, _ in named)
    taken, repeats, members = set(map(os.path.normcase, folders)), Counter[str](), {}
    for stated, member in named:
        name = stated
        while os.path.normcase(name) in taken:
            repeats[stated] += 1
            name = re.sub(r"(?=(\.[A-Za-z]+)*\Z)", f"-{repeats[stated] + 1}", stated, count=1)
        taken.add(os.path.normcase(name))
        members[name] = member
    return members

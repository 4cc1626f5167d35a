"""Tell a file's format by its content and its ending, without loading any imaging library."""

import importlib
import re
import zlib
from contextlib import nullcontext
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple, cast

from medhisteq.core.errors import InputError, NotAScanError
from medhisteq.formats.base import FileFormat, OpenedScan, reading
from medhisteq.formats.unpacking import is_gzip, on_disk

DICOM = "dicom"


class Format(NamedTuple):
    module: str
    endings: tuple[str, ...]  # new files get the first
    magic: bytes  # a regular expression for the first bytes


_NIFTI_MAGIC = rb".{344}n[+i]1\0|.{4}n[+i]2\0"
_METAIMAGE_MAGIC = rb"(?:[^\0]*\n)?\s*NDims\s*="
FORMATS = {
    DICOM: Format("", (".dcm", ".dicom", ".ima"), rb"(?:.{128})?DICM"),
    "nifti": Format("nifti", (".nii.gz", ".hdr", ".img", ".hdr.gz", ".img.gz"), _NIFTI_MAGIC),
    "nii": Format("nifti", (".nii",), _NIFTI_MAGIC),
    "nrrd": Format("itk", (".nrrd", ".nhdr"), rb"NRRD000"),
    "mha": Format("itk", (".mha",), _METAIMAGE_MAGIC),
    "mhd": Format("itk", (".mhd",), _METAIMAGE_MAGIC),
    "png": Format("png", (".png",), rb"\x89PNG"),
    "tiff": Format("tiff", (".tif", ".tiff"), rb"II[*+]\0|MM\0[*+]"),
    "jpeg": Format("jpeg", (".jpg", ".jpeg"), rb"\xff\xd8\xff"),
}
_FORMAT_OF = {ending: name for name, format in FORMATS.items() for ending in format.endings}
_ENDING = re.compile(rf"(?:{'|'.join(map(re.escape, _FORMAT_OF))})\Z", re.IGNORECASE | re.ASCII)
# Without a preamble, a data set starts with a low element of group 0, 2 or 8.
_BARE_DICOM = rb"(?:\0{128})?(?:[\x02\x08]\0.\0|\0\x08\0.|\0\0\0\0\x04\0\0\0)(?:[A-Z]{2}|.\0\0\0)"
_DATA_FILE = rb"(?im)^\s*(?:data ?file\s*:|ElementDataFile\s*=)[ \t]*([^\r\n]*)"
_PAIR_ENDINGS = {".hdr": ".img", ".img": ".hdr", ".hdr.gz": ".img.gz", ".img.gz": ".hdr.gz"}


def module_for(name: str) -> FileFormat:
    return cast(FileFormat, importlib.import_module(f"medhisteq.formats.{FORMATS[name].module}"))


def ending_of(path: Path) -> str:
    """The path's ending as it is spelt, if a format has it."""
    found = _ENDING.search(path.name)
    return found[0] if found else ""


def format_by_ending(path: Path) -> str | None:
    return _FORMAT_OF.get(ending_of(path).lower())


def same_family(first: str, second: str) -> bool:
    return FORMATS[first].magic == FORMATS[second].magic


def nifti_pair(path: Path) -> tuple[Path, Path] | None:
    """The header and the image file, if `path` is named as one of a pair."""
    ending = ending_of(path)
    other = _PAIR_ENDINGS.get(ending.lower())
    if other is None:
        return None
    partner = path.with_name(
        path.name[: -len(ending)] + (other.upper() if ending.isupper() else other)
    )
    return (path, partner) if other.startswith(".img") else (partner, path)


@dataclass(frozen=True)
class FileScan:
    """A volume in any format but DICOM. The first file is the one with the header."""

    format: str
    files: tuple[Path, ...]
    label: str = ""

    def open(self, bits: int | None = None) -> OpenedScan:
        with reading(self.files[0]):
            if len(self.files) > 1 and not (data := self.files[-1]).is_file():
                fault = "not a regular file" if data.exists() else "missing"
                raise InputError(f"the file with its pixels, {data.name}, is {fault}")
            by_name = FORMATS[self.format].module == "itk"
            with on_disk(self.files) if by_name else nullcontext(self.files[0]) as path:
                return module_for(self.format).read(path, bits)

    def value_attributes(self) -> dict[str, str]:
        return module_for(self.format).value_attributes(self.open().header)


def identify(path: Path) -> FileScan | None:
    """The scan that `path` holds, or None for DICOM. Any other file raises an `InputError`."""
    head = _head(path)
    if head[128:132] == b"DICM":
        return None
    claimed, pair = format_by_ending(path), nifti_pair(path)
    if pair and path == pair[1] and pair[0].is_file():
        return identify(pair[0])
    for name in filter(None, (claimed, *FORMATS)):
        if re.match(FORMATS[name].magic, head, re.DOTALL):
            return None if name == DICOM else FileScan(name, _files(path, name))
    if re.match(_BARE_DICOM, head, re.DOTALL):
        return None
    if pair and len(head) >= 348 and path == pair[0]:
        raise NotAScanError("not a NIfTI header; convert Analyze 7.5 files to NIfTI first")
    if claimed and not (pair and path == pair[1]):
        what = (
            f"its content is not what the ending {ending_of(path)} says" if head else "it is empty"
        )
        raise InputError(f"{what}; it may be truncated or no image at all")
    unknown = NotAScanError("not an image in a format that medhisteq reads")
    unknown.unrecognized = True
    raise unknown


def _head(path: Path) -> bytes:
    with path.open("rb") as file:
        head = file.read(4096)
    if is_gzip(head):
        try:
            inflated = zlib.decompressobj(31).decompress(head, 544)
        except zlib.error:
            return head
        if re.match(
            b"|".join((_NIFTI_MAGIC, FORMATS[DICOM].magic, _BARE_DICOM)), inflated, re.DOTALL
        ):
            return inflated
    return head


def _files(path: Path, name: str) -> tuple[Path, ...]:
    """The header's file, then the one that holds its pixels if they are detached."""
    module = FORMATS[name].module
    if module == "nifti" and (pair := nifti_pair(path)):
        return pair
    if module == "itk":
        with path.open("rb") as file:
            text = file.read(1 << 20)
        found = re.search(_DATA_FILE, re.split(rb"\r?\n\r?\n", text)[0] if name == "nrrd" else text)
        data = found[1].strip().decode(errors="surrogateescape") if found else "LOCAL"
        if data.upper().startswith("LIST") or re.search(r"%\d*d", data):
            raise InputError("its pixels are spread over a list of files; save it as one file")
        if "\0" in data:
            raise InputError("its header is damaged where it names the file with its pixels")
        if data.upper() != "LOCAL":
            return path, path.parent / data
    return (path,)

"""Tell a file's format by its content and its ending, without loading any imaging library."""

import importlib
import re
import zlib
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO, NamedTuple, cast

from medhisteq.core.errors import InputError, NotAScanError
from medhisteq.core.paths import reachable
from medhisteq.formats.base import FileFormat, OpenedScan, reading
from medhisteq.formats.unpacking import is_gzip

DICOM = "dicom"
ITK_FORMATS = ("nrrd", "mha", "mhd")
SLICE_FORMATS = ("png", "jpeg")  # a file holds one slice
_MOST_HEADER_BYTES = 1 << 24  # of NRRD and MetaImage


class Format(NamedTuple):
    folder: str
    module: str
    endings: tuple[str, ...]  # new files get the first
    magic: bytes  # a regular expression for the first bytes


_NIFTI_MAGIC = rb".{344}n[+i]1\0|.{4}n[+i]2\0"
_ANALYZE_MAGIC = rb"(?:\x5c\x01\0\0|\0\0\x01\x5c).{344}"  # only the header's size, 348
_METAIMAGE_MAGIC = rb"(?:[^\0]*\n)?\s*NDims\s*="
FORMATS = {
    DICOM: Format("dicom", "", (".dcm", ".dicom", ".ima"), rb"(?:.{128})?DICM"),
    "nifti": Format(
        "nifti", "nifti", (".nii.gz", ".hdr", ".img", ".hdr.gz", ".img.gz"), _NIFTI_MAGIC
    ),
    "nii": Format("nifti", "nifti", (".nii",), _NIFTI_MAGIC),
    "nrrd": Format("itk", "nrrd", (".nrrd", ".nhdr"), rb"NRRD000"),
    "mha": Format("itk", "metaimage", (".mha",), _METAIMAGE_MAGIC),
    "mhd": Format("itk", "metaimage", (".mhd",), _METAIMAGE_MAGIC),
    "png": Format("pictures", "png", (".png",), rb"\x89PNG"),
    "tiff": Format("pictures", "tiff", (".tif", ".tiff"), rb"II[*+]\0|MM\0[*+]"),
    "jpeg": Format("pictures", "jpeg", (".jpg", ".jpeg"), rb"\xff\xd8\xff"),
    "npy": Format("pictures", "npy", (".npy",), rb"\x93NUMPY"),
}
_READ = tuple(name for name in FORMATS if name != "npy")  # an array does not say what it holds
_FORMAT_OF = {ending: name for name, format in FORMATS.items() for ending in format.endings}
_ENDING = re.compile(rf"(?:{'|'.join(map(re.escape, _FORMAT_OF))})\Z", re.IGNORECASE | re.ASCII)
# Without a preamble, a data set starts with a low element of group 0, 2 or 8.
_BARE_DICOM = rb"(?:\0{128})?(?:[\x02\x08]\0.\0|\0\x08\0.|\0\0\0\0\x04\0\0\0)(?:[A-Z]{2}|.\0\0\0)"
_DATA_FILE = r"(?i)\s*(?:data ?file\s*:(?!=)|ElementDataFile\s*=)(.*)"
_FILE_LIST = r"(?i)LIST(\s+\d+D?)?|.*%\d*d\S*(\s+-?\d+)*"
_UNSUPPORTED = {
    r"\.mnc(\.gz)?": ("MINC", "mnc2nii"),
    r"\.(mgz|mgh)": ("FreeSurfer's MGH", "mri_convert"),
    r"\.(head|brik(\.gz)?)": ("AFNI's format", "3dAFNItoNIFTI"),
    r"\.(par|rec)": ("Philips' PAR/REC", "dcm2niix"),
}
_PAIR_ENDINGS = {".hdr": ".img", ".img": ".hdr", ".hdr.gz": ".img.gz", ".img.gz": ".hdr.gz"}


def module_for(name: str) -> FileFormat:
    folder, module = FORMATS[name][:2]
    return cast(FileFormat, importlib.import_module(f"medhisteq.formats.{folder}.{module}"))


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
            return module_for(self.format).read(self.files[0], bits)

    def value_attributes(self) -> dict[str, str]:
        return module_for(self.format).value_attributes(self.open().header)


def identify(path: Path) -> FileScan | None:
    """The scan that `path` holds, or None for DICOM. Any other file raises an `InputError`."""
    head = _head(path)
    if head[128:132] == b"DICM":
        return None
    claimed, pair = format_by_ending(path), nifti_pair(path)
    claimed = claimed if claimed in _READ else None
    if pair and path == pair[1] and pair[0].is_file():
        return identify(pair[0])
    for name in filter(None, (claimed, *_READ)):
        if re.match(FORMATS[name].magic, head, re.DOTALL):
            return None if name == DICOM else FileScan(name, _files(path, name))
    if pair and path == pair[0] and re.match(_ANALYZE_MAGIC, head, re.DOTALL):
        return FileScan("nifti", pair)
    if re.match(_BARE_DICOM, head, re.DOTALL):
        return None
    for ending, (name, converter) in _UNSUPPORTED.items():
        if re.search(rf"{ending}\Z", path.name, re.IGNORECASE):
            raise NotAScanError(f"{name} is not supported; convert it to NIfTI with {converter}")
    if pair and len(head) >= 348 and path == pair[0]:
        raise NotAScanError("not a NIfTI or Analyze 7.5 header")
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
        magics = (_NIFTI_MAGIC, _ANALYZE_MAGIC, FORMATS[DICOM].magic, _BARE_DICOM)
        if re.match(b"|".join(magics), inflated, re.DOTALL):
            return inflated
    return head


def _files(path: Path, name: str) -> tuple[Path, ...]:
    """The header's file, then the one that holds its pixels if they are detached."""
    module = FORMATS[name].module
    if module == "nifti" and (pair := nifti_pair(path)):
        return pair
    if name in ITK_FORMATS:
        with path.open("rb") as file:
            for line in header_lines(file):
                if found := re.match(_DATA_FILE, line):
                    local = name != "nrrd" and found[1].strip().upper() == "LOCAL"
                    return (path,) if local else (path, data_file(path, found[1].strip()))
                if name == "nrrd" and not line:
                    break
    return (path,)


def header_lines(file: BinaryIO) -> Iterator[str]:
    """The lines of a text header. Bytes that are not UTF-8 become surrogates, and so are kept."""
    left = _MOST_HEADER_BYTES
    while line := file.readline(left + 1):
        if (left := left - len(line)) < 0:
            raise InputError("its header is damaged, or past the limit of 16 MiB")
        yield line.rstrip(b"\r\n").decode(errors="surrogateescape")


def data_file(header: Path, name: str) -> Path:
    """The file that a NRRD or MetaImage header names for its pixels."""
    if "\0" in name:
        raise InputError("its header is damaged where it names the file with its pixels")
    if re.fullmatch(_FILE_LIST, name) and not (header.parent / name).exists():
        raise InputError("its pixels are spread over a list of files; save it as one file")
    return reachable(header.parent / name)


def data_file_name(header: Path, compressed: bool) -> str:
    """The name for a new header's data file; empty if its ending keeps the pixels attached."""
    ending = ending_of(header)
    packed = {".mhd": ".zraw", ".nhdr": ".raw.gz"}.get(ending.lower())
    if packed is None:
        return ""
    # ITK takes a % for a pattern, and a header has no way to spell a line break.
    stem = re.sub(r"[%\0-\x1f]", lambda found: f"_{ord(found[0]):02x}", header.name[: -len(ending)])
    return stem + (packed if compressed else ".raw")

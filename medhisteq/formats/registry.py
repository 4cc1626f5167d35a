"""Declare what each format holds, and tell a file's format from its content and its ending."""

import importlib
import re
import zlib
from collections.abc import Callable, Iterator
from dataclasses import KW_ONLY, dataclass, replace
from pathlib import Path
from typing import Any, BinaryIO, cast

from medhisteq.core.errors import InputError, NotAScanError, UnsuitedImageError
from medhisteq.core.paths import reachable
from medhisteq.formats.base import FileFormat, OpenedScan, Scan, reading
from medhisteq.formats.unpacking import is_gzip

DICOM = "dicom"
MOST_HEADER_BYTES = 1 << 24  # of NRRD and MetaImage


@dataclass(frozen=True)
class Format:
    """What a format can hold. Other code asks these fields, and does not test a format's name."""

    folder: str
    module: str
    endings: tuple[str, ...]  # New files get the first.
    magic: bytes  # A regular expression for the first bytes.
    _: KW_ONLY
    title: str  # Its name in messages.
    options: tuple[str, ...] = ()  # The output options that only some formats take.
    readable: bool = True

    # Files
    is_series: bool = False  # Each output file is made from a source file in the same format.
    one_slice_per_file: bool = False
    has_data_file: bool = False  # Its header may name another file that holds the pixels.
    may_be_pair: bool = False  # The header and the pixels may lie in a .hdr and an .img file.

    # Values
    pixel_types: tuple[str, ...] = ()  # Empty if it holds any type.
    signed: bool = True  # If not, equalized values are shifted to begin at 0.
    lossless: bool = True
    states_depth: bool = False  # It says how many bits are stored, so --bits has no use.
    holds_rescale: bool = False
    holds_padding: bool = False
    holds_polarity: bool = False  # It can say that low values show white.

    # Axes
    holds_position: bool = False  # It says where the voxels lie in the patient.
    holds_vectors: bool = False  # A voxel may have components, which can read back as colour.
    window_counts: tuple[int, ...] = ()  # How many windows fit as channels; empty for any number.
    window_bits: int | None = None  # The only depth at which several windows fit.
    grey_header_takes_windows: bool = False  # A grey source's header can describe such channels.

    # Notes
    keeps_earlier_notes: bool = False  # Equalizing again adds a note and keeps the old one.
    note_sets_units: bool = False  # A file that has the note is read as having no units.
    holds_segment_keys: bool = False  # 3D Slicer marks its segmentations by keys in the header.

    @property
    def holds_floats(self) -> bool:
        return not (self.pixel_types or self.is_series)

    @property
    def only_bits(self) -> int | None:
        """Its depth, if it has only one."""
        return 8 if self.pixel_types == ("uint8",) else None


_ANALYZE_MAGIC = rb"(?:\x5c\x01\0\0|\0\0\x01\x5c).{344}"  # only the header's size, 348
_NIFTI = Format(
    "nifti",
    "nifti",
    (".nii.gz", ".hdr", ".img", ".hdr.gz", ".img.gz"),
    rb".{344}n[+i]1\0|.{4}n[+i]2\0",
    title="NIfTI",
    may_be_pair=True,
    holds_rescale=True,
    holds_position=True,
    holds_vectors=True,
    window_counts=(1, 3),
    window_bits=8,
    grey_header_takes_windows=True,
    keeps_earlier_notes=True,
    note_sets_units=True,
)
_NRRD = Format(
    "itk",
    "nrrd",
    (".nrrd", ".nhdr"),
    rb"NRRD00\.?0",
    title="NRRD",
    has_data_file=True,
    holds_padding=True,
    holds_position=True,
    holds_vectors=True,
    note_sets_units=True,
    holds_segment_keys=True,
)
_METAIMAGE = replace(
    _NRRD,
    module="metaimage",
    title="MetaImage",
    endings=(".mha",),
    magic=rb"(?:[^\0]*\n)?\s*NDims\s*[=:]",
)
FORMATS = {
    DICOM: Format(
        "dicom",
        "scan",
        (".dcm", ".dicom", ".ima"),
        rb"(?:.{128})?DICM",
        title="DICOM",
        options=("compress", "keep_uids", "series_number", "series_description", "display_only"),
        is_series=True,
        states_depth=True,
        holds_rescale=True,
        holds_padding=True,
        holds_polarity=True,
        holds_position=True,
        window_counts=(1,),
        keeps_earlier_notes=True,
    ),
    "nifti": _NIFTI,
    "nii": replace(_NIFTI, endings=(".nii",)),
    "nrrd": _NRRD,
    "mha": _METAIMAGE,
    "mhd": replace(_METAIMAGE, endings=(".mhd",)),
    "png": Format(
        "pictures",
        "png",
        (".png",),
        rb"\x89PNG",
        title="PNG",
        one_slice_per_file=True,
        pixel_types=("uint8", "uint16"),
        signed=False,
        window_counts=(1, 3),  # A second or a fourth channel would be taken for transparency.
    ),
    "tiff": Format(
        "pictures",
        "tiff",
        (".tif", ".tiff"),
        rb"II[*+]\0|MM\0[*+]",
        title="TIFF",
        holds_polarity=True,
    ),
    "jpeg": Format(
        "pictures",
        "jpeg",
        (".jpg", ".jpeg"),
        rb"\xff\xd8\xff",
        title="JPEG",
        options=("quality",),
        one_slice_per_file=True,
        pixel_types=("uint8",),
        signed=False,
        lossless=False,
        window_counts=(1, 3),
    ),
    # An array does not say what its axes mean, so it is not read. It holds what a PNG would.
    "npy": Format(
        "pictures", "npy", (".npy",), rb"\x93NUMPY", title="NumPy", readable=False, signed=False
    ),
}
LOSSLESS_PICTURE = "png"  # Label maps take this format where their images take a lossy one.
_READ = tuple(name for name, format in FORMATS.items() if format.readable)
_FORMAT_OF = {ending: name for name, format in FORMATS.items() for ending in format.endings}
_ENDING = re.compile(rf"(?:{'|'.join(map(re.escape, _FORMAT_OF))})\Z", re.IGNORECASE | re.ASCII)
# Without a preamble, a data set starts with a low element of group 0, 2 or 8.
_BARE_DICOM = rb"(?:\0{128})?(?:[\x02\x08]\0.\0|\0\x08\0.|\0\0\0\0\x04\0\0\0)(?:[A-Z]{2}|.\0\0\0)"
_FILE_LIST = r"(?i)LIST(\s+\d+D?)?|.*%\d*d\S*(\s+-?\d+)*"
_UNSUPPORTED = {
    r"\.mnc(\.gz)?": ("MINC", "mnc2nii"),
    r"\.(mgz|mgh)": ("FreeSurfer's MGH", "mri_convert"),
    r"\.(head|brik(\.gz)?)": ("AFNI's format", "3dAFNItoNIFTI"),
    r"\.(par|rec)": ("Philips' PAR/REC", "dcm2niix"),
}
_PAIR_ENDINGS = {".hdr": ".img", ".img": ".hdr", ".hdr.gz": ".img.gz", ".img.gz": ".hdr.gz"}


def module_for(name: str) -> FileFormat:
    folder, module = FORMATS[name].folder, FORMATS[name].module
    return cast(FileFormat, importlib.import_module(f"medhisteq.formats.{folder}.{module}"))


def formats_taking(option: str) -> tuple[str, ...]:
    """The formats that an output option applies to; empty if it does not depend on the format."""
    return tuple(name for name, format in FORMATS.items() if option in format.options)


def options_not_taken(name: str) -> tuple[str, ...]:
    """The output options that other formats take and this one does not."""
    every = dict.fromkeys(option for format in FORMATS.values() for option in format.options)
    return tuple(option for option in every if option not in FORMATS[name].options)


def ending_of(path: Path) -> str:
    """The path's ending as it is spelt, if a format has it."""
    found = _ENDING.search(path.name)
    return found[0] if found else ""


def format_by_ending(path: Path) -> str | None:
    return _FORMAT_OF.get(ending_of(path).lower())


def may_be_series_file(path: Path) -> bool:
    """Going by its name. The files of a DICOM series often have no ending."""
    name = format_by_ending(path)
    return name is None or FORMATS[name].is_series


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
            return None if FORMATS[name].is_series else FileScan(name, _files(path, name))
    if pair and path == pair[0] and re.match(_ANALYZE_MAGIC, head, re.DOTALL):
        return FileScan("nifti", pair)
    if re.match(_BARE_DICOM, head, re.DOTALL):
        return None
    for ending, (name, converter) in _UNSUPPORTED.items():
        if re.search(rf"{ending}\Z", path.name, re.IGNORECASE):
            raise UnsuitedImageError(
                f"{name} is not supported; convert it to NIfTI with {converter}"
            )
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
        magics = (_NIFTI.magic, _ANALYZE_MAGIC, FORMATS[DICOM].magic, _BARE_DICOM)
        if re.match(b"|".join(magics), inflated, re.DOTALL):
            return inflated
    return head


def _files(path: Path, name: str) -> tuple[Path, ...]:
    """The header's file, then the one that holds its pixels if they are detached."""
    if FORMATS[name].may_be_pair and (pair := nifti_pair(path)):
        return pair
    data = FORMATS[name].has_data_file and cast(Any, module_for(name)).detached_file(path)
    return (path, data) if data else (path,)


def header_lines(file: BinaryIO) -> Iterator[str]:
    """The lines of a text header. Bytes that are not UTF-8 become surrogates, and so are kept."""
    left = MOST_HEADER_BYTES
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


def files_written(main: Path, compressed: Callable[[], bool]) -> tuple[Path, ...]:
    """The files that writing to `main` makes: the header's, then any that holds the pixels.

    `compressed` is called only if the name of the second file depends on it.
    """
    if data_file_name(main, False):
        return main, main.with_name(data_file_name(main, compressed()))
    return nifti_pair(main) or (main,)


def is_stored_as(scan: Scan, name: str) -> bool:
    """Whether `--format name` asks for what the scan already is, in its content and its ending."""
    format, file = FORMATS[name], scan.files[0]
    is_named_so = format.is_series or (format_by_ending(file) == name and not nifti_pair(file))
    return scan.format == name and is_named_so

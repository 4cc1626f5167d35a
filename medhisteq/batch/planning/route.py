"""Work out what a source and a destination mean: a file or a folder, and in which format."""

import os
import re
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Self

from medhisteq.batch.planning.hashes import short_hash
from medhisteq.core.errors import SettingsError
from medhisteq.core.options.parsing import as_path
from medhisteq.core.options.types import PathLike, Paths
from medhisteq.core.paths import absolute, resolved, short_form
from medhisteq.core.settings import Settings
from medhisteq.formats.atomic import check_name
from medhisteq.formats.registry import (
    FORMATS,
    ending_of,
    format_by_ending,
    may_be_series_file,
    same_family,
)
from medhisteq.inputs.archives import ArchivePath, source_path
from medhisteq.inputs.sources import given_paths, outermost, shared_folder
from medhisteq.inputs.walk import MANIFEST, WORK_FOLDER, identity

# Endings that ask for a file which medhisteq cannot write. Other dotted names may be folders.
_UNKNOWN_ENDINGS = re.compile(
    r"\.(?:h5|hdf[45]?|he5|nc4?|npz|mat|pth?|pkl|pickle|safetensors|tfrecords?|b2nd|zarr|n5|lmdb"
    r"|parquet|feather|arrow|csv|tsv|jsonl?|xlsx?|xml|txt|html?|pdf"
    r"|zip|tar|t?gz|t?bz2|t?xz|zst|lz4|7z|rar"
    r"|bmp|gif|webp|avif|hei[cf]|jp2|j2[ck]|jpx|jxl|jls|p[bgnp]m|exr|svg|eps|svs|ndpi|czi"
    r"|mp4|m4v|avi|mov|mkv|webm|mpe?g"
    r"|mnc2?|mg[hz]|mif|gii|gipl|vt[ikp]|stl|mrc|fits|brik|zraw)",
    re.IGNORECASE,
)


@dataclass(frozen=True)
class Route:
    source: Path  # the only one, or the folder that several share
    root: Path  # the folder that source names are relative to
    destination: Path
    as_folder: bool | None  # None when that depends on the source's format
    sources: frozenset[Path]

    @classmethod
    def of(cls, source: Paths, destination: PathLike) -> Self:
        if not isinstance(destination, str | os.PathLike):
            raise SettingsError(f"the destination must be a path, not {type(destination).__name__}")
        if not os.fspath(destination):
            raise SettingsError("the destination must not be empty")
        end = absolute(as_path(destination))
        check_name(as_path(destination))
        sources = _sources(given_paths(source), end)
        start = sources[0] if len(sources) == 1 else shared_folder(sources)
        if (own := identity(end)) and own in map(identity, (start, *sources)):
            raise SettingsError(
                f"{destination}: the destination is the source, which is never changed; "
                "choose another"
            )
        as_folder: bool | None = None
        if end.is_dir() or os.fspath(destination).endswith(("/", os.sep)):
            as_folder = True
        elif isinstance(start, ArchivePath) and end.suffix.lower() == ".zip":
            raise SettingsError(f"{end.name}: medhisteq writes no archives; name a folder")
        elif start.is_dir():
            as_folder = may_be_series_file(end)
            if as_folder and not end.exists() and _UNKNOWN_ENDINGS.fullmatch(end.suffix):
                raise _unknown_ending(end)
        if as_folder and end.exists() and not end.is_dir():
            raise SettingsError(f"{destination}: is a file, but the destination must be a folder")
        return cls(
            start, start if start.is_dir() else start.parent, end, as_folder, frozenset(sources)
        )

    @cached_property
    def source_hash(self) -> str:
        """How a manifest knows the source."""
        return short_hash(resolved(self.source))

    def file_format(self, own: str, wanted: str | None) -> str | None:
        """The format to write a file destination in, or None if the destination is a folder."""
        if self.as_folder:
            return None
        end, format = self.destination, wanted or own
        named = format_by_ending(end)
        keeps_ending = self.source.is_file() and end.name.lower().endswith(
            (ending_of(self.source) or self.source.suffix or "/").lower()
        )
        if FORMATS[own].is_series and not named and end.suffix.lower() == ".gz":
            raise SettingsError(f"{end.name}: medhisteq writes no gzipped DICOM; drop the .gz")
        if keeps_ending and FORMATS[own].is_series and format == own:
            return own
        if named and wanted and not same_family(named, wanted):
            raise SettingsError(f"{end.name}: its ending does not agree with --format {wanted}")
        if named:
            return named
        names_a_file = end.suffix[1:].isalpha() or _UNKNOWN_ENDINGS.fullmatch(end.suffix)
        if names_a_file and not (keeps_ending and not wanted):
            raise _unknown_ending(end)
        return format if FORMATS[format].is_series or keeps_ending else None

    def relative(self, path: Path) -> str:
        text, root = str(path), str(self.root).rstrip(os.sep) + os.sep
        return text.removeprefix(root).replace(os.sep, "/")

    def shortened(self, message: str) -> str:
        return short_form(
            message.replace(str(self.root).rstrip(os.sep) + os.sep, "")
            if self.root.name
            else message
        )


def _sources(paths: list[Path], destination: Path) -> list[Path]:
    """When a command is given again, its wildcard may match the destination too."""
    if any(os.path.lexists(destination / name) for name in (MANIFEST, WORK_FOLDER)):
        own = identity(destination)
        paths = [path for path in paths if identity(path) != own] or paths
    return outermost(paths) if len(paths) > 1 else [source_path(absolute(paths[0]))]


def _unknown_ending(destination: Path) -> SettingsError:
    return SettingsError(
        f"{destination.name}: medhisteq writes no {destination.suffix} files; choose an ending "
        "such as .nii.gz, .tif or .npy, or end a folder's name with /"
    )


def side_paths(settings: Settings) -> list[Path]:
    """The LUT file, the report page and the index, where the settings ask for them."""
    names = settings.save_lut, settings.report, settings.index
    return [absolute(Path(name)) for name in names if name]

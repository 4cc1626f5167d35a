"""Decide each volume's output names, and gather volumes into jobs."""

import hashlib
import os
import unicodedata
from dataclasses import dataclass
from itertools import count
from pathlib import Path
from typing import Any

from medhisteq.batch.discovery import Discovery
from medhisteq.batch.route import Route
from medhisteq.batch.walk import Listing, Stamp
from medhisteq.core.errors import SettingsError
from medhisteq.core.settings import Settings, flag
from medhisteq.formats.base import Scan
from medhisteq.formats.registry import DICOM, FORMATS, ending_of


@dataclass(frozen=True)
class Item:
    """One volume, and where it goes."""

    scan: Scan
    sources: tuple[str, ...]
    format: str
    outputs: tuple[str, ...]  # one for each source file, or the one main file
    one_file: bool = False


@dataclass(frozen=True)
class Job:
    """The volumes that are written together: one DICOM series, or one other file."""

    key: str  # stays the same from run to run
    items: tuple[Item, ...]
    stamps: dict[Path, Stamp | None]

    @property
    def weight(self) -> int:
        return sum(stamp.size for stamp in self.stamps.values() if stamp) + 1


@dataclass(frozen=True)
class Plan:
    folder: Path  # that output names are relative to
    jobs: list[Job]


def short_hash(*parts: object) -> str:
    return hashlib.sha256(ascii(parts).encode()).hexdigest()[:20]


def make_plan(route: Route, listing: Listing, found: Discovery, settings: Settings) -> Plan:
    scans = found.scans
    format = route.file_format(scans[0].format, settings.format) if scans else None
    if format and len(scans) > 1 and not (format == DICOM and route.source.is_file()):
        raise SettingsError(
            f"{route.source}: holds {len(scans)} volumes, which do not fit in one file; "
            f"give a folder as the destination, with --format {format}"
        )
    if scans:
        _check_options(settings, scans, format or settings.format)
    names = _Names(route, listing, scans, settings.format)

    def item(scan: Scan) -> Item:
        sources = tuple(map(route.relative, scan.files))
        if format:
            return Item(scan, sources, format, (route.destination.name,), one_file=True)
        return Item(scan, sources, settings.format or scan.format, names.outputs(scan))

    root = route.source.resolve()
    jobs = [
        Job(
            short_hash(root, key),
            tuple(map(item, family)),
            {
                path: listing.files.get(path) or Stamp.of(path)
                for scan in family
                for path in scan.files
            },
        )
        for key, family in found.families.items()
    ]
    return Plan(route.destination.parent if format else route.destination, jobs)


def unused_options(settings: Settings, source: str, output: str) -> list[str]:
    """The options given that mean nothing for a volume of these formats."""
    names = ["bits"] if source == DICOM else []
    names += ["compress", "keep_uids"] if output != DICOM else []
    return [name for name in names if getattr(settings, name)]


def _check_options(settings: Settings, scans: list[Scan], output: str | None) -> None:
    """In a mixed folder an option may suit only some volumes, but it must suit at least one."""
    formats = {scan.format for scan in scans}
    if output == DICOM and DICOM not in formats:
        raise SettingsError("only DICOM can be written as DICOM; choose another format")
    if settings.display_only and DICOM not in {output or own for own in formats}:
        raise SettingsError("--display-only needs DICOM output; drop it")
    unused = [set(unused_options(settings, own, output or own)) for own in formats]
    for name in sorted(set.intersection(*unused)):
        if name != "bits":
            raise SettingsError(f"{flag(name)} needs DICOM output; drop it")
        stored = {scan.first.format.stored for scan in scans}  # type: ignore[attr-defined]
        if stored != {settings.bits}:
            raise SettingsError(
                "DICOM states its own depth, and --bits differs; did you mean --out-bits?"
            )


class _Names:
    """Mirrors the source's names. No header text reaches a name: only numbers and fixed labels."""

    def __init__(
        self, route: Route, listing: Listing, scans: list[Scan], format: str | None
    ) -> None:
        self._route, self._format = route, format
        kept = [path for scan in scans if format in (None, scan.format) for path in scan.files]
        folders = {path.parent for path in listing.files}
        folders |= {parent for folder in folders for parent in folder.parents}
        self._taken = (
            {_folded(route.relative(path)) for path in (*kept, *folders)} if format else set()
        )
        self._next: dict[str, int] = {}

    def outputs(self, scan: Any) -> tuple[str, ...]:
        relative, format = self._route.relative, self._format or scan.format
        if format == scan.format and (
            format == DICOM or not self._format or self._ends_right(scan)
        ):
            return tuple(map(relative, scan.files if format == DICOM else scan.files[:1]))
        ending = FORMATS[format].endings[0]
        files = [i.origin.path for i in scan.instances] if scan.format == DICOM else scan.files[:1]
        if len(files) == 1 or (format == "png" and len(files) == len(scan.planes)):
            label = f"-{scan.label}" if scan.label and len(scan.first.frames) > 1 else ""
            stems = (relative(path).removesuffix(ending_of(path)) + label for path in files)
            return tuple(self._claim(stem, ending) for stem in stems)
        number = scan.first.series_number
        stem = "-".join(
            filter(None, ("series", "" if number is None else str(abs(number))[:12], scan.label))
        )
        folder = Path(os.path.commonpath(files))
        return (self._claim(relative(folder / stem), ending),)

    def _ends_right(self, scan: Scan) -> bool:
        return scan.format != "nifti" or scan.files[0].name.lower().endswith(".nii.gz")

    def _claim(self, stem: str, ending: str) -> str:
        """PNG slices go to a folder of the bare name, so for PNG that has to be free as well."""
        for number in count(self._next.get(_folded(stem), 1)):
            name = stem if number == 1 else f"{stem}-{number}"
            wanted = {_folded(name + ending), _folded(name + ending * (ending != ".png"))}
            if not wanted & self._taken:
                break
        self._next[_folded(stem)] = number + 1
        self._taken |= wanted
        return name + ending


def _folded(name: str) -> str:
    """Names that differ only in case or in Unicode form are one file on macOS and Windows."""
    return unicodedata.normalize("NFC", name).casefold()

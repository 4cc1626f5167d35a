"""Name the outputs. No header text reaches a name: only numbers and fixed labels."""

import os
import zlib
from collections.abc import Collection, Iterator, Mapping
from contextlib import suppress
from itertools import count
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias

from medhisteq.batch.planning.route import Route
from medhisteq.core.errors import InputError
from medhisteq.core.paths import folded
from medhisteq.formats.base import Scan
from medhisteq.formats.registry import DICOM, FORMATS, SLICE_FORMATS, ending_of
from medhisteq.inputs.walk import Listing

# The output names that earlier runs gave, by the job's key and then by the name's key.
EarlierNames: TypeAlias = Mapping[str, Mapping[str, str]]


class UnpackedNames:
    """The names that the source's files would have once unpacked, which their outputs take.

    `a.zip/1.dcm.gz` becomes `a/1.dcm`, unless the source has that name already.
    """

    def __init__(self, route: Route, listing: Listing) -> None:
        self._route = route
        packed = [path for path in listing.files if _is_gzipped_dicom(path)]
        archives = sorted(listing.archives - {route.root})
        names = [route.relative(path) for path in listing.files] if packed or archives else []
        taken = {name.casefold() for name in names}
        self._files, self._folders = {}, {}
        for path in packed:
            name = route.relative(path)
            self._files[name] = _first_free(taken, name[:-3], name + ".dcm")
        for path in archives:
            name = route.relative(path)
            if name.lower().endswith(".zip") and not os.path.lexists(path.with_suffix("")):
                self._folders[name] = _first_free(taken, name[:-4], name)

    def relative(self, path: Path) -> str:
        name = self._route.relative(path)
        name = self._files.get(name, name)
        end = 0
        while self._folders and end < len(name):
            end = (name + "/").index("/", end + 1)
            if folder := self._folders.get(name[:end]):
                return folder + name[end:]
        return name


def _first_free(taken: set[str], wanted: str, otherwise: str) -> str:
    name = otherwise if wanted.casefold() in taken else wanted
    taken.add(name.casefold())
    return name


def _is_gzipped_dicom(path: Path) -> bool:
    """Other formats keep their packing, and have it in their ending."""
    if path.name.lower().endswith(".gz") and not ending_of(path):
        with suppress(OSError, InputError), path.open("rb") as file:
            return file.read(2) == b"\x1f\x8b"
    return False


class _Request(NamedTuple):
    """A new name that a converted file needs."""

    key: str  # the same in every run: the source's name, or the volume's place in its series
    stem: str
    sources: tuple[str, ...]


def output_names(
    route: Route,
    listing: Listing,
    families: dict[str, list[Scan]],
    format: str | None,
    earlier_names: EarlierNames,
    reserved: Collection[str] = (),
) -> dict[str, list[dict[str, str]]]:
    """For each volume of each job, its names by their keys. A name given once is kept."""
    unpacked = UnpackedNames(route, listing)
    requests = {
        job: [list(_requests(unpacked, scan, format)) for scan in scans]
        for job, scans in families.items()
    }
    given = (
        _given_names(unpacked, listing, families, requests, format, earlier_names, reserved)
        if format
        else {}
    )
    return {
        job: [
            {request.key: given[job, request.key] for request in own}
            or {name: name for name in _own_names(unpacked, scan)}
            for scan, own in zip(scans, requests[job], strict=True)
        ]
        for job, scans in families.items()
    }


def _own_names(unpacked: UnpackedNames, scan: Scan) -> Iterator[str]:
    return map(unpacked.relative, scan.files if scan.format == DICOM else scan.files[:1])


def _requests(unpacked: UnpackedNames, scan: Any, format: str | None) -> Iterator[_Request]:
    packed = scan.format != "nifti" or scan.files[0].name.lower().endswith(".nii.gz")
    if format is None or (format == scan.format and packed):
        return
    files = [i.origin.path for i in scan.instances] if scan.format == DICOM else scan.files[:1]
    volume = f"|{_kind_of_volume(scan)}" if scan.format == DICOM else ""
    if len(files) == 1 or (format in SLICE_FORMATS and len(files) == len(scan.planes)):
        several = scan.format == DICOM and len(scan.first.frames) > 1
        label = f"-{scan.label}" if scan.label and several else ""
        for path in files:
            name = unpacked.relative(path)
            stem = name.removesuffix(ending_of(Path(name))) + label
            yield _Request(name + volume * several, stem, (name,))
        return
    number = scan.first.series_number
    words = ("series", "" if number is None else str(abs(number))[:12], scan.label)
    stem = unpacked.relative(Path(os.path.commonpath(files)) / "-".join(filter(None, words)))
    yield _Request(stem + volume, stem, tuple(map(unpacked.relative, files)))


def _kind_of_volume(scan: Any) -> str:
    """What tells the volumes of one series apart."""
    instance, frame = scan.planes[0]
    kind = instance.format, instance.modality, frame.units, tuple(frame.contrast)
    return f"{zlib.crc32((repr(kind) + scan.variant).encode()):08x}"


def _given_names(
    unpacked: UnpackedNames,
    listing: Listing,
    families: dict[str, list[Scan]],
    requests: dict[str, list[list[_Request]]],
    format: str,
    earlier_names: EarlierNames,
    reserved: Collection[str],
) -> dict[tuple[str, str], str]:
    ending = FORMATS[format].endings[0]
    folders = {path.parent for path in listing.files}
    folders |= {parent for folder in folders for parent in folder.parents}
    kept = [p for scans in families.values() for s in scans if s.format == format for p in s.files]
    taken = {folded(unpacked.relative(path)) for path in (*kept, *folders)}
    taken |= set(map(folded, reserved))
    given: dict[tuple[str, str], str] = {}
    every = [(job, request) for job in requests for own in requests[job] for request in own]

    def spellings(stem: str) -> set[str]:
        """Slices go to a folder of the bare name, so that has to be free as well."""
        return {folded(stem + ending), folded(stem + ending * (format not in SLICE_FORMATS))}

    earlier_stems: set[str] = set()
    for job, request in every:
        earlier = earlier_names.get(job, {})
        name = next((earlier[k] for k in (request.key, *request.sources) if k in earlier), "")
        stem = name.removesuffix(ending)
        fits = stem == request.stem or stem.rpartition("-")[0] == request.stem
        if name.endswith(ending) and fits and stem not in earlier_stems:
            earlier_stems.add(stem)
            given[job, request.key] = name
            taken |= spellings(stem)
    next_number: dict[str, int] = {}
    for job, request in every:
        if (job, request.key) in given:
            continue
        for number in count(next_number.get(folded(request.stem), 1)):
            stem = request.stem if number == 1 else f"{request.stem}-{number}"
            if not spellings(stem) & taken:
                break
        next_number[folded(request.stem)] = number + 1
        given[job, request.key] = stem + ending
        taken |= spellings(stem)
    return given

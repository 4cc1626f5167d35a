"""Name the outputs. No header text reaches a name: only numbers and fixed labels."""

import os
from collections import Counter
from collections.abc import Collection, Iterable, Iterator, Mapping
from contextlib import suppress
from itertools import count
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple, TypeAlias

from medhisteq.batch.planning.format_rules import as_series
from medhisteq.batch.planning.hashes import contrast_hash, short_hash
from medhisteq.batch.planning.route import Route
from medhisteq.core.errors import InputError
from medhisteq.core.paths import folded
from medhisteq.formats.base import Scan
from medhisteq.formats.registry import FORMATS, ending_of, is_stored_as
from medhisteq.inputs.walk import Listing

if TYPE_CHECKING:
    from medhisteq.formats.dicom.scan import DicomScan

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
    """Other formats stay gzipped, and have an ending of their own for it, such as `.nii.gz`."""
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
    new_slices: bool,
    earlier_names: EarlierNames,
    reserved: Collection[str] = (),
) -> dict[str, list[dict[str, str]]]:
    """For each volume of each job, its names by their keys. A name given once is kept."""
    unpacked = UnpackedNames(route, listing)
    requests = {
        job: _with_own_keys(_requests(unpacked, scan, format, new_slices) for scan in scans)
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


def _with_own_keys(volumes: Iterable[Iterable[_Request]]) -> list[list[_Request]]:
    """Whatever has set a series' volumes apart, no two of them may share an output."""
    seen: Counter[str] = Counter()

    def own(request: _Request) -> _Request:
        earlier = seen[request.key]
        seen[request.key] += 1
        return request._replace(key=f"{request.key}|{earlier}") if earlier else request

    return [list(map(own, requests)) for requests in volumes]


def _own_names(unpacked: UnpackedNames, scan: Scan) -> Iterator[str]:
    return map(unpacked.relative, scan.files if as_series(scan) else scan.files[:1])


def _requests(
    unpacked: UnpackedNames, scan: Scan, format: str | None, new_slices: bool
) -> Iterator[_Request]:
    """The new names that a scan needs. It needs none unless it is converted."""
    if format is None or is_stored_as(scan, format):
        return
    if not (series := as_series(scan)):
        yield _named_after(unpacked.relative(scan.files[0]))
        return
    files, contrast = [i.origin.path for i in series.instances], f"|{contrast_hash(series)}"
    if _is_file_for_file(series, format, new_slices):
        multi_frame = len(series.first.frames) > 1
        label = f"-{scan.label}" if scan.label else ""
        for name in map(unpacked.relative, (*files, *named_copies(series, format, new_slices))):
            yield _named_after(name, contrast, label) if multi_frame else _named_after(name)
        return
    number = series.first.series_number
    words = ("series", "" if number is None else str(abs(number))[:12], scan.label)
    stem = unpacked.relative(Path(os.path.commonpath(files)) / "-".join(filter(None, words)))
    view = f"|{short_hash(series.first.view)}" if any(series.first.view) else ""
    yield _Request(stem + contrast + view, stem, tuple(map(unpacked.relative, files)))


def _is_file_for_file(series: "DicomScan", format: str, new_slices: bool) -> bool:
    """A slice that is resampled or cut anew has no source file of its own to be named after."""
    files, by_slice = len(series.instances), FORMATS[format].one_slice_per_file and not new_slices
    return files == 1 or (by_slice and files == len(series.planes))


def named_copies(series: "DicomScan", format: str | None, new_slices: bool) -> dict[Path, Path]:
    """The duplicates that get a picture or an array of their own, each with its original."""
    if not format or FORMATS[format].holds_position:
        return {}
    return series.copies if _is_file_for_file(series, format, new_slices) else {}


def _named_after(source: str, contrast: str = "", label: str = "") -> _Request:
    """`contrast` and `label` tell apart the volumes of one multi-frame file."""
    stem = source.removesuffix(ending_of(Path(source)))
    return _Request(source + contrast, stem + label, (source,))


def _given_names(
    unpacked: UnpackedNames,
    listing: Listing,
    families: dict[str, list[Scan]],
    requests: dict[str, list[list[_Request]]],
    format: str,
    earlier_names: EarlierNames,
    reserved: Collection[str],
) -> dict[tuple[str, str], str]:
    """A free name for each request, by job and key. Those of earlier runs are given first."""
    ending = FORMATS[format].endings[0]
    folders = {path.parent for path in listing.files}
    folders |= {parent for folder in folders for parent in folder.parents}
    kept = [
        p for scans in families.values() for s in scans if is_stored_as(s, format) for p in s.files
    ]
    taken = {folded(unpacked.relative(path)) for path in (*kept, *folders)}
    taken |= set(map(folded, reserved))
    given: dict[tuple[str, str], str] = {}
    every = [(job, request) for job in requests for own in requests[job] for request in own]

    def spellings(stem: str) -> set[str]:
        """Slices go to a folder of the bare name, so that has to be free as well."""
        folder = [stem] if FORMATS[format].one_slice_per_file else []
        return set(map(folded, [stem + ending, *folder]))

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

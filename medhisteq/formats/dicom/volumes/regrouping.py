"""Find the volumes of the source among equalized frames.

Equalizing replaces UIDs, Bits Stored and Units, so its outputs may group and sort otherwise than
their sources did. Each volume is proposed here, and only a record's checksum confirms it.
"""

import hashlib
from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from medhisteq.core.array_type import Array
from medhisteq.core.methods.restoring import Original
from medhisteq.formats.base import reading
from medhisteq.formats.dicom.functional_groups import PER_FRAME, SHARED
from medhisteq.formats.dicom.instance import STACKED, Instance, Plane
from medhisteq.formats.dicom.scan import DicomScan
from medhisteq.formats.dicom.volumes.frame_vectors import DETECTOR
from medhisteq.formats.dicom.volumes.grouping import volumes_among
from medhisteq.formats.dicom.volumes.ordering import (
    Arrangement,
    arrange,
    by_number,
    by_position,
    in_sequence,
)
from medhisteq.formats.luts.lut_record import LutRecord
from medhisteq.formats.provenance import notes_in


def frame_places(scan: DicomScan) -> tuple[tuple[int, int], ...]:
    """For each plane, its file's first plane and its frame. Empty if each file has one frame."""
    if all(len(instance.frames) == 1 for instance in scan.instances):
        return ()
    firsts: dict[object, int] = {}
    return tuple(
        (firsts.setdefault(instance.origin.path, index), frame.place)
        for index, (instance, frame) in enumerate(scan.planes)
    )


def notes_of(scan: DicomScan) -> list[str]:
    with reading(scan.first.origin.path):
        return notes_in(scan.first.parsed.take().header.text("DerivationDescription"))


def by_marks(scan: DicomScan, entry: LutRecord) -> Iterator[DicomScan]:
    """The frames that are marked as this record's, in its order; again if they are there twice."""
    files: dict[int, list[Instance]] = defaultdict(list)
    for instance in scan.instances:
        for mark in instance.marks:
            if mark.record == entry.mark:
                files[mark.plane].append(instance)
    places = entry.frames or [(index, 0) for index in range(len(entry.attributes))]
    own = {(instance.origin.path, frame.place) for instance, frame in scan.planes}
    for copy in range(min((len(files[first]) for first, _ in places), default=0)):
        wanted = [(files[first][copy], place) for first, place in places]
        if all((instance.origin.path, place) in own for instance, place in wanted):
            yield _volume([Plane(instance, instance.frames[place]) for instance, place in wanted])


class Unmarked:
    """The frames of outputs that do not name their record, from which volumes are taken."""

    def __init__(self, scan: DicomScan, kept_uids: bool) -> None:
        self._scan = scan
        self._uids = {i.origin.path: i.sop_uid if kept_uids else _cited(i) for i in scan.instances}
        self.left = list(scan.planes)
        self._contents: dict[object, tuple[bytes, Array]] = {}

    def likely(self) -> Iterator[DicomScan]:
        """All frames as one volume, and then as a source would be divided, while they are left."""
        planes = list(self._scan.planes)
        parts = [planes, *(list(volume.planes) for volume in volumes_among(planes))]
        if self._scan.first.role == STACKED:  # these stood alone in release 0.1.0
            parts += ([plane] for plane in planes)
        tried = set()
        for part in parts:
            for volume in (*self._as_sorted(part), _volume(part)):
                order = tuple(map(_key, volume.planes))
                if order not in tried and set(order) <= set(map(_key, self.left)):
                    tried.add(order)
                    yield volume

    def _as_sorted(self, planes: list[Plane]) -> Iterator[DicomScan]:
        """In the orders that their sources may have had."""
        earlier, _ = _first_release_order(by_number(planes, self._uids))
        yield _volume(list(earlier))
        if (later := arrange(planes, self._uids).planes) != earlier:
            yield _volume(list(later))

    def proposals(self, entry: LutRecord) -> Iterator[DicomScan]:
        """Parts of what is left that hold only this record's output values."""
        count = len(entry.attributes) or 1
        if not isinstance(entry.original, Original) or count > len(self.left):
            return
        known = np.zeros(1 << 16, bool)
        for outputs, _ in entry.original.tables:
            known[outputs] = True
        fitting = [plane for plane in self.left if known[self._content(plane)[1]].all()]
        if len(fitting) < count:
            return
        planes, times = _first_release_order(by_number(fitting, self._uids))
        numbered = sorted(planes, key=lambda plane: plane.instance.number or 0)
        step = len(planes) // times
        parts = [fitting, numbered[:count], list(planes[:count]), list(planes[:step])]
        for part in {frozenset(map(_key, part)): part for part in parts}.values():
            inside = set(map(_key, part))
            others = {self._content(p)[0] for p in self.left if _key(p) not in inside}
            # Of two frames with the same pixels, nothing tells which belongs to this volume.
            if not any(self._content(plane)[0] in others for plane in part):
                yield from self._as_sorted(part)

    def take(self, volume: DicomScan) -> None:
        taken = {_key(each) for plane in volume.planes for each in plane.with_duplicates()}
        self.left = [plane for plane in self.left if _key(plane) not in taken]

    def _content(self, plane: Plane) -> tuple[bytes, Array]:
        if not self._contents:
            for own, pixels in zip(
                self._scan.planes, self._scan.open().stack.planes(), strict=True
            ):
                outputs = np.unique(pixels.astype(np.uint16))
                self._contents[_key(own)] = hashlib.sha256(pixels.data).digest(), outputs
        return self._contents[_key(plane)]


def _first_release_order(planes: list[Plane]) -> tuple[tuple[Plane, ...], int]:
    """As release 0.1.0 ordered a volume. Its LUT files depend on that, so it must never change."""
    visits = by_position(planes)
    if isinstance(visits, str) or {plane.frame.placed_by for plane in planes} - {"", DETECTOR}:
        return tuple(planes), 1
    return in_sequence([sorted(visit, key=lambda p: p.frame.moment[:4]) for visit in visits])


def is_covered(scan: DicomScan, volumes: list[DicomScan]) -> bool:
    """Whether each frame of `scan` is in exactly one of `volumes`."""
    found = [_key(plane) for volume in volumes for plane in volume.planes]
    return sorted(found) == sorted(map(_key, scan.planes))


def _key(plane: Plane) -> tuple[str, int]:
    return str(plane.instance.origin.path), plane.frame.place


def _volume(planes: list[Plane]) -> DicomScan:
    return DicomScan(Arrangement(tuple(planes), 1, None), "")


def _cited(instance: Instance) -> str:
    """The UID of the instance that this one was derived from."""
    with reading(instance.origin.path):
        header = instance.parsed.take().header
        for groups in (*header.items(SHARED)[:1], *header.items(PER_FRAME)[:1]):
            if derivations := groups.items("DerivationImageSequence"):
                header = derivations[-1]
                break
        sources = header.items("SourceImageSequence")
        return sources[-1].text("ReferencedSOPInstanceUID") if sources else ""

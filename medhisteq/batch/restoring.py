"""From an equalized volume and a LUT file to the original that a format writes."""

from dataclasses import replace
from typing import TYPE_CHECKING, cast

from medhisteq.batch.record_choice import choose, no_record, other_original
from medhisteq.core.errors import InputError
from medhisteq.core.methods.restoring import checksum, restored
from medhisteq.core.version import VERSION
from medhisteq.core.volume.stack import Stack
from medhisteq.formats.base import OutputImage, Scan
from medhisteq.formats.lut_entry import LutRecord
from medhisteq.formats.lut_file import LutFile, entries_of, entries_with
from medhisteq.formats.provenance import RESTORED, Mark, marks_in, notes_of
from medhisteq.formats.registry import DICOM, same_family

if TYPE_CHECKING:
    from medhisteq.formats.dicom.scan import DicomScan

_UNCHANGED = (
    "its record leaves the pixels as they are; if it was equalized a second time with this LUT "
    "file, that record may be the second run's"
)


def restored_image(scan: Scan, stack: Stack, luts: LutFile) -> OutputImage:
    if not any(entry.checksum for entry in entries_of(luts)):
        if not entries_of(luts):
            raise no_record()
        return _restored(scan, stack, entries_of(luts)[0])  # refuses, and says why
    if scan.format == DICOM:
        parts = _dicom_parts(cast("DicomScan", scan), stack, luts)
        return replace(parts[0], scan=scan, parts=tuple(parts))
    notes = notes_of(scan)
    marks = marks_in(notes[-1]) if notes else ()
    entry = _entry(entries_with(luts, checksum(stack)), scan, notes, marks)
    output_image = _restored(scan, stack, entry)
    if not marks and len(notes) < 2 and output_image.digest == entry.checksum:
        output_image.warnings.append(_UNCHANGED)
    return output_image


def _entry(
    entries: list[LutRecord], scan: Scan, notes: list[str], marks: tuple[Mark, ...]
) -> LutRecord:
    if not marks or not entries:
        return choose(entries, scan, notes)
    named = [entry for entry in entries if entry.mark in {mark.record for mark in marks}]
    if not named:
        raise other_original()
    return choose(named, scan, [])


def _restored(scan: Scan, stack: Stack, entry: LutRecord) -> OutputImage:
    if isinstance(entry.original, str):
        raise InputError(f"the LUT is not reversible: {entry.original}")
    assert same_family(entry.format, scan.format)
    stack, note = restored(stack, entry.original), f"{RESTORED} {VERSION}"
    return OutputImage(scan, stack, note, entry.original.checksum, restored=entry.attributes)


def _dicom_parts(scan: "DicomScan", stack: Stack, luts: LutFile) -> list[OutputImage]:
    """One product for each volume of the source that has frames in `scan`."""
    from medhisteq.formats.dicom import regrouping

    def pixels(volume: "DicomScan") -> Stack:
        # `stack` reports progress, and may be in memory already.
        return stack if volume.planes == scan.planes else volume.open().stack

    marks = tuple(mark for instance in scan.instances for mark in instance.marks)
    found: list[tuple[DicomScan, LutRecord]] = []
    for record in sorted({mark.record for mark in marks}):
        for entry in entries_with(luts, record):
            volumes = regrouping.by_marks(scan, entry)
            if own := [(v, entry) for v in volumes if checksum(pixels(v)) == entry.checksum]:
                found += own
                break
    if regrouping.is_covered(scan, [volume for volume, _ in found]):
        return [_restored(volume, pixels(volume), entry) for volume, entry in found]

    notes, found = regrouping.notes_of(scan), []
    frames = regrouping.Unmarked(scan, kept_uids=not notes or "keep_uids=yes" in notes[-1])

    def take(volume: "DicomScan") -> bool:
        if entries := entries_with(luts, checksum(pixels(volume))):
            found.append((volume, _entry(entries, volume, notes, marks)))
            frames.take(volume)
        return bool(entries)

    if not take(frames.as_sorted(frames.left)):
        take(scan)
    recorded = [e for e in entries_of(luts) if e.format == DICOM and e.depth == stack.layout.depth]
    while frames.left:
        if not any(take(volume) for entry in recorded for volume in frames.proposals(entry)):
            raise no_record()
    return [_restored(volume, pixels(volume), entry) for volume, entry in found]

"""From an equalized volume and a LUT file to the original that a format writes."""

from dataclasses import replace
from typing import TYPE_CHECKING

from medhisteq.batch.planning.format_rules import as_series
from medhisteq.batch.reversible.record_choice import choose, no_record, other_original
from medhisteq.core.errors import InputError, MedHistEqWarning
from medhisteq.core.methods.restoring import checksum, restored
from medhisteq.core.version import VERSION
from medhisteq.core.volume.stack import Stack
from medhisteq.formats.base import OutputImage, Scan
from medhisteq.formats.luts.lut_file import LutFile, records_of, records_with
from medhisteq.formats.luts.lut_record import LutRecord
from medhisteq.formats.provenance import RESTORED, Mark, marks_in, notes_of
from medhisteq.formats.registry import same_family

if TYPE_CHECKING:
    from medhisteq.formats.dicom.scan import DicomScan

_UNCHANGED = MedHistEqWarning(
    "restore-changes-nothing",
    "its record leaves the pixels as they are; if it was equalized a second time with this LUT "
    "file, that record may be the second run's",
)


def restored_image(scan: Scan, stack: Stack, luts: LutFile) -> OutputImage:
    if not any(record.checksum for record in records_of(luts)):
        if not records_of(luts):
            raise no_record()
        return _restored(scan, stack, records_of(luts)[0])  # refuses, and says why
    if series := as_series(scan):
        parts = _dicom_parts(series, stack, luts)
        return replace(parts[0], scan=scan, parts=tuple(parts))
    notes = notes_of(scan)
    marks = marks_in(notes[-1]) if notes else ()
    record = _record_for(records_with(luts, checksum(stack)), scan, notes, marks)
    output_image = _restored(scan, stack, record)
    if not marks and len(notes) < 2 and output_image.digest == record.checksum:
        output_image.warnings.append(_UNCHANGED)
    return output_image


def _record_for(
    records: list[LutRecord], scan: Scan, notes: list[str], marks: tuple[Mark, ...]
) -> LutRecord:
    if not marks or not records:
        return choose(records, scan, notes)
    named = [record for record in records if record.mark in {mark.record for mark in marks}]
    if not named:
        raise other_original()
    return choose(named, scan, [])


def _restored(scan: Scan, stack: Stack, record: LutRecord) -> OutputImage:
    if isinstance(record.original, str):
        raise InputError(f"the LUT is not reversible: {record.original}")
    assert same_family(record.format, scan.format)
    stack, note = restored(stack, record.original), f"{RESTORED} {VERSION}"
    return OutputImage(scan, stack, note, record.original.checksum, restored=record.attributes)


def _dicom_parts(scan: "DicomScan", stack: Stack, luts: LutFile) -> list[OutputImage]:
    """One output image for each volume of the source that has frames in `scan`."""
    from medhisteq.formats.dicom.volumes import regrouping

    def pixels(volume: "DicomScan") -> Stack:
        # `stack` reports progress, and may be in memory already.
        return stack if volume.planes == scan.planes else volume.open().stack

    marks = tuple(mark for instance in scan.instances for mark in instance.marks)
    found: list[tuple[DicomScan, LutRecord]] = []
    for key in sorted({mark.record for mark in marks}):
        for record in records_with(luts, key):
            volumes = regrouping.by_marks(scan, record)
            if own := [(v, record) for v in volumes if checksum(pixels(v)) == record.checksum]:
                found += own
                break
    if regrouping.is_covered(scan, [volume for volume, _ in found]):
        return [_restored(volume, pixels(volume), record) for volume, record in found]

    notes, found = regrouping.notes_of(scan), []
    frames = regrouping.Unmarked(scan, kept_uids=not notes or "keep_uids=yes" in notes[-1])

    def take(volume: "DicomScan") -> bool:
        if records := records_with(luts, checksum(pixels(volume))):
            found.append((volume, _record_for(records, volume, notes, marks)))
            frames.take(volume)
        return bool(records)

    for volume in frames.likely():
        take(volume)
    recorded = [
        r for r in records_of(luts) if r.format == scan.format and r.depth == stack.layout.depth
    ]
    while frames.left:
        if not any(take(volume) for record in recorded for volume in frames.proposals(record)):
            raise no_record()
    return [_restored(volume, pixels(volume), record) for volume, record in found]

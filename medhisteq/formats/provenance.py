"""Read back the notes that medhisteq leaves in its outputs, and the marks in them.

A mark is a hash of a LUT record's `original`. It names the one record that restores an output,
as neither pixels nor file names can: different originals may equalize to the same pixels.
"""

import re
from typing import NamedTuple

from medhisteq.core.version import PROVENANCE
from medhisteq.core.volume.layout import UNITLESS
from medhisteq.formats.base import OpenedScan, Scan, reading
from medhisteq.formats.registry import FORMATS, module_for
from medhisteq.formats.unpacking import CHUNK

RESTORED = "Original values restored by medhisteq"
MARK_DIGITS = 16
_MARK = rf"([0-9a-f]{{{MARK_DIGITS}}})(?:\.(\d{{1,10}}))?"


class Mark(NamedTuple):
    record: str
    plane: int = 0  # where a DICOM file's first frame lies in the volume


def marked(note: str, marks: list[str]) -> str:
    return f"{note} record={','.join(marks)}" if marks else note


def marks_in(note: str) -> tuple[Mark, ...]:
    text = note.partition(" record=")[2]
    return tuple(Mark(record, int(plane or 0)) for record, plane in re.findall(_MARK, text))


def notes_in(description: str) -> list[str]:
    """The equalizations in a Derivation Description that were not undone, oldest first."""
    notes: list[str] = []
    for part in description.split("; "):
        if part.startswith(PROVENANCE):
            notes.append(part)
        elif part.startswith(RESTORED):
            del notes[-1:]
    return notes


def notes_of(scan: Scan) -> list[str]:
    """The notes in a file of any format but DICOM, oldest first. Only NIfTI keeps several."""
    notes = getattr(module_for(scan.format), "notes", None)
    with reading(scan.files[0]):
        texts = notes(scan) if notes else []
    return [text.rstrip("\0") for text in texts if text.startswith(PROVENANCE)]


def was_equalized(scan: Scan, opened: OpenedScan) -> bool:
    if FORMATS[scan.format].note_sets_units:
        return opened.stack.layout.units == UNITLESS
    wanted, seen = PROVENANCE.encode(), b""
    with reading(scan.files[0]), scan.files[0].open("rb") as file:
        while wanted not in seen and (chunk := file.read(CHUNK)):
            seen = seen[-len(wanted) :] + chunk
    return wanted in seen

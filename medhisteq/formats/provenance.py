"""Read back the notes that medhisteq leaves in its outputs, and the marks in them.

A mark is a hash of a LUT record's `original`. It names the one record that restores an output,
as neither pixels nor file names can: different originals may equalize to the same pixels.
"""

import re
from typing import NamedTuple

from medhisteq.core.version import PROVENANCE
from medhisteq.formats.base import Scan, reading
from medhisteq.formats.registry import FORMATS, ITK_FORMATS

RESTORED = "Original values restored by medhisteq"
MARK_DIGITS = 16
_MARK = rf"([0-9a-f]{{{MARK_DIGITS}}})(?:\.(\d{{1,10}}))?"


class Mark(NamedTuple):
    record: str
    plane: int = 0  # of the volume, that a DICOM file's first frame of it is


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
    module, path = FORMATS[scan.format].module, scan.files[0]
    texts: list[str] = []
    with reading(path):
        if module == "nifti":
            texts = [text.decode("latin-1") for _, text in scan.open().header.extensions]
        elif scan.format in ITK_FORMATS:
            texts = [scan.open().header.note]
        elif module == "tiff":
            import tifffile

            with path.open("rb") as stream, tifffile.TiffFile(stream) as file:
                texts = [file.pages.first.software]
        elif module == "png":
            data = path.read_bytes()
            if found := re.search(rb"(?s)(.{4})tEXt(?=medhisteq\0)", data):
                chunk = data[found.end() :][: int.from_bytes(found[1], "big")]
                texts = [chunk.partition(b"\0")[2].decode("latin-1")]
    return [text.rstrip("\0") for text in texts if text.startswith(PROVENANCE)]

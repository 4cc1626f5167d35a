"""Choose the record that restores an output, or refuse: a guess could give another's values."""

import json
from contextlib import suppress
from dataclasses import replace
from pathlib import PurePosixPath

from medhisteq.core.errors import InputError
from medhisteq.core.methods.restoring import Original
from medhisteq.core.paths import absolute
from medhisteq.core.volume.layout import UNITLESS
from medhisteq.formats.base import Scan
from medhisteq.formats.luts.lut_record import LutRecord, encoded_body
from medhisteq.formats.registry import FORMATS, same_family
from medhisteq.inputs.walk import MANIFEST

_EARLY_FLOAT_REASON = "its source held floats; only integer scans can be restored"


def no_record() -> InputError:
    return InputError(
        "the LUT file belongs to another scan, or this one has lost slices or was edited; "
        "give the file that --save-lut wrote with it, and the whole volume"
    )


def other_original() -> InputError:
    return InputError(
        "the LUT file's record of these pixels has another original: the file belongs to another "
        "scan, or was changed or damaged; give the file that --save-lut wrote with this output"
    )


def choose(records: list[LutRecord], scan: Scan, notes: list[str]) -> LutRecord:
    """Choose among the `records` that match an output's pixels. `notes` are the output's own."""
    if not records:
        raise no_record()
    alike = [r for r in records if r.format in FORMATS and same_family(r.format, scan.format)]
    if not alike:
        if isinstance(records[0].original, str):
            return records[0]
        raise InputError(f"it was equalized as {records[0].format}; restore that file")
    possible = [r for r in alike if not _is_superseded(r, alike) and _may_be(r, scan, notes)]
    if not possible:
        raise other_original()
    if len({record.mark for record in possible}) > 1:
        named = _named_in_manifest(possible, scan)
        if len({record.mark for record in named}) != 1:
            names = ", ".join(sorted({record.output for record in possible})[:4])
            raise InputError(
                f"several recorded volumes have these pixels ({names}), and nothing in this one "
                "tells which it is; restore it in the folder that it was written to, or with a "
                "copy of the LUT file that holds only its own mapping"
            )
        possible = named
    return possible[0]


def _is_superseded(record: LutRecord, records: list[LutRecord]) -> bool:
    """The first release recorded no original for floats. A resumed run adds a record with one."""

    def rest(record: LutRecord) -> object:
        return list(encoded_body(replace(record, original="")))

    return record.original == _EARLY_FLOAT_REASON and any(
        isinstance(r.original, Original) and "float" in r.original.dtype and rest(r) == rest(record)
        for r in records
    )


def _may_be(record: LutRecord, scan: Scan, notes: list[str]) -> bool:
    """Equalizing twice gives the same pixels again, but NIfTI and DICOM show how often it was."""
    if not notes or not isinstance(record.original, Original):
        return True
    format = FORMATS[scan.format]
    if not format.keeps_earlier_notes:
        return True
    if format.note_sets_units:
        return (record.quantity.units == UNITLESS) == (len(notes) > 1)
    if len(notes) > 1 and scan.open().stack.layout.modality:
        return record.quantity.units == UNITLESS
    if len(notes) == 1 and record.original.checksum == record.checksum:
        return record.attributes != scan.value_attributes()
    return True


def _named_in_manifest(records: list[LutRecord], scan: Scan) -> list[LutRecord]:
    """The records of this name, if its folder's manifest shows that the file was written to it."""
    names = {record.output for record in records}
    for path in (absolute(file) for file in scan.files):
        for name in names:
            parts = PurePosixPath(name).parts
            if not parts or path.parts[1:][-len(parts) :] != parts:
                continue
            with suppress(OSError, ValueError, TypeError, AttributeError, KeyError):
                manifest, status = path.parents[len(parts) - 1] / MANIFEST, path.stat()
                lines = manifest.read_bytes().splitlines() if manifest.is_file() else []
                owners = {
                    other
                    for line in lines
                    for other, facts in json.loads(line).get("files", {}).items()
                    if other in names and facts[:2] == [status.st_size, status.st_mtime_ns]
                }
                if owners == {name}:
                    return [record for record in records if record.output == name]
    return []

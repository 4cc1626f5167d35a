"""Find the volumes that an unreadable file may belong to, so that none is written incomplete."""

import re
from collections import defaultdict
from contextlib import suppress
from pathlib import Path

from medhisteq.core.errors import InputError, NotAScanError
from medhisteq.formats.base import named_error
from medhisteq.formats.dicom.instance import STACKED, STANDS_ALONE, Damaged, NoPixelsError
from medhisteq.formats.dicom.scan import DicomScan
from medhisteq.formats.registry import may_be_series_file

_NO_PIXELS = "a DICOM object without pixels, not a scan"


def fail_incomplete(
    families: dict[str, list[DicomScan]], damaged: list[Damaged], refused: dict[Path, InputError]
) -> None:
    """Fail each such volume. A file that belongs to none ends up in `refused`, and only there."""
    stacks: dict[str, list[DicomScan]] = defaultdict(list)
    # Volumes by their id, so that each is listed once.
    named: dict[tuple[Path, str], dict[int, DicomScan]] = defaultdict(dict)
    gapped: dict[Path, dict[int, DicomScan]] = defaultdict(dict)
    for scans in families.values() if damaged or refused else ():
        series = min(instance.series for scan in scans for instance in scan.instances)
        own, has_gap = stacks[series], _has_gap(scans)  # Several may have one series UID.
        for scan in (scan for scan in scans if scan.first.role not in STANDS_ALONE):
            own.append(scan)
            is_whole_file = len(scan.files) == 1 and len(scan.planes) > 1
            for path in () if is_whole_file else scan.files:
                named[path.parent, _pattern(path)][id(scan)] = scan
                if has_gap:
                    gapped[path.parent][id(scan)] = scan

    def by_place(path: Path, is_dicom: bool) -> list[DicomScan]:
        """For a file with no header: the volumes beside it with similar names, or with a gap."""
        pattern, with_gap = _pattern(path), gapped[path.parent]
        if alike := named.get((path.parent, pattern)) if "#" in pattern else None:
            return [scan for key, scan in alike.items() if key in with_gap] or list(alike.values())
        if is_dicom:
            return list(with_gap.values())
        if not (with_gap and _is_blank(path)):
            return []
        # Random names have only their length in common.
        return [scan for scan in with_gap.values() if len(scan.files[0].name) == len(path.name)]

    for path, error in list(refused.items()):
        broken = not isinstance(error, NotAScanError)
        could_be_dicom = may_be_series_file(path) and not path.is_dir()
        if isinstance(error, NotAScanError) and not error.unrecognized:
            continue
        if could_be_dicom and _fail(by_place(path, broken), path, error):
            del refused[path]
    for file in damaged:
        path, intact = file.origin.path, isinstance(file.error, NoPixelsError)
        owners = [scan for scan in stacks.get(file.series, []) if _may_hold(scan, file)]
        if not intact and not file.series and file.role not in STANDS_ALONE:
            owners = by_place(path, True)
        elif file.series and file.series not in stacks:
            owners = [scan for scan in gapped[path.parent].values() if scan.joins_series]
        if file.contrast:
            alike = [s for s in owners if s.planes[0].frame.contrast[:2] == file.contrast[:2]]
            owners = alike or owners
        if not _fail(owners, path, file.error):
            refused[path] = NotAScanError(_NO_PIXELS) if intact else file.error


def _may_hold(scan: DicomScan, file: Damaged) -> bool:
    if file.role in ("capture", "radiograph"):
        return scan.first.role == STACKED
    return file.role not in STANDS_ALONE


def _pattern(path: Path) -> str:
    """The name without its numbers, which may be hexadecimal, as in `EE9BC4AA` or a UUID."""
    return re.sub(r"(?i)(?<![a-z\d])[a-f\d][a-f\d-]{7,}(?![a-z\d])|\d+", "#", path.name)


def _is_blank(path: Path) -> bool:
    """Whether it is empty, or has only zeros where a DICOM header would begin."""
    with suppress(OSError), path.open("rb") as file:
        return not any(file.read(256))
    return False


def _has_gap(scans: list[DicomScan]) -> bool:
    numbers = {instance.number or 0 for scan in scans for instance in scan.instances}
    return max(numbers) - min(numbers) >= len(numbers)


def _fail(scans: list[DicomScan], path: Path, error: InputError) -> bool:
    for scan in scans:
        scan.damaged.append(path)
        cause = str(error).removeprefix(f"{path}: ")
        first, *others = sorted(instance.origin.path for instance in scan.instances)
        volume = f"{first}" + f" and {len(others):,} more" * bool(others)
        scan.error = scan.error or named_error(
            path, f"{cause}. The volume of {volume} is incomplete without it, and is held back"
        )
    return bool(scans)

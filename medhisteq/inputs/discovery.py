"""From a listing of files to the volumes that they hold."""

from collections import defaultdict
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from medhisteq.batch.workers.pool import Pool, Task
from medhisteq.core.errors import InputError, NotAScanError, SettingsError
from medhisteq.formats import registry
from medhisteq.formats.base import Scan, named_error, reading
from medhisteq.inputs.walk import Listing

if TYPE_CHECKING:
    from medhisteq.formats.dicom.scan import DicomScan

_KEPT_HEADER_BYTES = 1 << 22  # in all; parsed, they take about ten times as much
_FILES_PER_TASK = 250
_WORTH_SPREADING = 2000  # files; for fewer, starting the workers takes longer than it saves


@dataclass
class Discovery:
    families: dict[str, list[Scan]]  # the volumes that are written together: a series, or a file
    refused: dict[Path, InputError]

    @property
    def scans(self) -> list[Scan]:
        return [scan for family in self.families.values() for scan in family]


def discover(listing: Listing, pool: Pool | None = None) -> Discovery:
    found = _examine_all(sorted(listing.files), pool)
    refused = listing.refused | {p: e for p, e in found.items() if isinstance(e, InputError)}
    others = {scan.files[0]: scan for scan in found.values() if isinstance(scan, registry.FileScan)}
    families: dict[str, list[Scan]] = {str(path): [scan] for path, scan in others.items()}
    for scan in others.values():
        for detached in scan.files[1:]:
            refused.pop(detached, None)
            found.pop(detached, None)
    dicom = [
        item for item in found.values() if not isinstance(item, InputError | registry.FileScan)
    ]
    if dicom:
        families |= _dicom_families(dicom, refused)
    return Discovery(families, refused)


def _examine(paths: list[Path], progress: object = None) -> dict[Path, Any]:
    found: dict[Path, Any] = {}
    for path in paths:
        try:
            with reading(path):
                found[path] = registry.identify(path) or _examine_dicom(
                    path, _KEPT_HEADER_BYTES / len(paths)
                )
        except InputError as error:
            found[path] = error.with_traceback(None)
        except MemoryError:
            found[path] = named_error(path, "its header claims more than fits in memory")
    return found


def _examine_dicom(path: Path, most_kept: float) -> Any:
    from medhisteq.formats.dicom.instance import examine
    from medhisteq.formats.dicom.parsing import Origin

    return examine(Origin(path), most_kept)


def _examine_all(paths: list[Path], pool: Pool | None) -> dict[Path, Any]:
    if pool is None or not pool.is_parallel or len(paths) < _WORTH_SPREADING:
        return _examine(paths)
    chunks = [paths[i : i + _FILES_PER_TASK] for i in range(0, len(paths), _FILES_PER_TASK)]
    found: dict[Path, Any] = {}
    for index, result in pool.run([Task(partial(_examine, chunk), len(chunk)) for chunk in chunks]):
        failed = isinstance(result, Exception)
        found |= dict.fromkeys(chunks[index], InputError(str(result))) if failed else result
    return {path: found[path] for path in paths}


def _dicom_families(items: list[Any], refused: dict[Path, InputError]) -> dict[str, list[Scan]]:
    from medhisteq.formats.dicom.grouping import volumes_of
    from medhisteq.formats.dicom.incomplete_series import fail_incomplete
    from medhisteq.formats.dicom.instance import Damaged

    series = defaultdict(list)
    for item in items:
        if not isinstance(item, Damaged):
            series[item.series].append(item)
    families: dict[str, list[DicomScan]] = {
        uid: volumes_of(members) for uid, members in series.items()
    }
    fail_incomplete(families, [item for item in items if isinstance(item, Damaged)], refused)
    return {uid: list(scans) for uid, scans in families.items()}


def volumes_in(path: Path) -> list[Scan]:
    """The volumes of a file or folder. Raises if there is none, or if any file is damaged."""
    listing = Listing()
    listing.add(path)
    found = discover(listing)
    errors = [(p, e) for p, e in found.refused.items() if not isinstance(e, NotAScanError)]
    if errors or not found.scans:
        nothing = (path, NotAScanError("holds no scan"))
        name, error = (
            errors[0]
            if errors
            else (path, found.refused[path])
            if path in found.refused
            else nothing
        )
        raise error if error.named else named_error(name, error)
    return sorted(found.scans, key=lambda scan: min(scan.files))


def one_volume(path: Path, index: int | None = None) -> Scan:
    scans = volumes_in(path)
    if index is None and len(scans) > 1:
        listed = "; ".join(f"{i}: {describe(scan)}" for i, scan in enumerate(scans[:8]))
        raise named_error(path, f"holds {len(scans)} volumes, where one is needed ({listed})")
    if not 0 <= (index or 0) < len(scans):
        raise SettingsError(f"{path}: has volumes 0 to {len(scans) - 1}, not {index}")
    return scans[index or 0]


def describe(scan: Scan) -> str:
    more = len(scan.files) - 1
    return (
        str(min(scan.files))
        + f" and {more} more" * bool(more)
        + f" ({scan.label})" * bool(scan.label)
    )

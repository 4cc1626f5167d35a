"""From a listing of files to the volumes that they hold."""

import re
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from dataclasses import KW_ONLY, dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias

from medhisteq.core.errors import InputError, NotAScanError, SettingsError
from medhisteq.formats import registry
from medhisteq.formats.base import Scan, named_error, reading
from medhisteq.inputs.walk import Listing

if TYPE_CHECKING:
    from medhisteq.formats.dicom.instance import Damaged, Instance
    from medhisteq.formats.dicom.scan import DicomScan

Examined: TypeAlias = "registry.FileScan | Instance | Damaged | InputError"

_KEPT_HEADER_BYTES = 1 << 22  # in all; parsed, they take about ten times as much
_FEWEST_SLICES = 3


@dataclass(frozen=True)
class SourceVolume:
    """A volume on disk, as a run's source names it."""

    scan: Scan
    sources: tuple[str, ...]  # its files, relative to the source folder
    named_alone: bool  # the run's source is this file, not a folder
    _: KW_ONLY
    is_mask: bool = False  # --mask names it
    masks: tuple[Scan, ...] | None = None  # those that match it, if each scan has its own


@dataclass
class Discovery:
    families: dict[str, list[Scan]]  # the volumes that are written together: a series, or a file
    refused: dict[Path, InputError]

    @property
    def scans(self) -> list[Scan]:
        return [scan for family in self.families.values() for scan in family]


def discover(
    listing: Listing, examined: dict[Path, Examined] | None = None, restoring: bool = False
) -> Discovery:
    """`examined` holds the files' headers, if workers have read them already."""
    found = examine(sorted(listing.files)) if examined is None else examined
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
        families |= _dicom_families(dicom, refused, restoring)
    return Discovery(families, refused)


def discover_files(paths: Iterable[Path]) -> Discovery:
    return discover(Listing(), examine(sorted(paths)))


def examine(
    paths: list[Path], grew: Callable[[int], None] = lambda files: None
) -> dict[Path, Examined]:
    found: dict[Path, Examined] = {}
    for path in paths:
        grew(len(found))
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


def _examine_dicom(path: Path, most_kept: float) -> Examined:
    from medhisteq.formats.dicom import instance
    from medhisteq.formats.dicom.parsing import Origin

    return instance.examine(Origin(path), most_kept)


def _dicom_families(
    items: list[Any], refused: dict[Path, InputError], restoring: bool
) -> dict[str, list[Scan]]:
    from medhisteq.formats.dicom.instance import Damaged
    from medhisteq.formats.dicom.volumes.grouping import volumes_of
    from medhisteq.formats.dicom.volumes.incomplete_series import fail_incomplete
    from medhisteq.formats.dicom.volumes.stacks import join_lone_slices

    series = defaultdict(list)
    for item in items:
        if not isinstance(item, Damaged):
            series[item.series].append(item)
    families: dict[str, list[DicomScan]] = {
        uid: volumes_of(members, restoring)
        for uid, members in join_lone_slices(series, marked_only=restoring).items()
    }
    fail_incomplete(families, [item for item in items if isinstance(item, Damaged)], refused)
    return {uid: list(scans) for uid, scans in families.items()}


def volumes_in(path: Path, more: Sequence[Path] = ()) -> list[Scan]:
    """The volumes of a file or folder. Raises if there is none, or if any file is damaged."""
    listing = Listing()
    for source in (path, *more):
        listing.add(source)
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


def one_volume(path: Path, index: int | None = None, more: Sequence[Path] = ()) -> Scan:
    """`more` are further sources, such as the other files of a series."""
    scans = volumes_in(path, more)
    name = f"{path}" + f" and {len(more)} more" * bool(more)
    if index is None and len(scans) > 1:
        listed = "; ".join(f"{i}: {describe(scan)}" for i, scan in enumerate(scans[:8]))
        raise named_error(name, f"holds {len(scans)} volumes, where one is needed ({listed})")
    if not 0 <= (index or 0) < len(scans):
        raise SettingsError(f"{name}: has volumes 0 to {len(scans) - 1}, not {index}")
    return scans[index or 0]


def describe(scan: Scan) -> str:
    more = len(scan.files) - 1
    return (
        str(min(scan.files))
        + f" and {more} more" * bool(more)
        + f" ({scan.label})" * bool(scan.label)
    )


def numbered_pictures(scans: Iterable[Scan]) -> list[list[Scan]]:
    """Groups of one-slice pictures whose paths differ only in numbers, as a volume's slices do."""
    named_alike = defaultdict(list)
    for scan in scans:
        if not registry.FORMATS[scan.format].holds_position:
            file = scan.files[0]
            named_alike[file.parent, re.sub(r"\d+", "#", file.name)].append(scan)
    groups = [group for group in named_alike.values() if len(group) >= _FEWEST_SLICES]
    return [group for group in groups if _are_slices(group[:_FEWEST_SLICES])]


def _are_slices(scans: list[Scan]) -> bool:
    try:
        first, *others = (scan.open().stack.layout for scan in scans)
    except InputError:  # Its own job will report it.
        return True
    return first.planes == 1 and all(other.shape == first.shape for other in others)

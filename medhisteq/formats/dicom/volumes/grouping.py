"""Sort the files of one series into volumes."""

import re
from collections import defaultdict
from collections.abc import Hashable, Iterator

from medhisteq.core.errors import MedHistEqWarning
from medhisteq.formats.dicom.instance import STACKED, STANDS_ALONE, Instance, Plane
from medhisteq.formats.dicom.scan import DicomScan
from medhisteq.formats.dicom.volumes import duplicates, stacks
from medhisteq.formats.dicom.volumes.contrast import FIELD_MAP
from medhisteq.formats.dicom.volumes.ordering import arrange

_SPLIT_BY_DEPTH = MedHistEqWarning(
    "series-split-by-depth",
    "the slices of its stack differ in depth or sign, and 16 bits cannot hold them all, so each "
    "depth is a volume with a curve of its own; export the series at one depth",
)


def volumes_of(series: list[Instance], restoring: bool = False) -> list[DicomScan]:
    """For `restoring`, frames stay together if any release may have equalized them together."""
    originals, clashes = duplicates.without_repeated_uids(series)
    groups: dict[Hashable, list[Plane]] = defaultdict(list)
    # Equalizing erases some differences between volumes, so their marks keep them apart.
    by_marks = all(len(instance.marks) < 2 for instance in originals)
    for instance in stacks.with_stacked_roles(originals):
        record = instance.marks[0].record if by_marks and instance.marks else ""
        for frame in instance.frames:
            groups[record, _volume_key(Plane(instance, frame))].append(Plane(instance, frame))
    scans = [scan for group in groups.values() for scan in _divided(group, restoring)]
    for scan in scans if clashes else ():
        scan.error = next((clashes[path] for path in scan.files if path in clashes), None)
    return scans


def _divided(group: list[Plane], restoring: bool) -> list[DicomScan]:
    depths = stacks.by_depth(group, may_join=not restoring)
    parts = [planes for one_depth in depths for planes in _by_echo_time(one_depth)]
    if restoring:
        parts = [duplicates.without_resent(p) if p[0].instance.marks else p for p in parts]
        # Their LUT records give the order, so warnings about the order are dropped.
        return [DicomScan(arrange(p)._replace(warnings=()), _label(p[0], "")) for p in parts]
    scans = [scan for planes in parts for scan in volumes_among(planes)]
    if stacks.form_one_stack(depths):
        return [scan.with_warning(_SPLIT_BY_DEPTH) for scan in scans]
    return scans


def volumes_among(planes: list[Plane]) -> Iterator[DicomScan]:
    """The volumes formed by frames that agree in matrix size and contrast."""
    variants: dict[str, list[Plane]] = defaultdict(list)
    for plane in planes:
        variants[plane.frame.variant].append(plane)
    for variant, own in sorted(variants.items()):
        stack, strays = stacks.without_strays(own)
        scan = _volume(duplicates.without_resent(stack), variant if len(variants) > 1 else "")
        if variant == FIELD_MAP and scan.arrangement.times == 2:
            # GE stores the map in Hz first, and then its magnitude.
            half = len(scan.planes) // 2
            yield _volume(list(scan.planes[half:]))
            yield _volume(list(scan.planes[:half]), FIELD_MAP)
        else:
            yield scan
        yield from (_volume([stray]) for stray in strays)


def _volume(planes: list[Plane], variant: str = "") -> DicomScan:
    return DicomScan(arrange(planes), _label(planes[0], variant), variant)


def _volume_key(plane: Plane) -> Hashable:
    instance, frame = plane
    format = instance.format
    return (
        instance.origin.path if instance.role in STANDS_ALONE else None,
        (format.rows, format.columns, instance.role == STACKED, instance.view),
        (format.photometric, format.polarity.low_is_white) if format.grey else "colour",
        (instance.modality, frame.units, frame.contrast.kinds, frame.contrast.echo),
    )


def _by_echo_time(planes: list[Plane]) -> list[list[Plane]]:
    """Echo time tells echoes apart where they are not numbered, but it may also just drift."""
    echoes: dict[float, list[Plane]] = defaultdict(list)
    for plane in planes:
        echoes[plane.frame.contrast.echo_time].append(plane)
    positions_repeat = len({plane.frame.position for plane in planes}) < len(planes)
    drifts = 0 in echoes or max(echoes) - min(echoes) < 0.1 * min(echoes)
    if drifts and not positions_repeat:
        return [planes]
    return [echoes[time] for time in sorted(echoes)]


def _label(plane: Plane, variant: str) -> str:
    contrast = plane.frame.contrast
    words = [f"echo{contrast.echo}"] if contrast.echo > 1 else []
    words += ["localizer"] if plane.instance.role == "localizer" else contrast.kinds
    words += [variant] if variant else []
    return re.sub("[^a-z0-9]+", "-", "-".join(words).lower())[:60]

"""Sort the files of one series into volumes."""

import filecmp
import os
import re
from collections import defaultdict
from collections.abc import Hashable
from pathlib import Path

import numpy as np

from medhisteq.core.errors import InputError
from medhisteq.formats.base import named_error, reading
from medhisteq.formats.dicom.frames import read_frame
from medhisteq.formats.dicom.instance import STANDS_ALONE, Instance
from medhisteq.formats.dicom.ordering import Plane, arrange
from medhisteq.formats.dicom.scan import DicomScan


def volumes_of(series: list[Instance]) -> list[DicomScan]:
    originals, copies, clashes = _without_duplicates(series)
    groups: dict[Hashable, list[Plane]] = defaultdict(list)
    # Marks keep apart the volumes that differed only in what equalizing erases.
    by_marks = all(len(instance.marks) < 2 for instance in originals)
    for instance in originals:
        record = instance.marks[0].record if by_marks and instance.marks else ""
        for frame in instance.frames:
            groups[record, _volume_key(Plane(instance, frame))].append(Plane(instance, frame))
    scans = [
        DicomScan(arrange(planes), _label(planes[0]))
        for group in groups.values()
        for planes in _by_echo_time(group)
    ]
    for scan in scans:
        for path in (instance.origin.path for instance in scan.instances):
            scan.copies |= dict.fromkeys(copies.get(path, ()), path)
            scan.error = scan.error or clashes.get(path)
    return scans


def _volume_key(plane: Plane) -> Hashable:
    instance, frame = plane
    format = instance.format
    return (
        instance.origin.path if instance.role in STANDS_ALONE else None,
        (format.rows, format.columns, format.dtype, format.stored),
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


def _label(plane: Plane) -> str:
    contrast = plane.frame.contrast
    words = [f"echo{contrast.echo}"] if contrast.echo > 1 else []
    words += ["localizer"] if plane.instance.role == "localizer" else contrast.kinds
    return re.sub("[^a-z0-9]+", "-", "-".join(words).lower())[:60]


def _without_duplicates(
    series: list[Instance],
) -> tuple[list[Instance], dict[Path, list[Path]], dict[Path, InputError]]:
    """A repeated UID alone proves nothing: some anonymizers give every file the same one."""
    originals: list[Instance] = []
    copies: dict[Path, list[Path]] = defaultdict(list)
    clashes: dict[Path, InputError] = {}
    seen: dict[Hashable, Instance] = {}
    for instance in series:
        path, frame = instance.origin.path, instance.frames[0]
        key = (instance.sop_uid, instance.number, frame.position, frame.moment, frame.contrast)
        earlier = seen.setdefault((key, instance.marks), instance)
        if earlier is not instance and instance.sop_uid:
            if _same_pixels(earlier, instance):
                copies[earlier.origin.path].append(path)
                continue
            if frame.position and instance.role not in STANDS_ALONE:
                clashes[path] = clashes[earlier.origin.path] = named_error(
                    path,
                    f"it claims to be the same instance as {earlier.origin.path}, but its pixels "
                    "differ; remove one of the two",
                )
        originals.append(instance)
    return originals, copies, clashes


def _same_pixels(first: Instance, second: Instance) -> bool:
    if [f.rescale for f in first.frames] != [f.rescale for f in second.frames]:
        return False
    try:
        with reading(second.origin.path):
            paths = first.origin.path, second.origin.path
            if all(map(os.path.exists, paths)) and filecmp.cmp(*paths, shallow=False):
                return True
            with first.origin.open() as one, second.origin.open() as other:
                return all(
                    np.array_equal(read_frame(one, first, a), read_frame(other, second, b))
                    for a, b in zip(first.frames, second.frames, strict=True)
                )
    except InputError:
        return False

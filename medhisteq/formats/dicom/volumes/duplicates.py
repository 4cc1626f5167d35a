"""Find the files that repeat another's image, so that it is counted once."""

import filecmp
import os
from collections import defaultdict
from collections.abc import Hashable
from dataclasses import replace
from pathlib import Path

import numpy as np

from medhisteq.core.errors import InputError
from medhisteq.formats.base import named_error, reading
from medhisteq.formats.dicom.instance import STANDS_ALONE, Instance, Plane
from medhisteq.formats.dicom.pixels.frames import read_frame
from medhisteq.formats.dicom.volumes.ordering import by_number, by_position


def without_repeated_uids(series: list[Instance]) -> tuple[list[Instance], dict[Path, InputError]]:
    """The originals, and the errors of those that clash.

    A repeated UID alone proves nothing: some anonymizers give every file the same one.
    """
    originals: list[Instance] = []
    clashes: dict[Path, InputError] = {}
    seen: dict[Hashable, int] = {}
    for instance in series:
        path, frame = instance.origin.path, instance.frames[0]
        key = (instance.sop_uid, instance.number, frame.position, frame.moment[:4], frame.contrast)
        index = seen.setdefault((key, frame.variant, instance.marks), len(originals))
        if index < len(originals) and instance.sop_uid:
            earlier = originals[index]
            if _same_pixels(earlier, instance):
                originals[index] = _joined(earlier, instance)
                continue
            told_apart = earlier.frames[0].moment != frame.moment
            if frame.position and instance.role not in STANDS_ALONE and not told_apart:
                clashes[path] = clashes[earlier.origin.path] = named_error(
                    path,
                    f"it claims to be the same instance as {earlier.origin.path}, but its pixels "
                    "differ; remove one of the two",
                )
        originals.append(instance)
    return originals, clashes


def without_resent(planes: list[Plane]) -> list[Plane]:
    """Fold in the slices that were sent again under new UIDs, if that leaves a regular stack.

    Blank slices of different time points have the same pixels too, and they must stay.
    """
    if len({plane.frame.position for plane in planes}) in (1, len(planes)):
        return planes
    visits = by_position(by_number(planes))
    if isinstance(visits, str) or any(len(plane.instance.frames) > 1 for plane in planes):
        return planes
    regular = len(set(map(len, visits))) == 1
    kept: list[list[Plane]] = []
    for visit in visits:
        alike: dict[Hashable, list[Instance]] = defaultdict(list)
        for instance, frame in visit:
            # Where all positions repeat alike, another number makes it another time point.
            number = instance.number if regular and not instance.marks else None
            _add(alike[frame.position, frame.moment, instance.marks, number], instance)
        kept.append([Plane(own, own.frames[0]) for group in alike.values() for own in group])
        if len(kept[-1]) != len(kept[0]) or (regular and len(kept[-1]) == len(visit)):
            return planes
    return [plane for visit in kept for plane in visit]


def _add(originals: list[Instance], instance: Instance) -> None:
    """Only the neighbours in order are compared, or a long series would take quadratic time."""
    for index in range(len(originals))[-2:]:
        if _same_pixels(originals[index], instance):
            originals[index] = _joined(originals[index], instance)
            return
    originals.append(instance)


def _joined(original: Instance, duplicate: Instance) -> Instance:
    added = (replace(duplicate, duplicates=()), *duplicate.duplicates)
    return replace(original, duplicates=(*original.duplicates, *added))


def _same_pixels(first: Instance, second: Instance) -> bool:
    if _meaning(first) != _meaning(second):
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


def _meaning(instance: Instance) -> object:
    return instance.format.polarity, [(frame.rescale, frame.units) for frame in instance.frames]

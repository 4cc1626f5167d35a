"""Split or trim a DICOM volume for the formats that hold one regular grid per file."""

from collections import Counter
from dataclasses import replace

import numpy as np

from medhisteq.core.errors import MedHistEqWarning
from medhisteq.formats.dicom.instance import Plane
from medhisteq.formats.dicom.scan import DicomScan
from medhisteq.formats.dicom.volumes.duplicates import without_resent
from medhisteq.formats.dicom.volumes.ordering import arrange, by_number, by_position, name_of

_SAME_PLANE = 0.01  # in a direction cosine; a stack that wobbles by less is not taken apart
_MOST_OVERLAP = 0.25  # of the positions; acquisitions that share more are phases of one region
_PLANES = ("sagittal", "coronal", "axial")  # by the axis nearest to the normal


def on_regular_grids(scan: DicomScan) -> list[DicomScan]:
    geometry = scan.arrangement.geometry
    if scan.error or not (geometry and geometry.flaw):
        return [scan]
    return [_without_overlap(part) for part in _by_orientation(scan)]


def _by_orientation(scan: DicomScan) -> list[DicomScan]:
    """One volume for each orientation, as in a three-plane localizer or a spine's disc slabs."""
    if not all(plane.frame.orientation for plane in scan.planes):
        return [scan]
    groups, left = [], by_number(list(scan.planes))
    while left:
        axes = np.array([plane.frame.orientation for plane in left])
        alike = np.abs(axes - axes[0]).max(axis=1) <= _SAME_PLANE
        alike[0] = True  # even if it is not a number
        groups.append([plane for plane, same in zip(left, alike, strict=True) if same])
        left = [plane for plane, same in zip(left, alike, strict=True) if not same]
    if len(groups) == 1:
        return [scan]
    warning = MedHistEqWarning(
        "series-split-by-orientation",
        f"its series has {len(groups)} orientations, and each gets a file and a curve of its own",
    )
    parts, seen = [], Counter[str]()
    for planes in groups:
        cosines = planes[0].frame.orientation
        name = _PLANES[np.abs(np.cross(cosines[:3], cosines[3:])).argmax()]
        seen[name] += 1
        name += str(seen[name]) if seen[name] > 1 else ""
        label, variant = (f"{old}-{name}".lstrip("-") for old in (scan.label, scan.variant))
        part = DicomScan(arrange(without_resent(planes)), label, variant)
        parts.append(part.with_warning(warning))
    return parts


def _without_overlap(scan: DicomScan) -> DicomScan:
    """Where one acquisition ends, the next may begin. The earlier one's slices are kept."""
    visits = by_position(list(scan.planes))
    if isinstance(visits, str):
        return scan
    visits = [sorted(visit, key=_acquisition) for visit in visits]
    shared = [visit for visit in visits if len(visit) > 1]
    reach_further = {_acquisition(visit[0]) for visit in visits if len(visit) == 1}
    if not 0 < len(shared) <= _MOST_OVERLAP * len(visits) or any(
        len(reach_further.intersection(map(_acquisition, visit))) < len(visit) for visit in shared
    ):
        return scan
    kept = replace(scan, arrangement=arrange([visit[0] for visit in visits]))
    used = set(kept.files)
    kept.left_out = tuple(path for path in scan.files if path not in used)
    one, other = (name_of(plane, with_folder=False) for plane in shared[0][:2])
    more = f", as at {len(shared) - 1} more" * (len(shared) > 1)
    text = (
        f"{one} and {other} are of two acquisitions that overlap at one position{more}; the later "
        "is left out, and DICOM output would keep both"
    )
    return kept.with_warning(MedHistEqWarning("overlapping-slices-left-out", text))


def _acquisition(plane: Plane) -> float:
    return plane.frame.moment.acquisition_number

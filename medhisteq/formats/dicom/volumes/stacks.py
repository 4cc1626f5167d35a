"""Tell by their geometry which images form a stack, where other attributes mislead."""

from collections import Counter, defaultdict
from collections.abc import Hashable
from dataclasses import replace

import numpy as np

from medhisteq.core.errors import MedHistEqWarning
from medhisteq.formats.dicom.instance import STACKED, STANDS_ALONE, Instance, Plane
from medhisteq.formats.dicom.pixels.pixel_format import PixelFormat
from medhisteq.formats.dicom.volumes.duplicates import without_repeated_uids
from medhisteq.formats.dicom.volumes.ordering import by_position

_FEWEST_SLICES = 3
_OTHER_PLANE = 0.05  # in a direction cosine, so about 3 degrees
_SPLIT_BY_SUBJECT = MedHistEqWarning(
    "series-split-by-patient",
    "another patient or study has the same Series Instance UID, so each is taken as a series of "
    "its own",
)


def join_lone_slices(
    series: dict[str, list[Instance]], marked_only: bool
) -> dict[str, list[Instance]]:
    """Join the series of one slice each that form a stack, under the lowest of their UIDs.

    A series of several patients is split first. `marked_only` is for restoring, where files stay
    together if any release may have equalized them together.
    """
    if not marked_only:
        series = {
            uid + suffix: part
            for uid, instances in series.items()
            for suffix, part in _by_subject(instances).items()
        }
    alike: dict[Hashable, list[Plane]] = defaultdict(list)
    for first, *others in series.values():
        frame, stacks = first.frames[0], first.role in ("", "capture")
        if others or len(first.frames) > 1 or not (stacks and frame.position):
            continue
        if first.marks or not marked_only:
            study = first.subject, first.series_number, first.origin.path.parent
            kind = first.modality, first.role, first.format.shape, frame.spacing, frame.contrast
            alike[study, kind, first.marks and first.marks[0].record].append(Plane(first, frame))
    joined = dict(series)
    for planes in alike.values():
        uids = [plane.instance.series for plane in planes]
        if all(uid in series for uid in uids) and _is_one_sweep(planes):
            joined[min(uids)] = [joined.pop(uid)[0] for uid in uids]
    return joined


def _by_subject(series: list[Instance]) -> dict[str, list[Instance]]:
    """The series whole, or each patient's and study's part under a suffix for its UID."""
    if len({instance.subject for instance in series}) == 1 or not _mixes_subjects(series):
        return {"": series}
    parts = defaultdict(list)
    for one in series:
        parts[f"|{one.subject}"].append(replace(one, repairs=(*one.repairs, _SPLIT_BY_SUBJECT)))
    return parts


def _mixes_subjects(series: list[Instance]) -> bool:
    """Whether a volume would hold images of several patients or studies.

    Some anonymizers give each slice a study of its own, or even a patient. Such a stack is one.
    """
    originals, _ = without_repeated_uids(series)
    slices = [one for one in with_stacked_roles(originals) if one.role not in STANDS_ALONE]
    if (subjects := len({one.subject for one in slices})) < 2:
        return False
    planes = [Plane(one, frame) for one in slices for frame in one.frames]
    one_patient = len({one.patient for one in slices}) == 1
    one_for_each_slice = subjects == len(planes) >= _FEWEST_SLICES
    if one_patient and one_for_each_slice:
        return False
    return not ((one_patient or one_for_each_slice) and _is_one_sweep(planes))


def _is_one_sweep(planes: list[Plane]) -> bool:
    """Single slices of many patients can have the same anonymized header, but hardly this order."""
    visits = by_position(planes)
    if isinstance(visits, str) or len(visits) < max(len(planes), _FEWEST_SLICES):
        return False
    moves = np.diff([visit[0].frame.position for visit in visits], axis=0)
    gaps = np.linalg.norm(moves, axis=1)
    if np.ptp(moves / gaps[:, None], axis=0).max() > 0.02:
        return False
    numbers = np.diff([visit[0].instance.number or 0 for visit in visits])
    return bool(np.ptp(gaps) < 0.1 * gaps.mean() or abs(np.median(numbers)) == 1)


def with_stacked_roles(series: list[Instance]) -> list[Instance]:
    """Give their role to the captures and radiographs that are slices, as of tomosynthesis."""
    alike: dict[Hashable, list[Plane]] = defaultdict(list)
    for instance in series:
        if instance.may_stack:
            frame = instance.frames[0]
            facing = tuple(round(cosine, 1) for cosine in frame.orientation)
            kind = instance.role, instance.view, instance.format.shape
            alike[kind, facing].append(Plane(instance, frame))
    stacked = {
        plane.instance.origin.path
        for planes in filter(_are_slices, alike.values())
        for plane in planes
    }
    return [replace(i, role=STACKED) if i.origin.path in stacked else i for i in series]


def _are_slices(planes: list[Plane]) -> bool:
    """Screenshots have one position or none. Radiographs may have several, but not in a row."""
    if isinstance(visits := by_position(planes), str):
        return False
    if planes[0].instance.role == "capture":
        return len(visits) > 1
    return _is_one_sweep([visit[0] for visit in visits])


def common_format(formats: set[PixelFormat]) -> PixelFormat | None:
    """The narrowest that holds the values of all, if one of up to 16 bits does."""
    widest = max(formats, key=lambda format: (format.allocated, format.stored, format.signed))
    if len({(format.dtype, format.stored) for format in formats}) == 1:
        return widest
    signed = any(format.signed for format in formats)
    bits = max(format.stored + (signed and not format.signed) for format in formats)
    if bits > 16 or widest.allocated > 16 or not widest.grey:
        return None
    allocated = 16 if bits > 8 else widest.allocated
    return replace(widest, allocated=allocated, stored=bits, high_bit=bits - 1, signed=signed)


def by_depth(planes: list[Plane], may_join: bool) -> list[list[Plane]]:
    """Some writers fit the depth to each slice. Such slices are one stack, and not several."""
    depths: dict[Hashable, list[Plane]] = defaultdict(list)
    for plane in planes:
        depths[plane.instance.format.dtype, plane.instance.format.stored].append(plane)
    parts = list(depths.values())
    if may_join and form_one_stack(parts) and common_format({p.instance.format for p in planes}):
        return [planes]
    return parts


def form_one_stack(parts: list[list[Plane]]) -> bool:
    """Whether these are several, and each holds other slices of one stack."""
    if len(parts) < 2:
        return False
    visits = by_position([plane for part in parts for plane in part])
    covered = {frozenset(plane.frame.position for plane in part) for part in parts}
    return not isinstance(visits, str) and len(covered) > 1 and len(set(map(len, visits))) == 1


def without_strays(planes: list[Plane]) -> tuple[list[Plane], list[Plane]]:
    """A stack, and the few pictures filed with it, such as the one that it was planned on."""
    if len(planes) <= _FEWEST_SLICES or planes[0].instance.role in STANDS_ALONE:
        return planes, []
    looks = Counter((p.frame.orientation, p.frame.spacing, p.instance.image_type) for p in planes)
    (axes, spacing, image_type), _ = looks.most_common(1)[0]
    if len(looks) == 1 or not axes:
        return planes, []
    positions = Counter(p.frame.position for p in planes if p.instance.image_type == image_type)
    has_time_points = 2 * len(positions) <= positions.total()

    def is_stray(plane: Plane) -> bool:
        instance, frame = plane
        turn = max((abs(a - b) for a, b in zip(frame.orientation, axes, strict=False)), default=0)
        fits = frame.position and frame.orientation and frame.spacing == spacing
        extra = frame.position in positions and not has_time_points
        other_kind = instance.image_type != image_type and (extra or not fits)
        return len(instance.frames) == 1 and (turn > _OTHER_PLANE or other_kind)

    stack, strays = [p for p in planes if not is_stray(p)], [*filter(is_stray, planes)]
    in_one_plane = max(Counter(p.frame.orientation for p in strays).values(), default=0)
    few = 0 < in_one_plane < _FEWEST_SLICES and len(stack) >= _FEWEST_SLICES * len(strays)
    if not few or isinstance(by_position(stack), str):
        return planes, []
    return stack, [Plane(replace(instance, role="localizer"), frame) for instance, frame in strays]

"""Tell by their geometry which images form a stack, where other attributes mislead."""

from collections import Counter, defaultdict
from collections.abc import Hashable
from dataclasses import replace

import numpy as np

from medhisteq.formats.dicom.instance import CAPTURED_SLICE, STANDS_ALONE, Instance, Plane
from medhisteq.formats.dicom.pixels.pixel_format import PixelFormat
from medhisteq.formats.dicom.volumes.ordering import by_position

_FEWEST_SLICES = 3
_OTHER_PLANE = 0.05  # in a direction cosine, so about 3 degrees


def join_lone_slices(
    series: dict[str, list[Instance]], marked_only: bool
) -> dict[str, list[Instance]]:
    """Join the series of one slice each that form a stack, under the lowest of their UIDs."""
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
        if len(planes) >= _FEWEST_SLICES and _is_one_sweep(planes):
            uids = [plane.instance.series for plane in planes]
            joined[min(uids)] = [joined.pop(uid)[0] for uid in uids]
    return joined


def _is_one_sweep(planes: list[Plane]) -> bool:
    """Single slices of many patients can have the same anonymized header, but hardly this order."""
    visits = by_position(planes)
    if isinstance(visits, str) or len(visits) < len(planes):
        return False
    moves = np.diff([visit[0].frame.position for visit in visits], axis=0)
    gaps = np.linalg.norm(moves, axis=1)
    if np.ptp(moves / gaps[:, None], axis=0).max() > 0.02:
        return False
    numbers = np.diff([visit[0].instance.number or 0 for visit in visits])
    return bool(np.ptp(gaps) < 0.1 * gaps.mean() or abs(np.median(numbers)) == 1)


def with_captured_slices(series: list[Instance]) -> list[Instance]:
    """Give their role to the secondary captures that form a stack. Screenshots form none."""
    alike: dict[Hashable, list[Plane]] = defaultdict(list)
    for instance in series:
        if instance.role == "capture" and len(instance.frames) == 1:
            frame = instance.frames[0]
            facing = tuple(round(cosine, 1) for cosine in frame.orientation)
            alike[instance.format.shape, facing, bool(frame.position)].append(
                Plane(instance, frame)
            )
    stacked = {
        plane.instance.origin.path
        for planes in alike.values()
        if not isinstance(visits := by_position(planes), str) and len(visits) > 1
        for plane in planes
    }
    return [replace(i, role=CAPTURED_SLICE) if i.origin.path in stacked else i for i in series]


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

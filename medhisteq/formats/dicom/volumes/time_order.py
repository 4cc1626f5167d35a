"""Order the frames that share a position, so that each time point is one volume.

An attribute is trusted only if it orders every position alike. All arrays here have a row for each
position, and a column for each of its frames.
"""

from collections.abc import Iterator, Sequence
from itertools import zip_longest

import numpy as np

from medhisteq.core.array_type import Array
from medhisteq.formats.dicom.instance import Plane
from medhisteq.formats.dicom.volumes.moment import DAY


def in_time_order(visits: list[list[Plane]]) -> tuple[list[list[Plane]], bool]:
    """Each position's frames in order, and whether that is a guess. Ties stay as they are given."""
    if len(set(map(len, visits))) > 1:
        return [in_time_order([visit])[0][0] for visit in visits], False
    if len(visits[0]) == 1:
        return visits, False
    planes = [plane for visit in visits for plane in visit]
    moments = [plane.frame.moment for plane in planes]

    def table(values: Sequence[float]) -> Array:
        return np.array(values, float).reshape(len(visits), -1)

    def tables(tuples: list[tuple[float, ...]]) -> Iterator[Array]:
        return map(table, zip_longest(*tuples, fillvalue=0.0))

    temporal, reference, acquisition, trigger, delay = tables([moment[:5] for moment in moments])
    seconds = _past_midnight(table([moment.seconds for moment in moments]))
    numbers, places = tables([(p.instance.number or 0, p.frame.place) for p in planes])
    weighting = [key for key in tables([m.weighting for m in moments]) if _is_shared(key)]

    stated = [key for key in (*tables([m.indices for m in moments]), temporal) if _is_regular(key)]
    phases = list(tables([moment.phases for moment in moments]))
    # Phases may be reconstructed, and so numbered, in any order. If they repeat, there are several
    # cycles, and the acquisition comes first.
    stated += [key for key in phases if _is_shared(key) and np.diff(np.sort(key)).all()]
    stated += [reference] * _is_regular(reference) + [acquisition] * _is_regular(acquisition)
    # Each slice of a cine has its own heart rate, so these need not line up between positions.
    stated += [key for key in (trigger, delay, *phases) if _has_same_ties(key)]
    stated += [key for key in (seconds, numbers) if _is_regular(key)]
    stated.append(np.zeros_like(numbers))  # so that there is always a key
    # The order of acquisition comes first, as tables of b-values follow it.
    keys = [*stated, *weighting]
    if not all(_lines_up(key, _order(keys)) for key in weighting):
        keys = [*weighting, *stated]
    files = np.array([plane.instance.origin.path for plane in planes]).reshape(places.shape)
    order = _order(keys)
    told = ~_changes(files, order) & _is_regular(places)  # by the order of frames in their file
    for key in keys:
        told |= _changes(key, order)
    if not told.all() and _has_same_ties(seconds):
        order = _order([*keys, seconds])
    ordered = [[visit[index] for index in row] for visit, row in zip(visits, order, strict=True)]
    return ordered, not told.all()


def _order(keys: list[Array]) -> Array:
    return np.lexsort(keys[::-1])


def _changes(key: Array, order: Array) -> Array:
    ordered = np.take_along_axis(key, order, 1)
    return np.not_equal(ordered[:, 1:], ordered[:, :-1])


def _lines_up(key: Array, order: Array) -> bool:
    ordered = np.take_along_axis(key, order, 1)
    return bool((ordered == ordered[0]).all())


def _is_shared(key: Array) -> bool:
    """Whether every position has the same values."""
    return _lines_up(key, np.argsort(key))


def _has_same_ties(key: Array) -> bool:
    rises = np.diff(np.sort(key)) > 0
    return bool((rises == rises[0]).all())


def _is_regular(key: Array) -> bool:
    """Whether it is shared, or counts up by volume, by position, or by packages of slices."""
    if not _has_same_ties(key):
        return False
    rows = np.sort(key)
    steps = np.diff(rows)
    by_volume = (rows.max(0)[:-1] < rows.min(0)[1:])[steps[0] > 0].all()
    rising = rows[np.argsort(rows[:, 0])]
    by_position = (rising[:-1, -1] < rising[1:, 0]).all()
    by_package = np.allclose(steps, steps[0], 0.01) and len(np.unique(key)) == key.size
    return bool(by_volume or by_position or by_package)


def _past_midnight(seconds: Array) -> Array:
    """The date may be absent, or be that of the series' start."""
    of_day = seconds % DAY
    late, early = of_day > 0.75 * DAY, of_day < 0.25 * DAY
    wraps = late.any() and (late | early).all() and np.ptp(seconds // DAY) == 0
    return seconds + DAY * early if wraps else seconds

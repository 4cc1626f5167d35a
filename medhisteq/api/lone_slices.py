"""Notice one DICOM series that is equalized slice by slice, and so falls apart into many."""

import threading
from collections.abc import Iterator
from typing import Any

from medhisteq.core.errors import MedHistEqWarning

_MOST_REMEMBERED = 64  # series

# For each series and set of options: its first slice's position and new series. None once warned.
_first_slices: dict[tuple[str, ...], tuple[str, str] | None] = {}
_lock = threading.Lock()


def lone_slice_warnings(source: Any, result: Any, options: str) -> Iterator[MedHistEqWarning]:
    """`result` came of `source`. Radiographs state no position, so their views are left alone."""
    if isinstance(source, list | tuple):
        return
    keywords = ("SeriesInstanceUID", "ImageOrientationPatient", "ImagePositionPatient")
    series, orientation, position = (_text(source, keyword) for keyword in keywords)
    if not (series and position):
        return
    key, new_series = (series, orientation, options), _text(result, "SeriesInstanceUID")
    with _lock:
        first = _first_slices.setdefault(key, (position, new_series))
        is_split = first is not None and first[0] != position and first[1] != new_series
        if is_split:
            _first_slices[key] = None
        if len(_first_slices) > _MOST_REMEMBERED:
            del _first_slices[next(iter(_first_slices))]
    if is_split:
        yield MedHistEqWarning(
            "series-split",
            "the slices of one series are being equalized one at a time, so each becomes a series "
            "of its own; pass them as one list, as in clahe(slices) or equalize(slices)",
        )


def _text(dataset: Any, keyword: str) -> str:
    try:
        return str(dataset.get(keyword) or "")
    except (ValueError, TypeError):  # pydicom cannot convert a malformed value
        return ""

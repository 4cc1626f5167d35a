"""Notice pixels whose sign is not the one that Pixel Representation states, and repair a CT's.

Some CT, as in the RSNA intracranial haemorrhage set, holds signed Hounsfield units under an
unsigned header. In 12 bits, air at -1000 then reads as 3096.
"""

from collections.abc import Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from medhisteq.core.array_type import Array
from medhisteq.core.counting.units import AIR
from medhisteq.core.errors import InputError, MedHistEqWarning
from medhisteq.core.volume.layout import HOUNSFIELD
from medhisteq.formats.base import reading
from medhisteq.formats.dicom.instance import Plane
from medhisteq.formats.dicom.pixels.frames import read_frame

_MOST_PIXELS = 1 << 20
_ROWS_SAMPLED = 32
_AIR_NOISE = 100  # HU
_LOWEST = -1024  # HU; the usual 12-bit scale runs from here to 3071
_MUCH_AIR = 0.1  # of a slice; far more than metal ever covers
_NOISE_BESIDE_AIR = 1 / 3  # the share of noisy pixels that touch air; of metal, few do
_REPAIRED = MedHistEqWarning(
    "pixel-sign-repaired",
    "its Pixel Representation says unsigned, but its air lies where -1000 HU wraps around to, so "
    "its values are read as signed",
)


class SignCheck(NamedTuple):
    warnings: tuple[MedHistEqWarning, ...] = ()
    table: bytes | None = None  # if it is repaired: what each stored value stands for, as int16


def check_sign(planes: Sequence[Plane]) -> SignCheck:
    """The middle frame is checked, if it is suspect or cheap to read again beside all `planes`."""
    middle = planes[len(planes) // 2]
    format, suspect = middle.instance.format, _cannot_store_air(middle)
    costly = format.rows * format.columns > _MOST_PIXELS or (
        middle.instance.compressed and len(planes) < 16
    )
    if not format.grey or not 8 < format.stored <= 16 or (costly and not suspect):
        return SignCheck()
    with suppress(InputError):
        rows = _stored(middle)[:: max(1, format.rows // _ROWS_SAMPLED)]
        span, intercept = 1 << format.stored, middle.frame.rescale.intercept
        air = span + AIR - intercept if suspect else None
        alike = all(p.instance.format == format and _cannot_store_air(p) for p in planes)
        if air and alike and format.stored >= 12 and _is_surely_air(rows, air):
            return SignCheck((_REPAIRED,), _signed_values(planes, span, round(intercept)))
        if _wraps_around(rows, format.stored, format.signed, air):
            stated, seen = ("signed", "unsigned")[:: 1 if format.signed else -1]
            text = (
                f"its Pixel Representation says {stated}, but its values look {seen}, which would "
                f"swap dark and bright; if so, set Pixel Representation to {int(not format.signed)}"
            )
            return SignCheck((MedHistEqWarning("pixel-sign-suspect", text),))
    return SignCheck()


def _stored(plane: Plane) -> Array:
    with reading(plane.instance.origin.path), plane.instance.origin.open() as file:
        return read_frame(file, *plane)


def _cannot_store_air(plane: Plane) -> bool:
    rescale, unsigned = plane.frame.rescale, not plane.instance.format.signed
    is_ct = plane.frame.units == HOUNSFIELD
    return is_ct and unsigned and rescale.is_linear and rescale.intercept > AIR / 2


def _is_surely_air(rows: Array, air: float) -> bool:
    """Whether many pixels have about this value, and hardly any lie just below, as metal would."""
    distances = (rows - np.float64(air)) / _AIR_NOISE
    near, below = (np.abs(distances) < 1).mean(), (np.abs(distances + 3) < 1).mean()
    return bool(near > _MUCH_AIR and below < near / 10)


def _signed_values(planes: Sequence[Plane], span: int, intercept: int) -> bytes:
    values = np.arange(span)
    negative = values >= span // 2
    if span == 1 << 12:
        negative &= _surely_negative(planes, span + _LOWEST - intercept)
    return (values - span * negative).astype(np.int16).tobytes()


def _surely_negative(planes: Sequence[Plane], lowest: int) -> Array:
    """For each 12-bit value. Those below the `lowest` of the usual scale may be bone and metal.

    They are negative only if they fill a slice's corner, as padding does, or are the noise of air.
    """
    negative = np.arange(1 << 12) >= lowest
    just_below, beside_air = [], []
    for pixels in map(_stored, planes):
        negative[pixels[[0, -1]][:, [0, -1]]] = True
        left, right = pixels[:, :-1], pixels[:, 1:]
        doubtful = (right < lowest) & (right >= lowest - _AIR_NOISE)
        just_below.append(right[doubtful])
        beside_air.append(left[doubtful] >= lowest)
    values = np.concatenate(just_below)
    if np.concatenate(beside_air).sum() > _NOISE_BESIDE_AIR * len(values):
        negative[values.min() :] = True
    return negative


def _wraps_around(rows: Array, bits: int, signed: bool, air: float | None) -> bool:
    """Whether the values lie at both ends of their range, and are smoother with the other sign.

    `air` is where a CT's air would lie if it were negative.
    """
    span = 1 << bits
    low, half = -span // 2 if signed else 0, span // 2
    if int(rows.max()) - int(rows.min()) < half:
        return False
    values = rows.astype(np.int32) - low
    distinct, counts = np.unique(values, return_counts=True)
    counts[counts.argmax()] = 0  # padding or background may lie anywhere
    # Background lies at or just above zero, so for signed pixels only the values below zero count.
    gap = (distinct >= half - span // 16) & (distinct < half + (0 if signed else span // 16))
    upper = int((distinct >= half).sum())
    if counts[gap].sum() > 0.005 * counts.sum():
        return False
    if air and air >= half and (np.abs(values - air) < 100).mean() > 0.02:
        return True
    if min(upper, len(distinct) - upper) < 16:  # a mask, burnt-in text or padding
        return False
    leaps, joined = np.abs(np.diff(values)) > half, np.abs(np.diff(values ^ half))
    return bool(leaps.sum() > 2 * (joined > half).sum() and np.median(joined[leaps]) < span / 4)

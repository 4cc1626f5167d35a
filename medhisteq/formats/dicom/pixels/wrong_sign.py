"""Notice pixels whose sign is not the one that Pixel Representation states."""

from contextlib import suppress

import numpy as np

from medhisteq.core.array_type import Array
from medhisteq.core.errors import InputError, MedHistEqWarning
from medhisteq.core.volume.layout import HOUNSFIELD
from medhisteq.formats.base import reading
from medhisteq.formats.dicom.frame_facts import Frame
from medhisteq.formats.dicom.instance import Instance
from medhisteq.formats.dicom.pixels.frames import read_frame

_MOST_PIXELS = 1 << 20
_ROWS_SAMPLED = 32


def sign_warnings(instance: Instance, frame: Frame, planes: int) -> list[MedHistEqWarning]:
    """Only one frame is checked, and only if reading it again is cheap beside all `planes`."""
    format = instance.format
    if (
        not format.grey
        or not 8 < format.stored <= 16
        or format.rows * format.columns > _MOST_PIXELS
    ):
        return []
    # An unsigned CT with such an intercept cannot store air, at -1000 HU.
    suspect = frame.units == HOUNSFIELD and not format.signed and frame.rescale.intercept > -500
    if instance.compressed and planes < 16 and not suspect:
        return []
    with suppress(InputError), reading(instance.origin.path), instance.origin.open() as file:
        rows = read_frame(file, instance, frame)[:: max(1, format.rows // _ROWS_SAMPLED)]
        air = (1 << format.stored) - 1000 - frame.rescale.intercept if suspect else None
        if _wraps_around(rows, format.stored, format.signed, air):
            stated, seen = ("signed", "unsigned")[:: 1 if format.signed else -1]
            text = (
                f"its Pixel Representation says {stated}, but its values look {seen}, which would "
                f"swap dark and bright; if so, set Pixel Representation to {int(not format.signed)}"
            )
            return [MedHistEqWarning("pixel-sign-suspect", text)]
    return []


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

"""A global mapping as tables for a viewer: whole modality values in, 16-bit shades out."""

import numpy as np

from medhisteq.core.array_type import Array
from medhisteq.core.counting.counting_pass import Histograms
from medhisteq.core.curves.curve import Curve
from medhisteq.core.curves.display_lut import DisplayLut
from medhisteq.core.errors import InputError
from medhisteq.core.methods.curve_method import Curves
from medhisteq.core.methods.display_window import closest_window
from medhisteq.core.volume.layout import Rescale

_ENTRIES = 1 << 16


def display_tables(curves: Curves) -> list[DisplayLut]:
    """One for each plane."""
    stack = curves.selection.stack
    if curves.method.scope == "volume":
        rescales = set(stack.layout.rescales)
        return [
            _table(curves, curves.of_volume, curves.selection.histograms, rescales)
        ] * stack.layout.planes
    return [
        _table(curves, curves.of_plane(plane), curves.selection.count(plane), {plane.rescale})
        for plane in stack.each_plane()
    ]


def mirrored_tables(tables: list[DisplayLut], total: float) -> list[DisplayLut]:
    """Tables for values that were taken from `total`, as tables for the values in the file.

    The header still says that low values show white, so the shades are mirrored too.
    """
    mirrored = {
        key: DisplayLut(
            int(total) - first - len(entries) + 1,
            65535 - entries[::-1],
            (total + 1 - center, width),
        )
        for key, (first, entries, (center, width)) in {id(t): t for t in tables}.items()
    }
    in_reach = all(-_ENTRIES // 2 <= table.first < _ENTRIES - 1 for table in mirrored.values())
    if not (total.is_integer() and in_reach):
        raise InputError("its rescale allows no mirrored VOI LUT; drop --polarity displayed")
    return [mirrored[id(table)] for table in tables]


def _table(
    curves: Curves, curve: Curve, histograms: Histograms, rescales: set[Rescale]
) -> DisplayLut:
    real, depth = histograms.present.values, curves.output.layout.depth
    assert depth is not None
    values = np.unique(
        np.concatenate([real, *(rescale(histograms.padding.values) for rescale in rescales)])
    )
    # Viewers truncate or round a fractional value, so both neighbours must be its own.
    shares_input = (np.ceil(values[:-1]) >= np.floor(values[1:])).any()
    if shares_input or any(0 < abs(rescale.slope) < 1 for rescale in rescales):
        raise InputError(
            "its rescale is too fine for a VOI LUT, whose input is whole numbers; "
            "drop --display-only"
        )
    first, last = _reach(curves, values, rescales)
    outputs = np.where(np.isin(values, real), curve(values), curves.output.padding)
    inputs = np.arange(first, last + 1)
    entries = curve(inputs.astype(np.float64))
    for whole in (np.floor(values), np.ceil(values)):
        entries[whole.astype(np.int64) - first] = outputs
    # What lies beyond the darkest pixel shows as that pixel does, padding or not.
    entries[inputs < values[0]], entries[inputs > values[-1]] = outputs[0], outputs[-1]
    span = depth.high - depth.low
    entries = (((entries - depth.low) * 2 * 65535 + span) // (2 * span)).astype(np.uint16)
    shown, counts = (real, histograms.present.counts) if len(real) else (values[:1], np.ones(1))
    shades = entries[np.floor(shown).astype(np.int64) - first] / 65535
    return DisplayLut(first, entries, closest_window(shown, shades, counts))


def _reach(curves: Curves, values: Array, rescales: set[Rescale]) -> tuple[int, int]:
    """Every storable value if one table can hold them, else the occupied ones."""
    depth = curves.selection.stack.layout.depth
    ends = [rescale(np.array([depth.low, depth.high])) for rescale in rescales] if depth else []
    for wanted in (np.concatenate([values, *ends]), values):
        first, last = int(np.floor(wanted.min())), int(np.ceil(wanted.max()))
        if -_ENTRIES // 2 <= first < _ENTRIES - 1 and last - first < _ENTRIES:
            return first, max(last, first + 1)
    raise InputError("its values span more than a VOI LUT's 65,536 entries; drop --display-only")

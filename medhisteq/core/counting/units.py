"""Tell whether values are Hounsfield units."""

from dataclasses import replace

from medhisteq.core.counting.value_counts import ValueCounts
from medhisteq.core.volume.layout import HOUNSFIELD, Layout

AIR = -1000
BELOW_AIR = AIR - 200  # noise reaches no lower; scanners put such values outside their field
_FAT = -100
_BONE = 800  # or soft tissue, where air is stored as 0
METAL = 4000
_STRAY_PIXELS = 0.005


def with_modality(layout: Layout, modality: str) -> Layout:
    """The layout as the user states it, whatever the file says."""
    other_units = "" if layout.units == HOUNSFIELD else layout.units
    return replace(layout, modality=modality, units=HOUNSFIELD if modality == "CT" else other_units)


def in_hounsfield_units(layout: Layout, present: ValueCounts) -> bool:
    """Trust the header. If it is silent, CT reaches down to fat and rarely up to metal."""
    if layout.units:
        return layout.units == HOUNSFIELD
    if layout.modality not in ("", "CT") or not len(present):
        return False
    return (
        float(present.values[0]) <= _FAT
        and present.quantile(_STRAY_PIXELS) <= _FAT
        and present.quantile(0.99) <= METAL
        and not _air_at_zero(present)
    )


def lacks_intercept(layout: Layout, present: ValueCounts) -> bool:
    """Whether a file that calls itself CT holds values that were never shifted to HU."""
    if layout.modality != "CT" or any(r.intercept or r.table for r in layout.rescales):
        return False
    return layout.dtype.kind == "u" or _air_at_zero(present)


def _air_at_zero(present: ValueCounts) -> bool:
    """Padding aside, there is neither air nor fat, but much that would be bone."""
    real = present.where(present.values > BELOW_AIR)
    return bool(len(real)) and real.quantile(_STRAY_PIXELS) > _FAT and real.quantile(0.95) > _BONE

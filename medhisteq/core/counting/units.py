"""Tell what values measure: Hounsfield units, or the attenuation along a ray."""

from dataclasses import replace

from medhisteq.core.counting.value_counts import ValueCounts
from medhisteq.core.volume.layout import HOUNSFIELD, Layout

AIR = -1000
BELOW_AIR = AIR - 200  # noise reaches no lower; scanners put such values outside their field
FAT = -100
_BONE = 800  # or soft tissue, where air is stored as 0
METAL = 4000
_STRAY_PIXELS = 0.005
_PROJECTIONS = ("CR", "DX", "MG", "XA", "RF", "IO", "PX", "RG")
_SOFT_TISSUE = 150  # Fat and the organs lie within this of water.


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
        float(present.values[0]) <= FAT
        and present.quantile(_STRAY_PIXELS) <= FAT
        and present.quantile(0.99) <= METAL
        and not _air_at_zero(present)
    )


def states_projection(layout: Layout) -> bool:
    """A CT localizer is a radiograph too, whatever units it states."""
    return layout.modality in _PROJECTIONS or (layout.modality == "CT" and layout.localizer)


def may_be_radiograph(layout: Layout, present: ValueCounts) -> bool:
    """Whether it is a lone picture that states no modality, and is no slice of CT.

    Radiographs are also scaled to negative values, but only CT has a narrow peak around zero.
    """
    if layout.modality or layout.planes > 1:
        return False
    if not in_hounsfield_units(layout, present):
        return True
    peak, around = (present.within((-n, n)).counts.sum() for n in (_SOFT_TISSUE, 3 * _SOFT_TISSUE))
    return not layout.units and bool(2 * peak < around)


def lacks_intercept(layout: Layout, present: ValueCounts) -> bool:
    """Whether a file that calls itself CT holds values that were never shifted to HU."""
    if layout.modality != "CT" or any(r.intercept or r.table for r in layout.rescales):
        return False
    return layout.dtype.kind == "u" or _air_at_zero(present)


def _air_at_zero(present: ValueCounts) -> bool:
    """Padding aside, there is neither air nor fat, but much that would be bone."""
    real = present.where(present.values > BELOW_AIR)
    return bool(len(real)) and real.quantile(_STRAY_PIXELS) > FAT and real.quantile(0.95) > _BONE

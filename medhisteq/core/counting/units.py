"""Tell whether values are Hounsfield units, where a file does not say."""

from medhisteq.core.counting.value_counts import ValueCounts
from medhisteq.core.volume.layout import HOUNSFIELD, Layout

_FAT = -100
_METAL = 4000


def in_hounsfield_units(layout: Layout, present: ValueCounts) -> bool:
    """Trust the header. If it is silent, CT reaches down to fat and rarely up to metal."""
    if layout.units:
        return layout.units == HOUNSFIELD
    return bool(len(present) and present.values[0] <= _FAT and present.quantile(0.99) <= _METAL)

"""One mapping in modality units, and the scans that it may be applied to."""

from dataclasses import dataclass, replace
from typing import Self

from medhisteq.core.counting.units import in_hounsfield_units, lacks_intercept
from medhisteq.core.counting.value_counts import ValueCounts
from medhisteq.core.curves.curve import Curve
from medhisteq.core.errors import UnitsError
from medhisteq.core.volume.layout import HOUNSFIELD, UNITLESS, Depth, Layout

_SAME_MODALITY = {"CR": "DX"}


@dataclass(frozen=True)
class Quantity:
    """What a scan's modality values measure. An empty string is unknown."""

    modality: str
    units: str
    inverted: bool

    @classmethod
    def of(cls, layout: Layout, present: ValueCounts) -> Self:
        if in_hounsfield_units(layout, present):
            return cls("CT", HOUNSFIELD, layout.inverted)
        return cls(
            _SAME_MODALITY.get(layout.modality, layout.modality), layout.units, layout.inverted
        )

    def agrees_with(self, other: "Quantity") -> bool:
        stated = ((self.modality, other.modality), (self.units, other.units))
        return (
            self.inverted == other.inverted
            and (self.units == HOUNSFIELD) == (other.units == HOUNSFIELD)
            and all(own == theirs for own, theirs in stated if own and theirs)
        )

    def differs_only_in_polarity(self, other: "Quantity") -> bool:
        return self.agrees_with(replace(other, inverted=not other.inverted))

    def __str__(self) -> str:
        named = {
            HOUNSFIELD: "in Hounsfield units",
            "": "whose values are not Hounsfield units",
            UNITLESS: "without units",
        }
        units = named.get(self.units, f"in units of {self.units}")
        text = f"{self.modality or 'a scan of unknown modality'} {units}"
        return text + (", MONOCHROME1" if self.inverted else "")


def check_hounsfield(window: str, layout: Layout, present: ValueCounts) -> None:
    """Refuse a CT preset, such as "lung", on other values than Hounsfield units."""
    quantity = Quantity.of(layout, present)
    if quantity.units != HOUNSFIELD:
        cause = f"this is {quantity}"
    elif lacks_intercept(layout, present):
        cause = "its values hold no air or fat, and it has no rescale intercept"
    else:
        return
    raise UnitsError(
        f"the window '{window}' is for CT in Hounsfield units, but {cause}",
        "give the window as LOW..HIGH or LEVEL,WIDTH, or add --modality CT if they are "
        "Hounsfield units",
    )


@dataclass(frozen=True)
class FittedMapping:
    curve: Curve
    depth: Depth
    quantity: Quantity
    displayed: bool = False  # fitted with --polarity displayed, which applying it then implies
    linear: bool = False  # fitted with --method linear

    def check(self, quantity: Quantity) -> None:
        if not self.quantity.agrees_with(quantity):
            remedy = "fit a LUT on scans like this one, or correct a wrong guess with --modality"
            if self.quantity.differs_only_in_polarity(quantity):
                remedy = (
                    "fit it again with --polarity displayed"
                    if self.quantity.inverted
                    else "add --polarity displayed"
                )
            raise UnitsError(
                f"the LUT was fitted on {self.quantity}, but this scan is {quantity}", remedy
            )

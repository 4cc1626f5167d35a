"""One mapping in modality units, and the scans that it may be applied to."""

from dataclasses import dataclass
from typing import Self

from medhisteq.core.curve import Curve
from medhisteq.core.errors import InputError
from medhisteq.core.layout import HOUNSFIELD, UNITLESS, Depth, Layout
from medhisteq.core.levels import Levels
from medhisteq.core.units import in_hounsfield_units

_SAME_MODALITY = {"CR": "DX"}


@dataclass(frozen=True)
class Scale:
    """What a scan's modality values measure. An empty string is unknown."""

    modality: str
    units: str
    inverted: bool

    @classmethod
    def of(cls, layout: Layout, present: Levels) -> Self:
        if in_hounsfield_units(layout, present):
            return cls("CT", HOUNSFIELD, layout.inverted)
        return cls(
            _SAME_MODALITY.get(layout.modality, layout.modality), layout.units, layout.inverted
        )

    def agrees_with(self, other: "Scale") -> bool:
        stated = ((self.modality, other.modality), (self.units, other.units))
        return (
            self.inverted == other.inverted
            and (self.units == HOUNSFIELD) == (other.units == HOUNSFIELD)
            and all(own == theirs for own, theirs in stated if own and theirs)
        )

    def __str__(self) -> str:
        named = {
            HOUNSFIELD: "in Hounsfield units",
            "": "not in Hounsfield units",
            UNITLESS: "without units",
        }
        units = named.get(self.units, f"in units of {self.units}")
        text = f"{self.modality or 'an unstated modality'} {units}"
        return text + (", MONOCHROME1" if self.inverted else "")


@dataclass(frozen=True)
class Fitted:
    curve: Curve
    depth: Depth
    scale: Scale

    def check(self, scale: Scale) -> None:
        if not self.scale.agrees_with(scale):
            raise InputError(
                f"the LUT was fitted on {self.scale}, but this scan is {scale}; "
                "fit a LUT on scans like this one"
            )

"""What `mask`, `target` and `lut` refer to, once it is loaded."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from medhisteq.core.curves.fitted import FittedMapping
    from medhisteq.core.curves.targets import TargetHistogram
    from medhisteq.core.masks.placement import MaskVolume


@dataclass(frozen=True)
class References:
    mask: "MaskVolume | None" = None
    target: "TargetHistogram | None" = None
    fitted: "FittedMapping | None" = None
    digest: str = ""  # of their content

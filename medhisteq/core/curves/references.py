"""What `mask`, `target` and `lut` refer to, once it is loaded."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

if TYPE_CHECKING:
    from medhisteq.core.curves.fitted import FittedMapping
    from medhisteq.core.curves.targets import TargetHistogram
    from medhisteq.core.masks.placement import MaskVolume


class Energies(NamedTuple):
    """What an image's bands hold, at the median of the counted points."""

    scales: tuple[float, ...]
    bands: tuple[float, ...]  # the local energy at each scale
    middle: float  # of the residual, which is all that is coarser than the bands
    spread: float  # the residual's median distance from its middle


@dataclass(frozen=True)
class References:
    mask: "MaskVolume | None" = None
    target: "TargetHistogram | None" = None
    fitted: "FittedMapping | None" = None
    digest: str = ""  # of their content
    target_bands: Energies | None = None

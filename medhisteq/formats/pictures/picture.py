"""What PNG, TIFF and JPEG share."""

from typing import Any

from medhisteq.core.array_type import Array
from medhisteq.core.errors import InputError, MedHistEqWarning
from medhisteq.core.volume.geometry import Geometry
from medhisteq.core.volume.layout import Depth, Layout
from medhisteq.core.volume.stack import Stack
from medhisteq.formats.base import OpenedScan

ORIENTATION = 274  # the tag, in TIFF and in EXIF
_NOT_TURNED = MedHistEqWarning(
    "exif-orientation-ignored", "its EXIF orientation is not applied: pixels stay in stored order"
)


def opened(stack: Stack, header: Any, orientation: Any, *warnings: MedHistEqWarning) -> OpenedScan:
    """The orientation is carried and never applied, so that boxes and label maps still fit."""
    if orientation not in range(2, 9):
        return OpenedScan(stack, header, warnings)
    return OpenedScan(stack, header, (*warnings, _NOT_TURNED), orientation=int(orientation))


def exif_with(orientation: int) -> bytes:
    """An EXIF block that states nothing else, with the prefix that it has in a JPEG file."""
    from PIL import Image

    exif = Image.Exif()
    exif[ORIENTATION] = orientation
    return exif.tobytes()


def spaced(planes: int, per_mm: tuple[float, float] | None, between: float = 0) -> Geometry | None:
    """The geometry for pixels per millimetre, across and down, and millimetres between slices."""
    if per_mm is None or not min(per_mm) > 0:
        return None
    across, down = 1 / per_mm[0], 1 / per_mm[1]
    return Geometry.from_spacing(planes, between or across, down, across)


def resolution(layout: Layout) -> tuple[float, float] | None:
    """Pixels per millimetre, across and down."""
    if layout.geometry is None:
        return None
    _, down, across = layout.geometry.spacing
    return (1 / across, 1 / down) if 1e-6 < min(across, down) <= max(across, down) < 1e3 else None


def single_plane(pixels: Array, bits: int | None, per_mm: tuple[float, float] | None) -> Stack:
    rows, columns, channels = (*pixels.shape, 0)[:3]
    depth = Depth.of(pixels.dtype, bits)
    layout = Layout(
        (1, 1, rows, columns), pixels.dtype, depth, channels=channels, geometry=spaced(1, per_mm)
    )
    return Stack.of(pixels[None], layout)


def only_plane(stack: Stack, format: str) -> Array:
    if stack.layout.planes > 1:
        raise InputError(
            f"{stack.layout.planes} slices do not fit in one {format} file; "
            "write to a folder with --format png, or to a TIFF file"
        )
    (plane,) = stack.planes()
    return plane


def value_attributes(header: Any) -> dict[str, str]:
    """A picture has no rescale, units or window."""
    return {}

"""The size of a TIFF file's voxels. ImageJ and OME state it in the description."""

import math
import re
from typing import Any

from medhisteq.core.volume.geometry import Geometry
from medhisteq.core.volume.layout import Layout
from medhisteq.formats.pictures.picture import spaced
from medhisteq.formats.units import millimetres

UNIT_MILLIMETRES = {2: 25.4, 3: 10.0, 4: 1.0, 5: 0.001}  # by ResolutionUnit


def geometry_of(file: Any, page: Any, planes: int) -> Geometry | None:
    imagej = file.imagej_metadata or {}
    if page.is_ome and (geometry := _from_ome(page.description, planes)):
        return geometry
    if "unit" in imagej:
        return _from_imagej(imagej, page.resolution, planes)
    unit = UNIT_MILLIMETRES.get(page.resolutionunit) if "XResolution" in page.tags else None
    return spaced(planes, (page.resolution[0] / unit, page.resolution[1] / unit) if unit else None)


def imagej_description(layout: Layout) -> str:
    """For a stack with one slice spacing, which TIFF has no tag for. Its unit is the tags'."""
    geometry = layout.geometry
    if geometry is None or layout.shape[1] == 1 or geometry.flaw or not geometry.even:
        return ""
    count, centimetres = layout.planes, geometry.spacing[0] / 10
    return f"ImageJ=1.11a\nimages={count}\nslices={count}\nunit=cm\nspacing={centimetres:.12g}\n"


def _from_imagej(
    imagej: dict[str, Any], per_unit: tuple[float, float], planes: int
) -> Geometry | None:
    across, down, between = (
        millimetres(str(imagej.get(key, imagej["unit"]))) for key in ("unit", "yunit", "zunit")
    )
    if not across or not down:
        return None
    # ImageJ leaves out a spacing of one unit.
    step = _length(imagej.get("spacing", 1 if planes > 1 else 0), between)
    return spaced(planes, (per_unit[0] / across, per_unit[1] / down), step)


def _from_ome(xml: str, planes: int) -> Geometry | None:
    pixels = re.search(r"<(?:\w+:)?Pixels\b[^>]*", xml)
    sizes = dict(re.findall(r"""PhysicalSize(\w+)=["']([^"']*)""", pixels[0] if pixels else ""))
    across, down, between = (
        _length(sizes.get(axis, 0), millimetres(sizes.get(f"{axis}Unit", "um"))) for axis in "XYZ"
    )
    return spaced(planes, (1 / across, 1 / down), between) if across and down else None


def _length(number: Any, unit: float | None) -> float:
    """In millimetres; 0 if unknown."""
    try:
        length = abs(float(number)) * (unit or 0)
    except ValueError:
        return 0
    return length if math.isfinite(length) else 0

"""Read a frame's display shutter (PS3.3 C.7.6.11 and C.7.6.16.2.16).

A shape that is damaged or has no area is left out, so that it hides no pixel.
"""

import math

from medhisteq.core.volume.shutter import NO_SHUTTER, Shutter
from medhisteq.formats.dicom.functional_groups import FrameView
from medhisteq.formats.dicom.header import Header

_EDGES = ("UpperHorizontal", "LowerHorizontal", "LeftVertical", "RightVertical")
_SAMPLES = 32  # A shutter is tried on this many rows or columns, and must show one of the pixels.
_LARGEST = 1 << 31  # An integer string holds no more.


def shutter_of(view: FrameView, shape: tuple[int, int], aspect_ratio: float) -> Shutter:
    """`aspect_ratio` is a pixel's height over its width."""
    item = view.optional_group("FrameDisplayShutterSequence")
    if "ShutterShape" not in item:
        return NO_SHUTTER
    shapes = item.codes("ShutterShape")
    shutter = Shutter(
        _rectangle(item) if "RECTANGULAR" in shapes else (),
        _circle(item, aspect_ratio) if "CIRCULAR" in shapes else (),
        _polygon(item) if "POLYGONAL" in shapes else (),
    )
    step = math.ceil(max(shape) / _SAMPLES)
    sampled = shutter.shrunk(step).visible(tuple(math.ceil(size / step) for size in shape))
    return shutter if sampled.any() else NO_SHUTTER


def _positions(item: Header, keyword: str) -> tuple[float, ...]:
    """DICOM counts rows and columns from 1."""
    numbers = item.numbers(keyword)
    return tuple(n - 1 for n in numbers) if all(abs(n) <= _LARGEST for n in numbers) else ()


def _rectangle(item: Header) -> tuple[float, ...]:
    edges = tuple(one for edge in _EDGES for one in _positions(item, f"Shutter{edge}Edge")[:1])
    return edges if len(edges) == 4 and edges[0] < edges[1] and edges[2] < edges[3] else ()


def _circle(item: Header, aspect_ratio: float) -> tuple[float, ...]:
    centre = _positions(item, "CenterOfCircularShutter")
    across = item.number("RadiusOfCircularShutter")  # It counts the pixels along a row.
    down = across / aspect_ratio if aspect_ratio else across
    sound = len(centre) == 2 and all(1 <= radius <= _LARGEST for radius in (down, across))
    return (*centre, down, across) if sound else ()


def _polygon(item: Header) -> tuple[tuple[float, float], ...]:
    numbers = _positions(item, "VerticesOfThePolygonalShutter")
    if len(numbers) % 2:
        return ()
    vertices = tuple(zip(numbers[::2], numbers[1::2], strict=True))
    edges = list(zip(vertices, vertices[1:] + vertices[:1], strict=True))
    has_area = sum(a[0] * b[1] - a[1] * b[0] for a, b in edges) != 0
    return vertices if has_area else ()

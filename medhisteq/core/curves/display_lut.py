"""A mapping in the form that viewers apply."""

from typing import NamedTuple

from medhisteq.core.array_type import Array


class DisplayLut(NamedTuple):
    first: int  # the first value that is mapped
    entries: Array
    window: tuple[float, float]  # the center and width that come closest to it

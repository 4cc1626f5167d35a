"""Former names for what is now in `sampling.py`, until their callers have moved."""

from typing import Any, Self

from medhisteq.core.resizing.sampling import Box, Resize
from medhisteq.core.volume.grid import Grid

__all__ = ["Box", "OutputGrid"]


class OutputGrid(Resize):
    @classmethod
    def of(cls, source: Any, crop: Any = None, size: Any = None) -> Self:
        return super().of(Grid.of(source), crop, size)

"""What the equalizing methods have in common."""

import hashlib
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from functools import cached_property
from typing import TypeAlias

import numpy as np

from medhisteq.core.drawing import Aids
from medhisteq.core.layout import Array
from medhisteq.core.output import Output
from medhisteq.core.settings import Settings
from medhisteq.core.stack import Block, Stack
from medhisteq.core.tally import Tally, survey
from medhisteq.core.threads import in_order

Room: TypeAlias = Callable[[range], Array]  # contiguous uint16 planes to write codes to


class Method(ABC):
    """Maps one grey stack. A subclass is listed in `equalization.METHODS`."""

    def __init__(self, stack: Stack, output: Output, settings: Settings, aids: Aids) -> None:
        self.stack, self.output, self.settings, self.aids = stack, output, settings, aids

    @abstractmethod
    def map(self, room: Room) -> Iterator[Array]:
        """The output's planes, in order. Each block's codes are written to `room(its planes)`."""

    @cached_property
    def tally(self) -> Tally:
        """The whole volume's histograms."""
        return survey(self.stack, self.settings.bounds)

    def digest(self) -> str:
        """Of all that the mapping is drawn from, beside the settings."""
        if self.settings.scope == "volume":
            parts = [self.tally.counted.digest()]
        else:
            parts = list(
                in_order(lambda plane: self.count(plane).counted.digest(), self.stack.each_plane())
            )
        return hashlib.sha256("".join([*parts, self.aids.digest]).encode()).hexdigest()

    def count(self, block: Block) -> Tally:
        return Tally.of(block, self.stack.layout.depth, self.settings.bounds)

    def missing(self, block: Block) -> Array | None:
        """The NaNs that a float output keeps."""
        return None if self.output.layout.depth else np.isnan(block.pixels)

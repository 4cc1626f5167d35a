"""What the equalizing methods have in common."""

import hashlib
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from functools import cached_property
from typing import TypeAlias

import numpy as np

from medhisteq.core.array_type import Array
from medhisteq.core.counting.counting_pass import Histograms, count_values
from medhisteq.core.curves.output_range import OutputRange
from medhisteq.core.curves.references import References
from medhisteq.core.options.settings import Settings
from medhisteq.core.threads import in_order
from medhisteq.core.volume.stack import Block, Stack

OutputBuffer: TypeAlias = Callable[[range], Array]  # contiguous uint16 planes to write outputs to


class Method(ABC):
    """Maps one grey stack. A subclass is listed in `equalization.METHODS`."""

    def __init__(
        self, stack: Stack, output: OutputRange, settings: Settings, references: References
    ) -> None:
        self.stack, self.output = stack, output
        self.settings, self.references = settings, references
        self.warnings: list[str] = []

    @abstractmethod
    def map(self, buffer: OutputBuffer) -> Iterator[Array]:
        """The output's planes, in order. Each block is written to `buffer(its planes)`."""

    @cached_property
    def histograms(self) -> Histograms:
        """The whole volume's histograms."""
        return count_values(self.stack, self.settings.bounds)

    def digest(self) -> str:
        """Of all that the mapping is built from, beside the settings."""
        if self.settings.scope == "volume":
            parts = [self.histograms.counted.digest()]
        else:
            parts = list(
                in_order(lambda plane: self.count(plane).counted.digest(), self.stack.each_plane())
            )
        return hashlib.sha256("".join([*parts, self.references.digest]).encode()).hexdigest()

    def count(self, block: Block) -> Histograms:
        return Histograms.of(block, self.stack.layout.depth, self.settings.bounds)

    def missing(self, block: Block) -> Array | None:
        """The NaNs that a float output keeps."""
        return None if self.output.layout.depth else np.isnan(block.pixels)

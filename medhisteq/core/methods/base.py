"""What a method declares, what it must do, and where it writes its output."""

import importlib
from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from medhisteq.core.array_type import Array
from medhisteq.core.curves.output_range import OutputRange
from medhisteq.core.curves.references import Energies
from medhisteq.core.errors import MedHistEqWarning
from medhisteq.core.options.traits import Trait
from medhisteq.core.options.types import Scope
from medhisteq.core.selection.selection import Selection
from medhisteq.core.volume.layout import Depth, Layout
from medhisteq.core.volume.stack import Stack


@dataclass(frozen=True)
class OutputPlanes:
    """A method writes output values into a `buffer`, and `finish` gives them the output's type.

    If the caller wants the `whole` volume in one array, they are written straight into that.
    """

    values: OutputRange
    layout: Layout
    whole: Array | None = None

    def buffer(self, span: range, allow_bytes: bool = False) -> Array:
        """Contiguous 16-bit words for these planes, or if allowed bytes for an 8-bit output."""
        size = 1 if allow_bytes and self.layout.dtype.itemsize == 1 else 2
        dtype = np.uint8 if size == 1 else np.uint16
        if self.whole is not None and self._holds_values_of(size):
            return self.whole[span.start : span.stop].view(dtype)
        return np.empty((len(span), *self.layout.shape[2:]), dtype)

    def finish(self, span: range, outputs: Array, missing: Array | None = None) -> Array:
        """The pixels for a filled `buffer`. A float output is NaN where `missing`."""
        if self.whole is None or self._holds_values_of(outputs.itemsize):
            return self.values.pixels(outputs, missing)
        return self.values.pixels(outputs, missing, self.whole[span.start : span.stop])

    def _holds_values_of(self, size: int) -> bool:
        return bool(self.layout.depth) and self.layout.dtype.itemsize == size


@dataclass(frozen=True)
class Method(ABC):
    """A way to map a grey stack to output values.

    A subclass's fields are its parameters. They are filled from the options of the same names,
    and their defaults become the options' defaults. What it can be combined with follows from
    them and from its `traits`.
    """

    traits: ClassVar[Trait] = Trait.ADJUSTABLE

    scope: Scope = "volume"

    @abstractmethod
    def map(self, selection: Selection, output: OutputPlanes) -> Iterator[Array]:
        """What `output.finish` gives for each block of planes, in order."""

    def output_range(self, grey: Stack, depth: Depth | None) -> OutputRange:
        """`depth` is the one that was asked for, if any."""
        return OutputRange.of(grey.layout, depth)

    def warnings(self, selection: Selection) -> Iterable[MedHistEqWarning]:
        """What will make this method's picture of `selection` a poor one."""
        return ()

    def measure(self, reference: Selection) -> Energies | None:
        """What the method needs of a target scan beside its histogram, as its `reference`."""
        return None


def method_named(name: str) -> type[Method]:
    """The class for one of the names in `options.types.Method`."""
    module = importlib.import_module(f"medhisteq.core.methods.{name}_method")
    return getattr(module, f"{name.title()}Method")

"""What each kind of image in memory is wrapped as."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from medhisteq.core.array_type import Array
from medhisteq.core.errors import MedHistEqWarning
from medhisteq.core.volume.stack import Stack
from medhisteq.formats.base import OutputImage, Scan


@dataclass(frozen=True)
class InMemoryImage:
    volumes: list[tuple[Scan | None, Stack]]  # a DICOM data set can hold several
    rebuild: Callable[[list[OutputImage]], Any]
    shape: tuple[int, ...]  # of the grey array that the image's own library shows
    cut: Callable[[Array], list[Array]]  # such an array, as each volume's planes
    warnings: tuple[MedHistEqWarning, ...] = ()
    repeats: dict[int, int] = field(default_factory=dict)  # frames in no volume, and originals

"""One DICOM volume, read frame by frame."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import groupby
from pathlib import Path

import numpy as np

from medhisteq.core.array_type import Array
from medhisteq.core.errors import InputError
from medhisteq.core.threads import in_order
from medhisteq.core.volume.layout import Layout, shared_or_each
from medhisteq.core.volume.stack import Stack, block_spans
from medhisteq.formats.base import OpenedScan, naming, reading
from medhisteq.formats.dicom import value_attributes
from medhisteq.formats.dicom.frames import read_frame
from medhisteq.formats.dicom.instance import Instance
from medhisteq.formats.dicom.ordering import Arrangement, Plane
from medhisteq.formats.dicom.parsing import Origin
from medhisteq.formats.registry import DICOM


@dataclass
class DicomScan:
    arrangement: Arrangement
    label: str  # tells the volumes of one series apart; safe in a file name
    copies: dict[Path, Path] = field(default_factory=dict)  # each duplicate, and its original
    damaged: list[Path] = field(default_factory=list)
    error: InputError | None = None
    format: str = DICOM

    @property
    def planes(self) -> tuple[Plane, ...]:
        return self.arrangement.planes

    @property
    def first(self) -> Instance:
        return self.planes[0].instance

    @property
    def instances(self) -> list[Instance]:
        return list({plane.instance.origin.path: plane.instance for plane in self.planes}.values())

    @property
    def files(self) -> tuple[Path, ...]:
        return (*(instance.origin.path for instance in self.instances), *self.copies, *self.damaged)

    def open(self, bits: int | None = None) -> OpenedScan:
        if self.error:
            raise self.error
        layout = self._layout()
        warnings = []
        if self.copies:
            warnings.append(
                f"{len(self.copies)} files repeat another's instance, and are counted once"
            )
        inflated: dict[Path, Origin] = {}

        def read_block(span: range) -> Array:
            block = np.empty((len(span), *layout.plane_shape), layout.dtype)
            for origin, indices in groupby(span, lambda index: self.planes[index].instance.origin):
                with reading(origin.path), _ready(origin, inflated).open() as file:
                    for index in indices:
                        block[index - span.start] = read_frame(file, *self.planes[index])
            return block

        def blocks() -> Iterator[Array]:
            return in_order(read_block, block_spans(layout))

        return OpenedScan(Stack(layout, blocks), warnings=tuple(warnings))

    def value_attributes(self) -> dict[str, str]:
        saved = {}
        for index, (instance, frame) in enumerate(self.planes):
            if frame.place == 0:
                with reading(instance.origin.path):
                    saved[str(index)] = value_attributes.save(instance.parsed.take().header)
        return saved

    def _layout(self) -> Layout:
        first, (planes, times, geometry) = self.first, self.arrangement
        rescales = shared_or_each([plane.frame.rescale for plane in planes])
        with naming(first.origin.path):
            if not any(rescale.slope for rescale in rescales):
                raise InputError("its Rescale Slope is 0, which gives every pixel one value")
        return Layout(
            (times, len(planes) // times, first.format.rows, first.format.columns),
            first.format.dtype,
            first.format.depth,
            rescales,
            channels=0 if first.format.grey else 3,
            inverted=first.format.polarity.inverted,
            presentation_shape=first.format.polarity.presentation_shape,
            modality="" if first.modality == "OT" else first.modality,
            units=planes[0].frame.units,
            window=planes[len(planes) // times // 2].frame.window,
            geometry=geometry,
            shows_text=first.shows_text,
        )


def _ready(origin: Origin, inflated: dict[Path, Origin]) -> Origin:
    """Keep the last deflated file, or each of its frames would inflate it again."""
    if origin.deflated_at is None:
        return origin
    if (ready := inflated.get(origin.path)) is None:
        with origin.open() as file:
            ready = Origin(origin.path, file.read())
        inflated.clear()
        inflated[origin.path] = ready
    return ready

"""One DICOM volume, read frame by frame."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import groupby
from pathlib import Path
from typing import Self

import numpy as np

from medhisteq.core.array_type import Array
from medhisteq.core.errors import InputError, MedHistEqWarning
from medhisteq.core.threads import in_order
from medhisteq.core.volume.layout import Layout, shared_or_each
from medhisteq.core.volume.shutter import NO_SHUTTER
from medhisteq.core.volume.stack import Stack, block_spans
from medhisteq.formats.base import OpenedScan, reading
from medhisteq.formats.dicom.instance import Instance, Plane
from medhisteq.formats.dicom.parsing import Origin
from medhisteq.formats.dicom.pixels.frames import read_frame, read_frame_into
from medhisteq.formats.dicom.pixels.pixel_format import PixelFormat
from medhisteq.formats.dicom.pixels.wrong_sign import SignCheck, check_sign
from medhisteq.formats.dicom.stated_voi import vois_of
from medhisteq.formats.dicom.volumes.ordering import Arrangement
from medhisteq.formats.dicom.volumes.quantities import differ_in_quantity, varied_technique
from medhisteq.formats.dicom.volumes.stacks import common_format
from medhisteq.formats.registry import DICOM

_MOST_COMPARED = 4  # time points


@dataclass
class DicomScan:
    arrangement: Arrangement
    label: str  # tells the volumes of one series apart; safe in a file name
    variant: str = ""  # the part of the label that does not come from its contrast
    damaged: list[Path] = field(default_factory=list)
    error: InputError | None = None
    format: str = DICOM
    left_out: tuple[Path, ...] = ()  # slices that a converted volume has no place for

    def with_warning(self, warning: MedHistEqWarning) -> Self:
        warnings = (*self.arrangement.warnings, warning)
        return replace(self, arrangement=self.arrangement._replace(warnings=warnings))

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
    def copies(self) -> dict[Path, Path]:
        """Each duplicate, and its original."""
        return {
            duplicate.origin.path: instance.origin.path
            for instance, _ in self.planes
            for duplicate in instance.duplicates
        }

    @property
    def joins_series(self) -> bool:
        """Whether each of its slices has a series UID of its own."""
        return self.first.series != self.planes[-1].instance.series

    @cached_property
    def pixel_format(self) -> PixelFormat:
        return common_format({plane.instance.format for plane in self.planes}) or self.first.format

    @property
    def files(self) -> tuple[Path, ...]:
        own = (instance.origin.path for instance in self.instances)
        return (*own, *self.copies, *self.left_out, *self.damaged)

    def open(self, bits: int | None = None) -> OpenedScan:
        if self.error:
            raise self.error
        layout = self._layout()
        inflated: dict[Path, Origin] = {}

        def read_block(span: range) -> Array:
            if len(span) == 1:  # a large frame is its own block, and is not copied
                return _lone_frame(self.planes[span.start], inflated).astype(
                    layout.dtype, copy=False
                )[None]
            block = np.empty((len(span), *layout.plane_shape), layout.dtype)
            for origin, indices in groupby(span, lambda index: self.planes[index].instance.origin):
                with reading(origin.path), _ready(origin, inflated).open() as file:
                    for index in indices:
                        read_frame_into(block[index - span.start], file, *self.planes[index])
            return block

        def blocks() -> Iterator[Array]:
            return in_order(read_block, block_spans(layout))

        warnings = (*self._warnings(), *self._fault_warnings())
        return OpenedScan(Stack(layout, blocks), None, warnings, self._is_plain())

    def _is_plain(self) -> bool:
        return all(
            each.format.grey and not each.compressed and each.origin.is_plain_file
            for each in self.instances
        )

    def _warnings(self) -> Iterator[MedHistEqWarning]:
        yield from self.arrangement.warnings
        if copies := self.copies:
            copy, original = next(iter(copies.items()))
            more = f", and so are {len(copies) - 1:,} more repeats" * (len(copies) > 1)
            yield MedHistEqWarning(
                "duplicate-image",
                f"{copy.name} holds the same image as {original.name}, and is counted once{more}",
            )
        if self.joins_series:
            yield MedHistEqWarning(
                "series-joined",
                "each slice has its own Series Instance UID, but they are taken as one stack",
            )
        times = self.arrangement.times
        if varied := varied_technique(self.planes[:: len(self.planes) // times]):
            yield MedHistEqWarning(
                "time-points-differ-in-technique",
                f"its time points differ in {varied}, but share one LUT; move them to separate "
                "series to equalize each alone",
            )
        if times > 1 and self.first.modality == "MR" and self.first.format.grey:
            slices = len(self.planes) // times
            middle = self.planes[slices // 2 :: slices]
            compared = (*middle[:-1][: _MOST_COMPARED - 1], middle[-1])
            if differ_in_quantity([_modality_values(plane) for plane in compared]):
                yield MedHistEqWarning(
                    "time-points-differ-in-quantity",
                    "its time points seem to hold different quantities, such as magnitude and "
                    "phase, but share one LUT; move them to separate series",
                )

    def value_attributes(self) -> dict[str, str]:
        from medhisteq.formats.dicom.writing import value_attributes

        saved = {}
        for index, (instance, frame) in enumerate(self.planes):
            if frame.place == 0:
                with reading(instance.origin.path):
                    header = instance.parsed.take().header
                    saved[str(index)] = value_attributes.save(header, instance.voi_lut_falls)
        return saved

    @property
    def has_zero_slope(self) -> bool:
        """Whether every slice has it. In PET, a slope of 0 is correct for a single empty slice."""
        return not any(plane.frame.rescale.slope for plane in self.planes)

    @cached_property
    def sign_check(self) -> SignCheck:
        return check_sign(self.planes)

    def _fault_warnings(self) -> list[MedHistEqWarning]:
        warnings = list(dict.fromkeys(one for each in self.instances for one in each.repairs))
        if self.has_zero_slope:
            text = "its Rescale Slope is 0, and is read as 1"
            warnings.append(MedHistEqWarning("rescale-slope-zero", text))
        return [*warnings, *self.sign_check.warnings]

    def _layout(self) -> Layout:
        first, (planes, times, geometry, _) = self.first, self.arrangement
        format = self.pixel_format
        rescales = shared_or_each([plane.frame.rescale for plane in planes])
        if self.has_zero_slope:
            rescales = tuple(replace(rescale, slope=1.0) for rescale in rescales)
        if table := self.sign_check.table:
            rescales = tuple(replace(one, table=table, signed_table=True) for one in rescales)
        shutters = shared_or_each([plane.frame.shutter for plane in planes])
        return Layout(
            (times, len(planes) // times, first.format.rows, first.format.columns),
            format.dtype,
            format.depth,
            rescales,
            channels=0 if first.format.grey else 3,
            inverted=first.format.polarity.inverted,
            presentation_shape=first.format.polarity.presentation_shape,
            modality="" if first.modality == "OT" else first.modality,
            units=planes[0].frame.units,
            window=planes[len(planes) // times // 2].frame.window,
            geometry=geometry,
            vois=vois_of(planes),
            shutters=() if shutters == (NO_SHUTTER,) else shutters,
            aspect_only=not planes[0].frame.spacing,
            shows_text=first.shows_text,
            localizer=first.role == "localizer",
        )


def _modality_values(plane: Plane) -> Array:
    return plane.frame.rescale(_lone_frame(plane, {}))


def _lone_frame(plane: Plane, inflated: dict[Path, Origin]) -> Array:
    origin = plane.instance.origin
    with reading(origin.path), _ready(origin, inflated).open() as file:
        return np.ascontiguousarray(read_frame(file, *plane))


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

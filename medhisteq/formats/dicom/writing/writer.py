"""Write the volumes of one source series as one derived series."""

import threading
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager
from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import Any, BinaryIO, Self

import numpy as np

from medhisteq.core.array_type import Array
from medhisteq.core.curves.display_lut import DisplayLut
from medhisteq.core.errors import InputError, MedHistEqWarning
from medhisteq.core.threads import in_order
from medhisteq.core.version import HASHED_VERSION, VERSION
from medhisteq.core.volume.stack import Block
from medhisteq.formats.base import OutputImage, naming, reading
from medhisteq.formats.dicom import classes
from medhisteq.formats.dicom.instance import Instance, sop_class
from medhisteq.formats.dicom.parsing import DicomFile, Extent
from medhisteq.formats.dicom.pixels import codecs
from medhisteq.formats.dicom.polarity import describe_polarity, state_polarity
from medhisteq.formats.dicom.repairs import mend_zero_slopes
from medhisteq.formats.dicom.scan import DicomScan
from medhisteq.formats.dicom.writing import identity, value_attributes, voi_luts
from medhisteq.formats.dicom.writing.output_file import OutputFile
from medhisteq.formats.dicom.writing.storage import describe_storage

# Opens the output that belongs to a source file, for reading and writing, without emptying it.
Opener = Callable[[Path], AbstractContextManager[BinaryIO]]

_PALETTE_WARNING = MedHistEqWarning(
    "palette-outdated",
    "its supplemental colour palette is kept, but now colours other values; view it in grey",
)
_WINDOW_ONLY_WARNING = MedHistEqWarning(
    "voi-lut-not-allowed",
    "its DICOM class allows no VOI LUT, so it gets only the window that comes closest; "
    "drop --display-only for the whole mapping",
)


@dataclass(frozen=True)
class SeriesOptions:
    """The options that shape a DICOM output's header and encoding."""

    compress: str | None = None
    keep_uids: bool = False
    series_number: int | str | None = None
    series_description: str | None = None

    @classmethod
    def of(cls, settings: object) -> Self:
        return cls(**{option.name: getattr(settings, option.name) for option in fields(cls)})


@dataclass
class _Target:
    """One output file while its frames arrive, possibly from several volumes and threads."""

    instance: Instance
    uid: str
    # For each frame, the volume that it belongs to and its plane there.
    places: dict[int, tuple[OutputImage, int]] = field(default_factory=dict)
    marks: list[str] = field(default_factory=list)
    lock: threading.Lock = field(default_factory=threading.Lock)
    output: OutputFile | None = None
    dtype: np.dtype[Any] | None = None
    arrived: dict[int, Extent] = field(default_factory=dict)

    @property
    def display_luts(self) -> list[DisplayLut]:
        """In the order of the frames."""
        places = (self.places[index] for index in range(len(self.places)))
        return [image.display_luts[plane] for image, plane in places if image.display_luts]


class SeriesWriter:
    def __init__(
        self, output_images: list[OutputImage], options: SeriesOptions, open_output: Opener
    ) -> None:
        self._options, self._open = options, open_output
        output_images = [
            part for output_image in output_images for part in output_image.parts or [output_image]
        ]
        scans = [_scan(output_image) for output_image in output_images]
        # A series without a UID is named after its folder, which must not affect the output.
        source = scans[0].first.series.split("|")[-2:]
        results = sorted(
            (p.note.replace(VERSION, HASHED_VERSION, 1), p.digest) for p in output_images
        )
        # A PACS keeps only the first file with a given UID, so a renamed series needs new UIDs.
        names = [n for n in (options.series_number, options.series_description) if n is not None]
        self._series = identity.derived_uid(source, results, *names)
        self._targets: dict[Path, _Target] = {}
        repeats: Counter[str] = Counter()
        for output_image, scan in zip(output_images, scans, strict=True):
            unmarked = {i.origin.path for i in scan.instances} if output_image.mark else set()
            for plane, (instance, frame) in enumerate(scan.planes):
                if instance.origin.path not in self._targets:
                    repeats[instance.sop_uid] += 1
                    uid = identity.derived_uid(
                        self._series, instance.sop_uid, repeats[instance.sop_uid]
                    )
                    self._targets[instance.origin.path] = _Target(instance, uid)
                self._targets[instance.origin.path].places[frame.place] = output_image, plane
                if instance.origin.path in unmarked:
                    unmarked.remove(instance.origin.path)
                    self._targets[instance.origin.path].marks.append(f"{output_image.mark}.{plane}")
        for target in list(self._targets.values()):
            for duplicate in target.instance.duplicates:  # Each keeps its own header.
                resent = duplicate.sop_uid != target.instance.sop_uid
                uid = identity.derived_uid(target.uid, duplicate.sop_uid) if resent else target.uid
                self._targets[duplicate.origin.path] = _Target(
                    duplicate, uid, target.places, target.marks
                )

    def write(self, output_image: OutputImage) -> None:
        for part in output_image.parts or [output_image]:
            self._write_volume(part)

    def _write_volume(self, output_image: OutputImage) -> None:
        scan = _scan(output_image)
        for instance in scan.instances:
            if len(self._targets[instance.origin.path].places) < len(instance.frames):
                raise InputError("another volume in the same file failed")
        work: Iterator[None]
        if output_image.display_luts:
            targets = (self._targets[path] for path in scan.files)
            own = (target for target in targets if target.places[0][0] is output_image)
            work = in_order(self._write_untouched, own)
        else:
            work = in_order(
                lambda block: self._write_block(scan, block), output_image.stack.blocks()
            )
        for _ in work:
            pass

    def _write_block(self, scan: DicomScan, block: Block) -> None:
        for plane, pixels in zip(block.span, block.pixels, strict=True):
            for instance, frame in scan.planes[plane].with_duplicates():
                with naming(instance.origin.path):
                    self._write_frame(self._targets[instance.origin.path], frame.place, pixels)

    def _write_frame(self, target: _Target, index: int, pixels: Array) -> None:
        instance, method = target.instance, self._options.compress
        path, frames = instance.origin.path, len(instance.frames)
        output_image, _ = target.places[index]
        with target.lock:
            if target.output is None:
                with reading(path):
                    source = self._edited(target)
                    target.dtype = describe_storage(source, instance, output_image, method)
                    target.output = OutputFile(source, codecs.OUTPUT_SYNTAXES.get(method or ""))
        output, pixels = target.output, pixels.astype(target.dtype, copy=False)
        packed = (
            codecs.encode(pixels, method, output_image.stack.layout.depth, output.photometric)
            if method
            else b""
        )
        with target.lock, self._open(path) as stream:
            if not method:
                data = pixels.reshape(-1).view(np.uint8).data
                output.write_native(stream, index, frames, data, first=not target.arrived)
                target.arrived[index] = Extent(0, 0)
            else:
                # Frames are appended as they arrive, and put in order once the last is there.
                target.arrived[index] = Extent(stream.seek(0, 2), len(packed))
                stream.write(packed)
                if len(target.arrived) == frames:
                    output.write_compressed(stream, [target.arrived[i] for i in range(frames)])
            if len(target.arrived) == frames:
                target.output = None

    def _write_untouched(self, target: _Target) -> None:
        instance = target.instance
        with reading(instance.origin.path):
            source = self._edited(target)
            syntax = instance.syntax if instance.compressed else None
            explicit = voi_luts.need_explicit_vr(instance, target.display_luts)
            output = OutputFile(source, syntax, explicit)
        with self._open(instance.origin.path) as stream:
            output.write_untouched(stream, source, instance)

    def _edited(self, target: _Target) -> DicomFile:
        source = target.instance.parsed.take()
        header, keep = source.header, self._options.keep_uids
        output_image, plane = target.places[0]
        instance, layout = target.instance, output_image.stack.layout
        if instance.voi_lut_falls:  # That LUT is about to be replaced, so the tags take its part.
            state_polarity(header, instance.format.polarity)
        if not (output_image.display_luts or layout.channels):
            describe_polarity(header, layout.polarity)
        if output_image.restored is not None:
            if str(plane) not in output_image.restored:
                raise InputError("its frames lie in other files than when it was equalized")
            value_attributes.put_back(header, output_image.restored[str(plane)])
        elif output_image.display_luts:
            if _scan(output_image).has_zero_slope:
                mend_zero_slopes(header)
            if _scan(output_image).sign_check.table:
                raise InputError(
                    "its Pixel Representation is wrong, so a viewer would misread the pixels "
                    "under any VOI LUT; drop --display-only"
                )
            with_table = classes.allows_voi_lut(sop_class(source))
            voi_luts.embed(header, instance, target.display_luts, with_table)
            if not with_table:
                output_image.warnings.append(_WINDOW_ONLY_WARNING)
        else:
            value_attributes.describe_equalized(header, sop_class(source), layout)
            if header.text("PixelPresentation") in ("COLOR", "MIXED") and instance.format.grey:
                output_image.warnings.append(_PALETTE_WARNING)
        all_marked = all(volume.mark for volume, _ in target.places.values())
        marks = target.marks if all_marked else []
        identity.mark_derived(
            header,
            sop_class(source),
            output_image.note,
            marks,
            output_image.restored is not None,
            cite=not keep,
        )
        identity.name_series(header, self._options.series_number, self._options.series_description)
        if not keep:
            identity.set_uids(header, self._series, target.uid)
        elif not header.text("SOPInstanceUID"):
            header.put("SOPInstanceUID", target.uid)
        return source


def _scan(output_image: OutputImage) -> DicomScan:
    assert isinstance(output_image.scan, DicomScan)
    return output_image.scan

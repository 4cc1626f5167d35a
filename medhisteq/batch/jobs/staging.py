"""Write a job's outputs to the staging folder, where they wait until all of them are whole."""

import os
from pathlib import Path, PurePosixPath
from typing import BinaryIO, NamedTuple

from medhisteq.batch.jobs.result import JobResult, VolumeResult
from medhisteq.batch.planning.hashes import checksum
from medhisteq.batch.planning.output_files import as_lossless, copied_files, written_files
from medhisteq.batch.planning.plan import Job, PlannedVolume
from medhisteq.core.errors import MedHistEqError
from medhisteq.core.pipeline import LabelPlacement
from medhisteq.core.settings import Settings
from medhisteq.formats.atomic import new_folder
from medhisteq.formats.base import OpenedScan, OutputImage, reading
from medhisteq.formats.labels import label_values, write_label_map
from medhisteq.formats.registry import FORMATS
from medhisteq.formats.unpacking import copy_file
from medhisteq.formats.writing import write_file


class ProcessedVolume(NamedTuple):
    """A volume that is ready to be written."""

    volume: PlannedVolume
    opened: OpenedScan
    image: OutputImage
    result: VolumeResult  # takes the staged files, or the error


def stage_images(images: list[ProcessedVolume], settings: Settings, stage: Path) -> None:
    if FORMATS[images[0].volume.format].is_series:
        _stage_series(images, settings, stage)
        return
    for volume, opened, image, result in images:
        with result.catching():
            alone = FORMATS[volume.format].one_slice_per_file and image.stack.layout.planes == 1
            path = (_new_path if alone else _path_in_new_folder)(volume, stage)
            write_file(
                image, opened, volume.format, path, volume.one_file, quality=settings.quality
            )
            result.staged = (
                {volume.outputs[0]: str(path)} if alone else written_files(volume, path.parent)
            )


def stage_label_map(
    volume: PlannedVolume,
    opened: OpenedScan,
    stage: Path,
    result: VolumeResult,
    may_copy: bool,
    placement: LabelPlacement,
) -> None:
    """Copy its files if that is possible, or else convert it and keep its values."""
    path = _path_in_new_folder(volume, stage)
    if may_copy and (names := copied_files(volume)):
        for _ in opened.stack.read():  # a damaged file fails here, and not in training
            pass
        staged = {name: str(path.parent / str(index)) for index, name in enumerate(names)}
        for source, copy in zip(volume.scan.files, staged.values(), strict=True):
            copy_file(source, copy, inflate=FORMATS[volume.format].is_series)
        result.staged = staged
        return
    volume = as_lossless(volume)
    path = path.with_name(PurePosixPath(volume.outputs[0]).name)
    stack = placement.apply(label_values(volume.scan, opened, volume.format), result.warnings)
    result.warnings += write_label_map(
        volume.scan, opened, stack, volume.format, path, volume.one_file
    )
    result.staged = written_files(volume, path.parent)


def _new_path(volume: PlannedVolume, stage: Path) -> Path:
    """A path for a lone picture, for which making a folder would take longer than writing it."""
    return stage / (os.urandom(8).hex() + FORMATS[volume.format].endings[0])


def _path_in_new_folder(volume: PlannedVolume, stage: Path) -> Path:
    """The main file has its final name, since a header may name its data file after it."""
    return new_folder(stage) / PurePosixPath(volume.outputs[0]).name


def _stage_series(images: list[ProcessedVolume], settings: Settings, stage: Path) -> None:
    """Write a DICOM series. Volumes that share a multi-frame file fail together."""
    from medhisteq.formats.dicom.scan import DicomScan
    from medhisteq.formats.dicom.writing.writer import SeriesOptions, SeriesWriter

    # A name of its own for each attempt, as a dead worker may have left files behind.
    prefix = f"{stage}{os.sep}{os.urandom(8).hex()}-"
    sources = dict.fromkeys(path for each in images for path in each.volume.scan.files)
    staged = {path: f"{prefix}{index}" for index, path in enumerate(sources)}

    def open_output(source: Path) -> BinaryIO:
        flags = os.O_RDWR | os.O_CREAT | getattr(os, "O_BINARY", 0)
        return os.fdopen(os.open(staged[source], flags, 0o666), "r+b")

    writer = SeriesWriter([each.image for each in images], SeriesOptions.of(settings), open_output)
    errors: dict[Path, MedHistEqError] = {}
    for volume, _, image, result in images:
        with result.catching():
            writer.write(image)
        if result.error:
            errors |= dict.fromkeys(volume.scan.files, result.error)
    for volume, _, _, result in images:
        scan = volume.scan
        assert isinstance(scan, DicomScan)
        if error := next((errors[path] for path in scan.files if path in errors), None):
            result.error = result.error or error
            for path in scan.files:
                Path(staged[path]).unlink(missing_ok=True)
            continue
        result.staged = {n: staged[p] for n, p in zip(volume.outputs, scan.files, strict=True)}


def stage_copy(job: Job, stage: Path) -> JobResult:
    """Copy a file that holds no scan. This needs no worker."""
    [volume], [path] = job.volumes, job.stamps
    done = JobResult([result := VolumeResult()])
    with result.catching():
        with reading(path), path.open("rb"):  # tells a fault of the source from one of the copy
            pass
        copy_file(path, copy := new_folder(stage) / "copy")
        result.staged = {volume.outputs[0]: str(copy)}
        done.checksums = {volume.outputs[0]: checksum(copy)}
    return done

"""Do one job, wherever the pool has sent it. Outputs go to a staging folder only."""

import errno
import os
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path, PurePosixPath
from typing import BinaryIO

from medhisteq.batch.job_settings import JobSettings
from medhisteq.batch.label_outputs import stage_label_map
from medhisteq.batch.lut_recording import recorded_image
from medhisteq.batch.plan import Item, Job, unused_options
from medhisteq.batch.restoring import restored_image
from medhisteq.batch.workers.task import Progress
from medhisteq.core.array_type import Array
from medhisteq.core.equalization import Equalization
from medhisteq.core.errors import InputError, MedHistEqError, OutputError
from medhisteq.core.options.settings import Settings, flag
from medhisteq.core.volume.stack import Stack
from medhisteq.formats import conversion
from medhisteq.formats.base import OpenedScan, OutputImage
from medhisteq.formats.lut_entry import LutRecord
from medhisteq.formats.registry import DICOM
from medhisteq.inputs.label_maps import open_item
from medhisteq.inputs.references import load_luts
from medhisteq.inputs.walk import Stamp
from medhisteq.report.card import Card, card_of

_MOST_REMEMBERED = 128 << 20  # bytes of pixels that are kept, not decoded again for each pass


@dataclass
class Result:
    """What became of one item."""

    error: str = ""
    disk_full: bool = False
    at_output: bool = False  # the fault lies with the destination
    staged: dict[str, str] = field(default_factory=dict)  # each output's name, and where it waits
    warnings: list[str] = field(default_factory=list)
    entry: LutRecord | None = None
    card: Card | None = None
    label_map: bool = False  # its values were kept

    @contextmanager
    def catching(self) -> Iterator[None]:
        """Whatever goes wrong with one volume, the others go on."""
        try:
            yield
        except MedHistEqError as error:
            self.error, self.at_output = str(error), isinstance(error, OutputError)
            self.disk_full = "No space left" in self.error
        except OSError as error:
            self.error, self.at_output = f"cannot be written: {error.strerror or error}", True
            self.disk_full = error.errno in (errno.ENOSPC, errno.EDQUOT)
        except MemoryError:
            self.error = "there is not enough memory for it"
        except Exception as error:
            self.error = f"unexpected {type(error).__name__}: {error}"


def run_job(
    job: Job, job_settings: JobSettings, stage: Path | None, progress: Progress
) -> list[Result]:
    """With no `stage`, nothing is written: only a LUT file or a report needs the job."""
    results = [Result() for _ in job.items]
    ready: list[tuple[Item, Result, OpenedScan, OutputImage]] = []
    room = _MOST_REMEMBERED
    for item, result in zip(job.items, results, strict=True):
        with result.catching():
            opened, result.label_map = open_item(
                item, job_settings.settings, job_settings.restoring
            )
            result.warnings += opened.warnings
            if result.label_map:
                if stage:
                    result.staged, warnings = stage_label_map(item, opened, stage)
                    result.warnings += warnings
                progress(1 / len(job.items))
                continue
            stack = _reporting(opened.stack.remembered(room), progress, 1 / len(job.items))
            room -= stack.layout.nbytes
            ready.append((item, result, opened, _prepare(item, stack, job_settings, result)))
    if stage and ready:
        _write(ready, job_settings.settings, stage)
    changed = [path for path, stamp in job.stamps.items() if Stamp.of(path) != stamp]
    for _, result, _, output_image in ready:
        result.warnings += dict.fromkeys(output_image.warnings)
    for result in results:
        if changed and not result.error:
            result.error = f"{changed[0]}: changed while it was being read; run the command again"
    return results


def _prepare(item: Item, stack: Stack, job_settings: JobSettings, result: Result) -> OutputImage:
    settings, scan = job_settings.settings, item.scan
    if scan.format != DICOM and (item.format == DICOM or settings.display_only):
        needs = "--display-only" if settings.display_only else "DICOM output"
        raise InputError(f"{needs} needs a DICOM source")
    depth = stack.layout.depth
    for name in unused_options(settings, scan.format, item.format):
        if name != "bits" or not depth or depth.bits != settings.bits:
            result.warnings.append(f"{flag(name)} does not apply to this volume's format")
    if job_settings.restoring:
        return restored_image(scan, stack, load_luts(settings.lut))
    conversion.check_convertible(stack.layout, scan.format, item.format)
    default_depth = (
        None if settings.bits else conversion.default_depth(stack.layout, scan.format, item.format)
    )
    equalization = Equalization(stack, settings, job_settings.loaded_references(), default_depth)
    output_image, result.entry = recorded_image(scan, equalization, item.format, min(item.outputs))
    if settings.report:
        result.card = card_of(equalization)
    return output_image


def _reporting(stack: Stack, progress: Progress, share: float) -> Stack:
    """Most runs read a volume twice, so each of the first two passes is half of its `share`."""
    left = 2 * stack.layout.planes

    def read() -> Iterator[Array]:
        nonlocal left
        for block in stack.read():
            if left > 0:
                progress(share * len(block) / (2 * stack.layout.planes))
            left -= len(block)
            yield block

    return Stack(stack.layout, read)


def _write(
    ready: list[tuple[Item, Result, OpenedScan, OutputImage]], settings: Settings, stage: Path
) -> None:
    if ready[0][0].format == DICOM:
        _write_series(ready, settings, stage)
        return
    for item, result, opened, output_image in ready:
        with result.catching():
            folder, main = Path(tempfile.mkdtemp(dir=stage)), PurePosixPath(item.outputs[0])
            conversion.write_file(
                output_image, opened, item.format, folder / main.name, item.one_file
            )
            written = sorted(path for path in folder.rglob("*") if path.is_file())
            names = [str(main.parent / path.relative_to(folder).as_posix()) for path in written]
            each_slice_named = len(item.outputs) > 1
            result.staged = dict(
                zip(item.outputs if each_slice_named else names, map(str, written), strict=True)
            )


def _write_series(
    ready: list[tuple[Item, Result, OpenedScan, OutputImage]], settings: Settings, stage: Path
) -> None:
    from medhisteq.formats.dicom.scan import DicomScan
    from medhisteq.formats.dicom.writer import SeriesWriter

    # A name of its own for each attempt, as a dead worker may have left files behind.
    prefix = f"{stage}{os.sep}{os.urandom(8).hex()}-"
    sources = dict.fromkeys(path for item, *_ in ready for path in item.scan.files)
    staged = {path: f"{prefix}{index}" for index, path in enumerate(sources)}

    def open_output(source: Path) -> BinaryIO:
        flags = os.O_RDWR | os.O_CREAT | getattr(os, "O_BINARY", 0)
        return os.fdopen(os.open(staged[source], flags, 0o666), "r+b")

    writer = SeriesWriter([output_image for *_, output_image in ready], settings, open_output)
    spoilt: dict[Path, Result] = {}
    for item, result, _, output_image in ready:
        with result.catching():
            writer.write(output_image)
        if result.error:
            spoilt |= dict.fromkeys(item.scan.files, result)
    for item, result, *_ in ready:
        assert isinstance(item.scan, DicomScan)
        if failed := next((spoilt[path] for path in item.scan.files if path in spoilt), None):
            result.error = result.error or failed.error
            for path in item.scan.files:
                Path(staged[path]).unlink(missing_ok=True)
            continue
        with result.catching():
            for copy, original in item.scan.copies.items():
                shutil.copyfile(staged[original], staged[copy])
            result.staged = {
                n: staged[p] for n, p in zip(item.outputs, item.scan.files, strict=True)
            }

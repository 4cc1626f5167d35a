"""Do one job, wherever the pool has sent it: open its volumes, process them, and stage them."""

import math
import shutil
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from medhisteq.batch.jobs.index_rows import Written, index_rows
from medhisteq.batch.jobs.job_settings import JobSettings
from medhisteq.batch.jobs.label_grids import label_placement
from medhisteq.batch.jobs.processing import pipeline_for, process_volume, with_new_grid
from medhisteq.batch.jobs.result import JobResult, VolumeResult
from medhisteq.batch.jobs.skipping import reason_to_skip
from medhisteq.batch.jobs.staging import ProcessedVolume, stage_copy, stage_images, stage_label_map
from medhisteq.batch.outcome import Outcome
from medhisteq.batch.planning.dependencies import (
    Snapshot,
    Status,
    content_hash,
    settled_statuses,
)
from medhisteq.batch.planning.hashes import checksum
from medhisteq.batch.planning.instances import instances_of, voxel_grid
from medhisteq.batch.planning.plan import Job, PlannedVolume
from medhisteq.batch.workers.task import Progress
from medhisteq.core.array_type import Array
from medhisteq.core.curves.references import References
from medhisteq.core.errors import InputError
from medhisteq.core.resizing.sampling import Resize
from medhisteq.core.volume.layout import Layout
from medhisteq.core.volume.stack import MOST_HELD, MOST_REMEMBERED, Stack
from medhisteq.formats.atomic import new_folder
from medhisteq.formats.base import OpenedScan
from medhisteq.inputs.label_maps import is_label_map, open_volume


def run_job(job: Job, job_settings: JobSettings, stage: Path, progress: Progress) -> JobResult:
    """Stage the job's outputs, and note what they were made from."""
    with suppress(Exception):  # The volume will fail below, with the cause.
        paired = (volume for volume in job.volumes if volume.images)
        settings, restoring = job_settings.settings, job_settings.restoring
        job = job.following(any(is_label_map(volume, settings, restoring) for volume in paired))
    statuses = settled_statuses(job.dependencies)
    contents = {path: content_hash(path) for path in statuses}
    done = stage_copy(job, stage) if job.is_copy else _process(job, job_settings, stage, progress)
    done.instances = instances_of(job, contents.__getitem__)
    done.inputs = Snapshot.from_parts(list(contents.values()), statuses.values())
    for path, status in statuses.items():
        stamp = status and status.stamp
        # The plan holds what the headers said when the job's own files were listed.
        if Status.of(path) != status or job.stamps.get(path, stamp) != stamp:
            error = InputError(f"{path}: changed while it was being read; run the command again")
            for result in done.volumes:
                result.error = result.error or error
    return done


def _process(
    job: Job, job_settings: JobSettings, stage: Path | None, progress: Progress
) -> JobResult:
    """With no `stage`, nothing is written: only a LUT file or a report needs the job."""
    results = [VolumeResult() for _ in job.volumes]
    images: list[ProcessedVolume] = []
    layouts: dict[int, tuple[Layout, Layout | None]] = {}
    settings = job_settings.settings
    bytes_left, share = MOST_REMEMBERED, 1 / len(job.volumes)
    for number, (volume, result) in enumerate(zip(job.volumes, results, strict=True)):
        with result.catching():
            stored, result.label_map = open_volume(volume, settings, job_settings.restoring)
            result.skipped = "" if result.label_map else reason_to_skip(volume, job_settings)
            if result.skipped:
                progress(share)
                continue
            if result.label_map:
                pipeline = pipeline_for(volume, stored.stack, settings, References(), True)
            else:
                stack = stored.stack.remembered(min(bytes_left, _most_remembered(stored)))
                bytes_left -= stack.layout.nbytes
                references = job_settings.loaded_references(volume)
                stack = _with_progress(stack, progress, share)
                pipeline = pipeline_for(volume, stack, settings, references)
            opened = with_new_grid(volume, stored, pipeline)
            result.warnings += opened.warnings
            layouts[number] = stored.stack.layout, pipeline.resampled_layout
            if result.label_map:
                if stage:
                    placement = label_placement(volume, pipeline, job_settings, result.warnings)
                    result.grid = placement.resize
                    may_copy = opened is stored and not placement.resize
                    stage_label_map(volume, opened, stage, result, may_copy, placement)
                progress(share)
                continue
            image = process_volume(volume, pipeline, job_settings, result)
            if result.grid:  # the source's header would state its old size and spacing
                opened = replace(opened, header=None)
            images.append(ProcessedVolume(volume, opened, image, result))
    if stage and images:
        stage_images(images, job_settings.settings, stage)
    for processed in images:  # writing adds to an image's warnings
        processed.result.warnings += dict.fromkeys(processed.image.warnings)
    for number, (before, after) in layouts.items():
        if stage and (result := results[number]).staged and not result.error:
            with result.catching():
                volume = job.volumes[number]
                _stage_duplicates(volume, result, stage)
                written = Written(list(result.staged), before, after, result.grid, result.label_map)
                if settings.index:
                    result.index_rows = index_rows(volume, written, settings.column or ())
    grid = voxel_grid(layouts[0][0]) if layouts and not job.is_dicom else []
    return JobResult(results, _checksums(results), voxel_grid=grid)


def _stage_duplicates(volume: PlannedVolume, result: VolumeResult, stage: Path) -> None:
    for name, (_, original) in volume.duplicate_files(result.staged).items():
        copy = new_folder(stage) / "copy"
        result.staged[name] = str(shutil.copyfile(result.staged[original], copy))


def revisit_job(
    job: Job, job_settings: JobSettings, outcomes: list[Outcome], progress: Progress
) -> JobResult:
    """What the side files need of a job that an earlier run finished with these `outcomes`."""
    settings = job_settings.settings
    if settings.save_lut or settings.report:
        done = _process(job, job_settings, None, progress)
    else:
        done = JobResult([VolumeResult() for _ in job.volumes])
        progress(1)
    for volume, outcome, result in zip(job.volumes, outcomes, done.volumes, strict=True):
        if settings.index and outcome.outputs:
            with result.catching():  # from headers and the manifest alone
                stored = volume.scan.open(None if outcome.label_map else settings.bits)
                pipeline = pipeline_for(
                    volume, stored.stack, settings, References(), outcome.label_map
                )
                written = Written(
                    outcome.outputs,
                    stored.stack.layout,
                    pipeline.resampled_layout,
                    Resize.from_numbers(outcome._grid) if outcome._grid else None,
                    outcome.label_map,
                )
                result.index_rows = index_rows(volume, written, settings.column or ())
    return done


def _most_remembered(stored: OpenedScan) -> float:
    """The file cache gives plain pixels back sooner than a temporary file would."""
    return MOST_HELD if stored.is_plain and stored.stack.layout.planes > 1 else math.inf


def _with_progress(stack: Stack, progress: Progress, share: float) -> Stack:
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


def _checksums(results: list[VolumeResult]) -> dict[str, int]:
    checksums: dict[str, int] = {}
    for result in results:
        with result.catching():
            checksums |= {name: checksum(Path(path)) for name, path in result.staged.items()}
    return checksums

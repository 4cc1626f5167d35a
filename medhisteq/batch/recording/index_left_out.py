"""The index's rows for what earlier runs finished, and this one passes over."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

from medhisteq.batch.destination.left_out import LeftOut
from medhisteq.batch.destination.record import Record
from medhisteq.batch.jobs.index_rows import IndexRow
from medhisteq.batch.jobs.job import revisit_job
from medhisteq.batch.jobs.job_settings import JobSettings
from medhisteq.batch.outcome import DONE, Outcome
from medhisteq.batch.planning.hashes import short_hash
from medhisteq.batch.planning.plan import Job, PlannedVolume, as_written
from medhisteq.core.paths import resolved
from medhisteq.formats.registry import FORMATS, format_by_ending
from medhisteq.inputs.archives import source_path
from medhisteq.inputs.discovery import discover_files


def left_out_rows(
    left_out: LeftOut,
    records: dict[str, Record],
    job_settings: JobSettings,
    recorded: dict[str, str],
) -> Iterator[IndexRow]:
    """From headers and the manifest, for the outputs of the `recorded` settings."""
    route, settings = left_out.route, replace(job_settings.settings, save_lut=None, report=None)
    job_settings, source = (
        replace(job_settings, settings=settings),
        short_hash(resolved(route.source)),
    )
    for key in sorted(left_out.records(records)):
        outcomes = [
            outcome
            for outcome in records[key].outcomes
            if outcome.outcome == DONE and not outcome.copied and outcome.settings == recorded
            if all((route.destination / name).is_file() for name in outcome.outputs)
        ]
        if records[key].source != source or not outcomes:
            continue
        files = {source_path(route.root / name) for each in outcomes for name in each.sources}
        for scan in as_written(discover_files(files), route, settings).scans:
            sources, format = tuple(map(route.relative, scan.files)), settings.format or scan.format
            # The volumes of one multi-frame file have the same sources, and come in order.
            if outcome := next((each for each in outcomes if each.sources == sources), None):
                outcomes.remove(outcome)
                volume = PlannedVolume(scan, sources, False, format, _images(outcome, format))
                done = revisit_job(Job(key, (volume,), {}), job_settings, [outcome], lambda _: None)
                yield from done.volumes[0].index_rows


def _images(outcome: Outcome, format: str) -> tuple[str, ...]:
    """Its outputs, without a detached data file."""
    if FORMATS[format].is_series or FORMATS[format].one_slice_per_file:
        return outcome.outputs
    return (min(outcome.outputs, key=lambda name: (not format_by_ending(Path(name)), name)),)

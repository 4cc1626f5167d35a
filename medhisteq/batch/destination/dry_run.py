"""Say what a job would write, replace and remove, without doing it."""

import os
from collections.abc import Collection
from dataclasses import replace

from medhisteq.batch.destination.contents import Destination
from medhisteq.batch.jobs.headers import check_header
from medhisteq.batch.jobs.job_settings import JobSettings
from medhisteq.batch.jobs.result import VolumeResult
from medhisteq.batch.jobs.skipping import reason_to_skip
from medhisteq.batch.outcome import FAILED, PLANNED, SKIPPED, Outcome, with_warnings
from medhisteq.batch.planning.output_files import as_lossless, copied_files, expected_files
from medhisteq.batch.planning.plan import Job
from medhisteq.core.errors import MedHistEqWarning, OutputError
from medhisteq.inputs.label_maps import is_label_map
from medhisteq.inputs.walk import identity


def planned_outcomes(
    job: Job, destination: Destination, job_settings: JobSettings
) -> list[Outcome]:
    outcomes, names = [], set()
    for volume in job.volumes:
        result = VolumeResult()
        with result.catching():
            is_scan = not job.is_copy
            label_map = is_scan and is_label_map(
                volume, job_settings.settings, job_settings.restoring
            )
            if not label_map and (reason := reason_to_skip(volume, job_settings)):
                outcomes.append(Outcome(volume.sources, SKIPPED, reason))
                continue
            if is_scan:
                check_header(volume, job_settings, label_map)
            if label_map and not copied_files(volume):
                volume = as_lossless(volume)
            settings = job_settings.settings
            own = list(volume.outputs) if job.is_copy else expected_files(volume, settings)
            # Numbered slices lie in a folder, so no file gets the planned name.
            outputs = volume.outputs if volume.outputs[0] in own else tuple(own)
            copies = tuple(volume.duplicate_files(own))
            outputs, own = outputs + copies, [*own, *copies]
            replaced, warnings = _in_the_way(job, own, destination)
            planned = with_warnings(Outcome(volume.sources, PLANNED, outputs=outputs), warnings)
            outcomes.append(
                replace(planned, label_map=label_map, replaced=replaced, copied=job.is_copy)
            )
            names.update(own)
        if result.error:
            outcomes.append(Outcome(volume.sources, FAILED, str(result.error)))
    destination.claim(job, names)
    if all(outcome.outcome != FAILED for outcome in outcomes):
        outcomes[0] = destination.with_stale_outputs(outcomes[0], job, names)
    return outcomes


def _in_the_way(
    job: Job, names: Collection[str], destination: Destination
) -> tuple[tuple[str, ...], list[MedHistEqWarning]]:
    """The files that may be replaced, and a warning for those that may not."""
    earlier, replaced, foreign = destination.earlier_outputs(job), [], []
    for name in names:
        if not os.path.lexists(path := destination.folder / name):
            continue
        destination.check_usable(job, name)
        try:
            destination.check_replaceable(job, name, earlier.get(identity(path)))
            replaced.append(name)
        except OutputError:
            if destination.holds_another_scan(job, name):
                raise
            foreign.append(name)
    text = "is in the way: unless it is this very output, the run needs --overwrite"
    warnings = [MedHistEqWarning("file-in-the-way", f"{name} {text}") for name in foreign[:1]]
    return tuple(replaced), warnings

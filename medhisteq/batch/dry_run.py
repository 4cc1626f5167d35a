"""Say what a job would write, replace and remove, without doing it."""

import os
from collections.abc import Collection
from dataclasses import replace
from pathlib import Path, PurePosixPath

from medhisteq.batch.destination.contents import Destination
from medhisteq.batch.job import Result
from medhisteq.batch.job_settings import JobSettings
from medhisteq.batch.outcome import FAILED, PLANNED, Outcome
from medhisteq.batch.plan import Item, Job
from medhisteq.core.errors import OutputError
from medhisteq.formats.conversion import check_convertible
from medhisteq.formats.registry import DICOM, ending_of, nifti_pair
from medhisteq.inputs.label_maps import is_label_map
from medhisteq.inputs.walk import identity


def foresee(job: Job, destination: Destination, job_settings: JobSettings) -> list[Outcome]:
    outcomes, names = [], set()
    for item in job.items:
        result = Result()
        with result.catching():
            label_map, own = (
                is_label_map(item, job_settings.settings, job_settings.restoring),
                _files_of(item),
            )
            replaced, warnings = _in_the_way(job, own, destination)
            planned = Outcome(item.sources, PLANNED, "", item.outputs, warnings)
            outcomes.append(replace(planned, label_map=label_map, replaced=replaced))
            names.update(own)
        if result.error:
            outcomes.append(Outcome(item.sources, FAILED, result.error))
    destination.claim(job, names)
    if all(outcome.outcome == PLANNED for outcome in outcomes):
        removable, edited = destination.stale(job, names)
        warnings = (*outcomes[0].warnings, *edited)
        outcomes[0] = replace(outcomes[0], removed=tuple(removable), warnings=warnings)
    return outcomes


def _in_the_way(
    job: Job, names: Collection[str], destination: Destination
) -> tuple[tuple[str, ...], tuple[str, ...]]:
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
    warnings = (
        f"{name} is in the way: unless it is this very output, the run needs --overwrite"
        for name in foreign[:1]
    )
    return tuple(replaced), tuple(warnings)


def _files_of(item: Item) -> list[str]:
    """The planned names, with the data files and numbered slices that come with them."""
    main = PurePosixPath(item.outputs[0])
    stem = str(main).removesuffix(ending := ending_of(Path(main)))
    if item.scan.format == DICOM or item.format == "png":
        layout = item.scan.open().stack.layout
        check_convertible(layout, item.scan.format, item.format)
        if item.format == "png" and len(item.outputs) < layout.planes and not item.one_file:
            digits = max(4, len(str(layout.planes)))
            return [f"{stem}/{number + 1:0{digits}}.png" for number in range(layout.planes)]
    if item.format != DICOM and (pair := nifti_pair(Path(main))):
        return [path.as_posix() for path in pair]
    if ending.lower() in (".mhd", ".nhdr"):
        own = item.scan.files[-1].name.lower() if item.format == item.scan.format else ".zraw"
        packed = {".mhd": ".zraw", ".nhdr": ".raw.gz"}[ending.lower()]
        return [str(main), stem + (packed if own.endswith((".zraw", ".gz")) else ".raw")]
    return list(item.outputs)

"""Refuse a volume for what its header says, as a dry run does. No pixel of it is read."""

from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from medhisteq.batch.jobs.job_settings import JobSettings
from medhisteq.batch.jobs.label_grids import label_placement
from medhisteq.batch.jobs.processing import check_writable, pipeline_for
from medhisteq.batch.planning.plan import PlannedVolume
from medhisteq.core.array_type import Array
from medhisteq.core.counting.value_counts import ValueCounts
from medhisteq.core.curves.fitted import Quantity, check_hounsfield
from medhisteq.core.curves.references import References
from medhisteq.core.pipeline import Pipeline
from medhisteq.core.selection.header_window import stated_vois
from medhisteq.core.volume.stack import Stack


class _NeedsPixelsError(Exception):
    """The pipeline has got as far as it can with the header alone."""


def check_header(volume: PlannedVolume, job_settings: JobSettings, label_map: bool) -> None:
    """Follow the real run's steps, until one of them asks for pixels."""
    settings = job_settings.settings
    stack = Stack(volume.scan.open(None if label_map else settings.bits).stack.layout, _no_pixels)
    references = References() if label_map else job_settings.loaded_references(volume)
    pipeline = pipeline_for(volume, stack, settings, references, label_map)
    with suppress(_NeedsPixelsError):
        if label_map:
            if not volume.images:
                label_placement(volume, pipeline, job_settings, [])
            return
        check_writable(volume, pipeline)
        if not job_settings.restoring:
            _check_stated_values(pipeline)
            _ = pipeline.result


def _check_stated_values(pipeline: Pipeline) -> None:
    """The real run makes these checks after counting, though the header may settle them."""
    settings, layout = pipeline.settings, pipeline.on_grid.layout
    if settings.header_window and not layout.channels:
        stated_vois(layout, [])
    if not settings.modality and (layout.units or layout.modality not in ("", "CT")):
        no_values = ValueCounts.of(np.empty(0))
        if settings.ct_window:
            check_hounsfield(settings.ct_window, layout, no_values)
        if fitted := pipeline.references.fitted:
            fitted.check(Quantity.of(pipeline.source.layout, no_values))


def _no_pixels() -> Iterator[Array]:
    raise _NeedsPixelsError

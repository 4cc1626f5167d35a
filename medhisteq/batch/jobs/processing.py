"""From a file's pixels to the image that is written, through the pipeline or a LUT file."""

from collections.abc import Iterator

from medhisteq.batch.jobs.job_settings import JobSettings
from medhisteq.batch.jobs.result import VolumeResult
from medhisteq.batch.planning.format_rules import as_series, has_new_slices, unused_options
from medhisteq.batch.planning.plan import PlannedVolume
from medhisteq.batch.reversible.lut_recording import recorded_image
from medhisteq.batch.reversible.restoring import restored_image
from medhisteq.core.curves.references import References
from medhisteq.core.errors import InputError, MedHistEqWarning
from medhisteq.core.options.declaration import flag
from medhisteq.core.pipeline import Pipeline
from medhisteq.core.settings import Settings
from medhisteq.core.volume.layout import Layout
from medhisteq.core.volume.stack import Stack
from medhisteq.formats import writing
from medhisteq.formats.base import OpenedScan, OutputImage
from medhisteq.formats.output_image import output_image
from medhisteq.formats.registry import FORMATS
from medhisteq.inputs.references import load_luts
from medhisteq.report.card import card_of


def pipeline_for(
    volume: PlannedVolume,
    stack: Stack,
    settings: Settings,
    references: References,
    label_map: bool = False,
) -> Pipeline:
    """With what the volume's output format decides."""
    depth = writing.default_depth(stack.layout, volume.scan.format, volume.format, settings.bits)
    format = FORMATS[volume.format]
    is_file_for_file = bool(as_series(volume.scan)) and not has_new_slices(settings)
    return Pipeline(
        stack,
        settings,
        references,
        depth=depth,
        keep_slices=format.is_series,
        label_map=label_map,
        as_pictures=format.one_slice_per_file,
        named_by_slice=format.one_slice_per_file and is_file_for_file,
    )


def with_new_grid(volume: PlannedVolume, opened: OpenedScan, pipeline: Pipeline) -> OpenedScan:
    """`opened` itself, unless the pipeline resamples it and its header must follow."""
    if not pipeline.resampled_layout:
        return opened
    return writing.on_new_grid(opened, pipeline.on_grid, volume.scan.format)


def check_writable(volume: PlannedVolume, pipeline: Pipeline) -> None:
    """Refuse, before any pixel is read, what the output format cannot hold."""
    settings, source = pipeline.settings, volume.scan.format
    if not FORMATS[source].is_series and (
        FORMATS[volume.format].is_series or settings.display_only
    ):
        needs = "--display-only" if settings.display_only else "DICOM output"
        raise InputError(f"{needs} needs a DICOM source")
    writing.check_convertible(pipeline.on_grid.layout, source, volume.format)
    writing.check_holds_windows(volume.format, len(settings.windows), settings.out_bits)
    writing.check_holds_result(volume.format, bool(settings.dtype), pipeline.drops_colour)


def process_volume(
    volume: PlannedVolume, pipeline: Pipeline, job_settings: JobSettings, result: VolumeResult
) -> OutputImage:
    """Warnings, and what the side files need, go to `result`."""
    settings, scan = job_settings.settings, volume.scan
    check_writable(volume, pipeline)
    result.warnings += _format_warnings(volume, pipeline.stored.layout, settings)
    if job_settings.restoring:
        return restored_image(scan, pipeline.stored, load_luts(settings.lut))
    image = output_image(pipeline, scan, needs_uids=FORMATS[volume.format].is_series)
    if settings.keep_levels or settings.save_lut:
        image, result.lut_record = recorded_image(
            image, pipeline, volume.format, min(volume.outputs), job_settings.scratch
        )
    if settings.report:
        result.card = card_of(pipeline)
    result.chosen, result.dtype = pipeline.choice, image.stack.layout.dtype.name
    if pipeline.moves_pixels:
        result.grid = pipeline.resize
    return image


def _format_warnings(
    volume: PlannedVolume, layout: Layout, settings: Settings
) -> Iterator[MedHistEqWarning]:
    for name in unused_options(settings, volume.scan.format, volume.format):
        if name != "bits" or not layout.depth or layout.depth.bits != settings.bits:
            text = f"{flag(name)} does not apply to this volume's format"
            yield MedHistEqWarning("option-not-applied", text)
    format = FORMATS[volume.format]
    if not (format.lossless or settings.format or settings.quality):
        text = f"{format.title} is lossy; --format png keeps the equalized values exactly"
        yield MedHistEqWarning("lossy-format", text)

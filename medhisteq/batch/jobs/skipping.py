"""Skip a localizer or screenshot if the options, chosen for the scans beside it, would ruin it."""

import os
from pathlib import Path

import numpy as np

from medhisteq.batch.jobs.job_settings import JobSettings
from medhisteq.batch.jobs.processing import check_writable, pipeline_for
from medhisteq.batch.planning.plan import PlannedVolume
from medhisteq.core.errors import InputError, UnitsError
from medhisteq.core.options.declaration import PIXELS, STORAGE, flag, option_names
from medhisteq.core.settings import Settings
from medhisteq.core.volume.stack import Stack
from medhisteq.formats.base import OutputImage
from medhisteq.formats.output_image import output_image
from medhisteq.formats.registry import FORMATS

_MOST_CLIPPED = 0.9  # of the pixels that were neither black nor white


def reason_to_skip(volume: PlannedVolume, job_settings: JobSettings) -> str:
    """Empty if the volume is to be done. A damaged file raises, and so fails as any other.

    These images are small, so the options are simply tried on them, and nothing is kept.
    """
    settings = job_settings.settings
    given = set(settings.given()).intersection(option_names(PIXELS, STORAGE))
    if not volume.ancillary or not given or job_settings.restoring:
        return ""
    has_no_mask = volume.masks == ()  # which is a reason to skip it, unlike a damaged mask file
    references = None if has_no_mask else job_settings.loaded_references(volume)
    stack = volume.scan.open(settings.bits).stack.remembered()
    for _ in stack.read():
        pass
    try:
        references = references or job_settings.loaded_references(volume)
        pipeline = pipeline_for(volume, stack, settings, references)
        check_writable(volume, pipeline)
        source, result = pipeline.on_grid, pipeline.equalized
        cause = _misled_mask(volume, source, settings) or _lost_picture(source, result, settings)
        if not cause and FORMATS[volume.format].is_series:
            _try_writing(output_image(pipeline, volume.scan, needs_uids=True), settings)
    except UnitsError as error:
        cause = error.cause  # its remedy is for scans, which this is not
    except InputError as error:
        cause = str(error).removeprefix(f"{volume.scan.files[0]}: ")
    return f"a {volume.ancillary} that the options do not suit: {cause}" if cause else ""


def _misled_mask(volume: PlannedVolume, source: Stack, settings: Settings) -> str:
    if not settings.mask_is_found:
        return ""
    if volume.ancillary == "screenshot":
        return "--mask auto looks for a body, and would erase text"
    if source.layout.modality == "CT":
        return "--mask auto is meant for the slices beside it"
    return ""


def _lost_picture(source: Stack, result: Stack, settings: Settings) -> str:
    fixed = [flag(name) for name in ("window", "lut") if getattr(settings, name) is not None]
    if source.layout.modality == "CT" and (settings.lut or settings.ct_window):
        return f"{fixed[0]} is for Hounsfield units, which only the slices of a CT hold"
    varied = kept = between = clipped = 0
    for before, after in zip(source.planes(), result.planes(), strict=True):
        varied += before.min() < before.max()
        kept += after.min() < after.max()
        inner = after[(before > before.min()) & (before < before.max())]
        between += inner.size
        clipped += int(np.count_nonzero((inner == after.min()) | (inner == after.max())))
    if varied and not kept:
        return "it would come out blank"
    if fixed and clipped > _MOST_CLIPPED * between:
        return f"{fixed[0]} would turn nearly all of it black or white"
    return ""


def _try_writing(image: OutputImage, settings: Settings) -> None:
    """Its class may forbid a depth, or a VOI LUT."""
    from medhisteq.formats.dicom.writing.writer import SeriesOptions, SeriesWriter

    options = SeriesOptions.of(settings)
    SeriesWriter([image], options, lambda _: Path(os.devnull).open("r+b")).write(image)  # noqa: SIM115

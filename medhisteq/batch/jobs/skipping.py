"""Skip the localizers and screenshots that options, chosen for the scans beside them, ruin."""

import os
from dataclasses import replace
from pathlib import Path

import numpy as np

from medhisteq.batch.jobs.job_settings import JobSettings
from medhisteq.batch.jobs.processing import on_even_grid, process_volume
from medhisteq.batch.jobs.result import VolumeResult
from medhisteq.batch.planning.plan import PlannedVolume
from medhisteq.core.errors import InputError
from medhisteq.core.options.declaration import PIXELS, STORAGE, flag, option_names
from medhisteq.core.settings import Settings
from medhisteq.core.volume.stack import Stack
from medhisteq.formats.base import OutputImage
from medhisteq.formats.registry import DICOM

_MOST_CLIPPED = 0.9  # of the pixels that were neither black nor white


def reason_to_skip(volume: PlannedVolume, job_settings: JobSettings) -> str:
    """Empty if the volume is to be done. A damaged file raises, and so fails as any other.

    These images are small, so the options are simply tried on them, and nothing is kept.
    """
    settings = job_settings.settings
    given = set(settings.given()).intersection(option_names(PIXELS, STORAGE))
    if not volume.ancillary or not given or job_settings.restoring:
        return ""
    if volume.masks != ():  # one that has no mask is skipped below
        job_settings.loaded_references(volume)  # a bad mask file is no fault of this image
    stored = volume.scan.open(settings.bits)
    stored = replace(stored, stack=stored.stack.remembered())
    for _ in stored.stack.read():
        pass
    try:
        if settings.resizes:  # pixels are compared one by one below
            job_settings = replace(job_settings, settings=_at_full_size(settings))
        stack = on_even_grid(volume, stored, settings, False).stack
        image = process_volume(volume, stack, stored.stack.layout, job_settings, VolumeResult())
        cause = _misled_mask(volume, stack, settings) or _lost_picture(stack, image.stack, settings)
        if not cause and volume.format == DICOM:
            _try_writing(image, settings)
    except InputError as error:
        cause = str(error).removeprefix(f"{volume.scan.files[0]}: ")
        if "--modality" in cause.partition("; ")[2]:  # a remedy for scans, which this is not
            cause = cause.partition("; ")[0]
    return f"a {volume.ancillary} that the options do not suit: {cause}" if cause else ""


def _at_full_size(settings: Settings) -> Settings:
    axis = settings.axis if settings.scope == "slice" or settings.keyword("mask") else None
    return replace(settings, crop=None, size=None, axis=axis)


def _misled_mask(volume: PlannedVolume, source: Stack, settings: Settings) -> str:
    if not settings.keyword("mask"):
        return ""
    if volume.ancillary == "screenshot":
        return "--mask auto looks for a body, and would erase text"
    if source.layout.modality == "CT":
        return "--mask auto would black out its soft tissue"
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
    from medhisteq.formats.dicom.writing.writer import SeriesWriter

    SeriesWriter([image], settings, lambda _: Path(os.devnull).open("r+b")).write(image)  # noqa: SIM115

"""From one volume's pixels to the image that is written: equalized and resized, or restored."""

from dataclasses import replace

from medhisteq.batch.jobs.job_settings import JobSettings
from medhisteq.batch.jobs.result import VolumeResult
from medhisteq.batch.planning.plan import PlannedVolume, unused_options
from medhisteq.core.equalization import Equalization
from medhisteq.core.errors import InputError
from medhisteq.core.options.declaration import flag
from medhisteq.core.settings import Settings
from medhisteq.core.volume.layout import Layout
from medhisteq.core.volume.stack import Stack
from medhisteq.formats import conversion
from medhisteq.formats.base import OpenedScan, OutputImage
from medhisteq.formats.channel_support import check_holds_windows
from medhisteq.formats.registry import DICOM
from medhisteq.inputs.references import load_luts


def on_even_grid(
    volume: PlannedVolume, opened: OpenedScan, settings: Settings, label_map: bool
) -> OpenedScan:
    """`opened` itself, unless --resample changes it."""
    unused = unused_options(settings, volume.scan.format, volume.format)
    if not settings.resample or "resample" in unused:
        return opened
    from medhisteq.core.resizing.resampling import resampled

    stack = resampled(opened.stack, label_map)
    if stack is opened.stack:
        return opened
    return conversion.on_new_grid(opened, stack, volume.scan.format)


def process_volume(
    volume: PlannedVolume,
    stack: Stack,
    stored: Layout,
    job_settings: JobSettings,
    result: VolumeResult,
) -> OutputImage:
    """`stored` is the layout before resampling. Warnings and side products go to `result`."""
    settings, scan = job_settings.settings, volume.scan
    if scan.format != DICOM and (volume.format == DICOM or settings.display_only):
        needs = "--display-only" if settings.display_only else "DICOM output"
        raise InputError(f"{needs} needs a DICOM source")
    result.warnings += _unused_option_warnings(volume, stored, settings)
    if volume.format == "jpeg" and not (settings.format or settings.quality):
        result.warnings.append("JPEG is lossy; --format png keeps the equalized values exactly")
    if job_settings.restoring:
        from medhisteq.batch.reversible.restoring import restored_image

        return restored_image(scan, stack, load_luts(settings.lut))
    equalization = _equalize(volume, stack, stored, job_settings)
    if settings.keep_levels or settings.save_lut:
        from medhisteq.batch.reversible.lut_recording import recorded_image

        image, result.lut_record = recorded_image(
            scan, equalization, volume.format, min(volume.outputs), job_settings.scratch
        )
    else:
        image = OutputImage.equalized(scan, equalization, volume.format == DICOM)
    if settings.report:
        from medhisteq.report.card import card_of

        result.card = card_of(equalization)
    if settings.resizes:
        from medhisteq.core.resizing.cropping import resized_result

        resized, result.grid = resized_result(equalization)
        image = replace(image, stack=resized)
    return image


def _equalize(
    volume: PlannedVolume, stack: Stack, stored: Layout, job_settings: JobSettings
) -> Equalization:
    settings, formats = job_settings.settings, (volume.scan.format, volume.format)
    conversion.check_convertible(stack.layout, *formats)
    check_holds_windows(volume.format, len(settings.windows), settings.out_bits)
    depth = conversion.default_depth(stored, *formats, settings.bits)
    return Equalization(
        stack, settings, job_settings.loaded_references(volume), depth or stored.depth
    )


def _unused_option_warnings(volume: PlannedVolume, layout: Layout, settings: Settings) -> list[str]:
    return [
        f"{flag(name)} does not apply to this volume's format"
        for name in unused_options(settings, volume.scan.format, volume.format)
        if name != "bits" or not layout.depth or layout.depth.bits != settings.bits
    ]

"""Line a label map up with its image, and crop and resize it just as that."""

from dataclasses import replace
from typing import NamedTuple

from medhisteq.batch.jobs.job_settings import JobSettings
from medhisteq.batch.jobs.processing import on_even_grid
from medhisteq.batch.planning.plan import PlannedVolume
from medhisteq.core.errors import InputError
from medhisteq.core.resizing.aligning import must_move, same_grid
from medhisteq.core.resizing.cropping import output_grid
from medhisteq.core.resizing.grid import OutputGrid
from medhisteq.core.volume.layout import Layout
from medhisteq.formats.base import naming
from medhisteq.inputs.discovery import SourceVolume
from medhisteq.inputs.label_maps import is_label_map


class LabelGrid(NamedTuple):
    onto: Layout | None = None  # its image's, if it must first be moved onto those voxels
    grid: OutputGrid | None = None


def label_grid(
    volume: PlannedVolume, layout: Layout, job_settings: JobSettings, warnings: list[str]
) -> LabelGrid:
    """Only the image tells where to crop. All else can do with the label map's own grid."""
    settings = job_settings.settings
    try:
        if images := [image for image in volume.images if not is_label_map(image, settings)]:
            return _shared_grid(images, volume, layout, job_settings, warnings)
        states_spacing = layout.geometry and layout.geometry.located
        if settings.crop or (settings.size and not states_spacing):
            raise InputError("no image in the source has its path or case name")
    except InputError as error:
        if settings.crop:
            raise InputError(
                f"it is a label map, and cannot follow its image's crop: {error}; "
                "give it one image with the same pixel grid, or drop --crop"
            ) from error
        done = "is resized by its own shape" if settings.size else "keeps its own pixel grid"
        warnings.append(f"it {done}, and may not line up with its image: {error}")
    return LabelGrid(None, OutputGrid.of(layout, None, settings.size) if settings.size else None)


def _shared_grid(
    images: list[SourceVolume],
    labels: PlannedVolume,
    layout: Layout,
    job_settings: JobSettings,
    warnings: list[str],
) -> LabelGrid:
    """A case's channels must agree."""
    guesses: list[str] = []
    first, *others = (_grid_of(image, labels, layout, job_settings, guesses) for image in images)
    for image, other in zip(images[1:], others, strict=True):
        if other.grid != first.grid or not same_grid(first.onto or layout, other.onto or layout):
            raise InputError(
                f"its images {images[0].sources[0]} and {image.sources[0]} are stored, cropped or "
                "sized differently"
            )
    warnings += dict.fromkeys(guesses)
    return first


def _grid_of(
    image: SourceVolume,
    labels: PlannedVolume,
    layout: Layout,
    job_settings: JobSettings,
    warnings: list[str],
) -> LabelGrid:
    settings, fitted = job_settings.settings, job_settings.references.fitted
    if fitted and fitted.displayed:
        settings = replace(settings, polarity="displayed")
    with naming(image.sources[0]):
        opened = image.scan.open(settings.bits)
        stack = on_even_grid(replace(labels, scan=image.scan), opened, settings, False).stack
        moves, slices = must_move(layout, stack.layout, warnings), stack.layout.shape[1]
        if moves and len(labels.outputs) > 1 and slices != layout.shape[1]:  # named after its files
            raise InputError(f"it has {slices} slices, not {layout.shape[1]}")
        grid = output_grid(stack.remembered(1 << 27), settings, [])
    if moves:
        return LabelGrid(stack.layout, replace(grid, moved_slices=slices))
    return LabelGrid(None, grid if settings.resizes else None)

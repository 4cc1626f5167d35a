"""Find the image that a label map belongs to, and where that image's pipeline puts its pixels."""

from collections import defaultdict
from dataclasses import replace

from medhisteq.batch.jobs.job_settings import JobSettings
from medhisteq.batch.jobs.processing import pipeline_for
from medhisteq.batch.planning.format_rules import has_new_slices
from medhisteq.batch.planning.plan import PlannedVolume
from medhisteq.core.errors import InputError, MedHistEqWarning
from medhisteq.core.pipeline import LabelPlacement, Pipeline
from medhisteq.core.resizing.turning import Turn
from medhisteq.core.settings import Settings
from medhisteq.core.volume.grid import Grid
from medhisteq.core.volume.stack import MOST_REMEMBERED
from medhisteq.formats.base import naming
from medhisteq.formats.registry import FORMATS
from medhisteq.inputs.discovery import SourceVolume
from medhisteq.inputs.label_maps import is_label_map


def label_placement(
    volume: PlannedVolume,
    own: Pipeline,
    job_settings: JobSettings,
    warnings: list[MedHistEqWarning],
) -> LabelPlacement:
    """A label map follows its image, or fails. Only one that has no image keeps its `own` grid."""
    settings, grid = job_settings.settings, Grid.of(own.on_grid.layout)
    try:
        if images := _closest_images(volume, Grid.of(own.stored.layout), job_settings):
            return _shared_placement(images, volume, grid, job_settings, warnings)
    except InputError as error:
        raise InputError(f"it is a label map, and cannot follow its image: {error}") from error
    cause = "no image in the source has its path or case name"
    if settings.crop:
        raise InputError(
            f"it is a label map, and cannot follow its image's crop: {cause}; "
            "name it after its image, or drop --crop"
        )
    may_differ = volume.loses_position and not settings.upright if grid.located else settings.size
    if may_differ:
        how = "keeps its own axes" if grid.located else "is resized by its own shape"
        text = f"it {how}, and may not line up with its image: {cause}"
        warnings.append(MedHistEqWarning("labels-without-image", text))
    return LabelPlacement(None, own.resize if own.moves_pixels else None)


def _closest_images(
    labels: PlannedVolume, grid: Grid, job_settings: JobSettings
) -> list[SourceVolume]:
    """Of a case's images, a label map was drawn on those that have its voxels, or its shape."""
    by_fit = defaultdict(list)
    for image in labels.images:
        with naming(image.sources[0]):
            if not is_label_map(image, job_settings.settings):
                other = Grid.of(image.scan.open().stack.layout)
                by_fit[grid.matches(other), sorted(grid.shape) == sorted(other.shape)].append(image)
    return by_fit[max(by_fit)] if by_fit else []


def _shared_placement(
    images: list[SourceVolume],
    labels: PlannedVolume,
    grid: Grid,
    job_settings: JobSettings,
    warnings: list[MedHistEqWarning],
) -> LabelPlacement:
    """A case may have several images, one for each channel. They must agree."""
    guesses: list[MedHistEqWarning] = []
    first, *others = (_placement(image, labels, grid, job_settings, guesses) for image in images)
    for image, other in zip(images[1:], others, strict=True):
        if other.resize != first.resize or not (first.onto or grid).matches(other.onto or grid):
            raise InputError(
                f"its images {images[0].sources[0]} and {image.sources[0]} are stored, cropped or "
                "sized differently"
            )
    warnings += dict.fromkeys(guesses)
    return first


def _placement(
    image: SourceVolume,
    labels: PlannedVolume,
    grid: Grid,
    job_settings: JobSettings,
    warnings: list[MedHistEqWarning],
) -> LabelPlacement:
    settings, volume = job_settings.settings, replace(labels, scan=image.scan)
    with naming(image.sources[0]):
        stack = image.scan.open(settings.bits).stack.remembered(MOST_REMEMBERED)
        pipeline = pipeline_for(volume, stack, settings, job_settings.references)
        placement = pipeline.placement_of(grid, warnings)
        is_named_by_slice = len(labels.outputs) > 1
        if placement.onto and is_named_by_slice and placement.onto.shape[0] != grid.shape[0]:
            raise InputError(f"it has {placement.onto.shape[0]} slices, not {grid.shape[0]}")
        turn = placement.resize.turn if placement.resize else Turn()
        if is_named_by_slice and (turn.axes[0] or turn.flips[0]):
            raise InputError("its slices come out in another order than the label map's files")
    files = list(image.scan.files)
    if len(files) > 1 and files != sorted(files) and _are_numbered_apart(image, labels, settings):
        text = (
            "its slices are numbered by position, but its image's are named after their files, "
            "which sort in another order; join them by the slice column of --index, or add "
            "--resample to number both"
        )
        warnings.append(MedHistEqWarning("label-slices-in-other-order", text))
    return placement


def _are_numbered_apart(image: SourceVolume, labels: PlannedVolume, settings: Settings) -> bool:
    """Whether the image's pictures are named after its files, and the label map's by number."""
    is_cut = FORMATS[labels.format].one_slice_per_file and len(labels.outputs) == 1
    return is_cut and FORMATS[image.scan.format].is_series and not has_new_slices(settings)

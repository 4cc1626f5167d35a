"""Crop and resize a label map just as its image."""

from dataclasses import replace

import numpy as np

from medhisteq.batch.job_settings import JobSettings
from medhisteq.batch.plan import PlannedVolume
from medhisteq.batch.processing import on_even_grid
from medhisteq.core.errors import InputError
from medhisteq.core.resizing.cropping import output_grid
from medhisteq.core.resizing.grid import OutputGrid
from medhisteq.core.volume.layout import Layout
from medhisteq.formats.base import naming
from medhisteq.inputs.discovery import SourceVolume
from medhisteq.inputs.label_maps import is_label_map


def label_grid(
    volume: PlannedVolume, layout: Layout, job_settings: JobSettings, warnings: list[str]
) -> OutputGrid:
    """Only the image tells where to crop. A size alone can do with the label map's own shape."""
    settings = job_settings.settings
    try:
        grids = {
            _grid_of(image, volume, layout, job_settings): image.sources[0]
            for image in volume.images
            if not is_label_map(image, settings)
        }
        if len(grids) > 1:
            first, second, *_ = grids.values()
            raise InputError(f"its images {first} and {second} are cropped or sized differently")
        if grids:
            return next(iter(grids))
        if settings.crop:
            raise InputError("no image in the source has its path or case name")
    except InputError as error:
        if settings.crop:
            raise InputError(
                f"it is a label map, and cannot follow its image's crop: {error}; "
                "give it one image with the same pixel grid, or drop --crop"
            ) from error
        warnings.append(f"it is resized by its own shape, not by its image's: {error}")
    return OutputGrid.of(layout, None, settings.size)


def _grid_of(
    image: SourceVolume, labels: PlannedVolume, layout: Layout, job_settings: JobSettings
) -> OutputGrid:
    settings, fitted = job_settings.settings, job_settings.references.fitted
    if fitted and fitted.displayed:
        settings = replace(settings, polarity="displayed")
    with naming(image.sources[0]):
        opened = image.scan.open(settings.bits)
        stack = on_even_grid(replace(labels, scan=image.scan), opened, settings, False).stack
        if stack.layout.shape[2:] != layout.shape[2:]:
            raise InputError(f"its slices are {stack.layout.shape[2:]}, not {layout.shape[2:]}")
        if _runs_another_way(stack.layout, layout):
            raise InputError("its rows or columns run in another direction than the label map's")
        return output_grid(stack.remembered(1 << 27), settings, [])


def _runs_another_way(image: Layout, labels: Layout) -> bool:
    one, other = image.geometry, labels.geometry
    if not (one and other and one.located and other.located):
        return False
    if not other.origins[0].any():  # a script's stand-in for an affine
        return False
    pairs = (one.along_row, other.along_row), (one.along_column, other.along_column)
    return any(a @ b < 0.99 * np.linalg.norm(a) * np.linalg.norm(b) for a, b in pairs)

"""Find the body's box, and crop and resize an equalized volume."""

import numpy as np

from medhisteq.core.curves.references import References
from medhisteq.core.equalization import Equalization, select
from medhisteq.core.errors import NoBodyError, SettingsError
from medhisteq.core.resizing.grid import Box, OutputGrid
from medhisteq.core.resizing.sampling import resized_image
from medhisteq.core.settings import Settings
from medhisteq.core.volume.layout import Layout
from medhisteq.core.volume.stack import Mask, Stack, block_spans


def resized_result(equalization: Equalization) -> tuple[Stack, OutputGrid]:
    """The result as `crop` and `size` ask for it."""
    source, settings = equalization.source, equalization.settings
    has_body = settings.keyword("mask")
    if settings.axis is not None and settings.scope == "volume" and not (has_body or settings.crop):
        raise SettingsError("--size resizes a file's slices as they are stored; drop --axis")
    grid = output_grid(
        source, settings, equalization.warnings, equalization.mask if has_body else None
    )
    return resized_image(equalization.result, grid, source.layout.channels in (2, 4)), grid


def output_grid(
    source: Stack, settings: Settings, warnings: list[str], body: Mask | None = None
) -> OutputGrid:
    """`body` is the automatic mask, if it has been found already."""
    crop = None
    if settings.crop:
        try:
            crop = _bounding_box(body or _body(source, settings), source.layout)
        except NoBodyError:
            warnings.append("--crop auto found no body, so the whole image is kept")
    return OutputGrid.of(source.layout, crop, settings.size)


def _body(source: Stack, settings: Settings) -> Mask:
    finding = Settings(
        mask="auto",
        modality=settings.modality,
        color=settings.color,
        polarity=settings.polarity,
        axis=settings.axis if settings.scope == "volume" else None,
    )
    mask = select(Stack(source.layout, source.read), finding, References()).mask
    assert mask is not None
    return mask


def _bounding_box(mask: Mask, layout: Layout) -> Box:
    """One box for all slices and time points."""
    in_rows, in_columns = (np.zeros(length, bool) for length in layout.shape[2:])
    for planes in map(mask, block_spans(layout)):
        in_rows |= planes.any((0, 2))
        in_columns |= planes.any((0, 1))
    (top, bottom), (left, right) = (
        np.flatnonzero(found)[[0, -1]].tolist() for found in (in_rows, in_columns)
    )
    return Box(top, left, bottom + 1 - top, right + 1 - left)

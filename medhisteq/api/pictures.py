"""The functions that show a scan."""

import os
from collections.abc import Iterable, Sequence
from contextlib import nullcontext
from pathlib import Path
from typing import TYPE_CHECKING, Any, Unpack

from medhisteq.api.preparing import prepare
from medhisteq.api.reporting import public, warn
from medhisteq.core.errors import MedHistEqWarning, SettingsError, import_extra
from medhisteq.core.options.arguments import check_whole
from medhisteq.core.options.parsing import as_path, is_path
from medhisteq.core.options.subsets import PREVIEW_OPTIONS
from medhisteq.core.options.types import Image, PathLike, PreviewOptions
from medhisteq.core.pipeline import Pipeline
from medhisteq.core.settings import Settings
from medhisteq.core.threads import thread_pool
from medhisteq.core.volume.stack import MOST_REMEMBERED, Stack
from medhisteq.formats.atomic import write_whole
from medhisteq.formats.base import Scan, naming
from medhisteq.formats.in_memory import check_bits
from medhisteq.inputs.discovery import describe, one_volume, volumes_in
from medhisteq.inputs.mask_files import references_for
from medhisteq.inputs.protected import check_not_an_input, files_below, identities
from medhisteq.inputs.references import named_files
from medhisteq.report import figure as figures
from medhisteq.report.comparison import Comparison
from medhisteq.report.table import Table

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@public
def preview(
    source: PathLike | Image,
    picture: PathLike | None = None,
    *,
    slice: int | None = None,
    volume: int | None = None,
    beside: PathLike | Sequence[PathLike | Image] = (),
    channel_axis: int | None = None,
    **options: Unpack[PreviewOptions],
) -> "Figure":
    """Show a scan before and after, with its histograms and the curve. Needs the `plot` extra.

    Parameters
    ----------
    source : path or image
        The scan to show.
    picture : path, optional
        Also save the figure, as PNG, SVG or PDF.
    slice : int, optional
        The slice to show, from 0. Default: the middle one.
    volume : int, optional
        Which of `source`'s volumes. Default: the largest.
    beside : sequence of paths or images
        Lay these next to `source` instead: originals above, results below.
    channel_axis : int, optional
        The colour axis of an array.
    **options
        Those of `equalize` that change pixels, `overwrite` and `quiet`.
    """
    settings = Settings.from_options(options, PREVIEW_OPTIONS, "preview")
    figure, warnings = draw(source, picture, settings, slice, volume, beside, channel_axis)
    warn(() if settings.quiet else warnings)
    return figure


def draw(
    source: PathLike | Image,
    picture: PathLike | None,
    settings: Settings,
    slice: int | None,
    volume: int | None,
    beside: PathLike | Sequence[PathLike | Image],
    channel_axis: int | None = None,
) -> tuple["Figure", list[MedHistEqWarning]]:
    """What `preview` and the command share."""
    check_whole("slice", slice)
    check_whole("volume", volume)
    if not isinstance(beside, os.PathLike | Iterable):
        raise SettingsError(
            f"beside must be a list of paths or images, not {type(beside).__name__}"
        )
    import_extra("matplotlib", "plot")
    sources: list[Any] = [source, *([beside] if isinstance(beside, str | os.PathLike) else beside)]
    sources = [as_path(one) if is_path(one) else one for one in sources]
    if picture is not None:
        figures.picture_format(picture := as_path(picture))
        if picture.exists():
            paths = [*filter(is_path, sources), *named_files(settings).values()]
            check_not_an_input(picture, identities(files_below(paths)))
    comparisons, titles = [], []
    warnings: list[MedHistEqWarning] = []
    with thread_pool(settings.workers):
        for number, one in enumerate(sources):
            wanted = None if number else volume
            with naming(one) if is_path(one) else nullcontext():
                if is_path(one):
                    scan, stack = _chosen(one, wanted, settings, warnings)
                    references = references_for(scan, one, settings)
                    pipeline = Pipeline(stack.remembered(MOST_REMEMBERED), settings, references)
                else:
                    pipeline = _pipeline_in_memory(one, wanted or 0, settings, channel_axis)
                comparisons.append(Comparison.of(pipeline, slice).resized(pipeline))
            titles.append(one.absolute().name if is_path(one) else f"Image {number + 1}")
            warnings += (w._about(one) if is_path(one) else w for w in pipeline.warnings)
    if len(comparisons) > 1:
        figure = figures.gallery_figure(comparisons, titles)
    else:
        figure = figures.comparison_figure(comparisons[0], titles[0])
    if picture is not None:
        content = figures.rendered(figure, figures.picture_format(picture))
        write_whole(picture, content, settings.overwrite)
    return figure, warnings


def _pipeline_in_memory(
    image: Image, volume: int, settings: Settings, channel_axis: int | None
) -> Pipeline:
    pipelines = prepare(image, settings, channel_axis, keep_order=True)[1]
    if not 0 <= volume < len(pipelines):
        raise SettingsError(f"the image has volumes 0 to {len(pipelines) - 1}, not {volume}")
    return pipelines[volume]


def histogram_table(
    source: Path,
    settings: Settings,
    volume: int | None,
    bin_size: float | None,
    cumulative: bool,
    for_bars: bool,
) -> tuple[Table, list[MedHistEqWarning]]:
    warnings: list[MedHistEqWarning] = []
    with thread_pool(settings.workers), naming(source):
        stack = _chosen(source, volume, settings, warnings)[1]
        return Table.of(stack, bin_size, cumulative, for_bars), warnings


def _chosen(
    path: Path, volume: int | None, settings: Settings, warnings: list[MedHistEqWarning]
) -> tuple[Scan, Stack]:
    scans = volumes_in(path) if volume is None else [one_volume(path, volume)]
    opened = [scan.open(settings.bits) for scan in scans]
    stacks = [each.stack for each in opened]
    largest = max(range(len(scans)), key=lambda index: stacks[index].layout.size)
    if len(scans) > 1:
        text = (
            f"showing the largest of {len(scans)} volumes, number {largest} "
            f"({describe(scans[largest])}); --volume chooses another"
        )
        warnings.append(MedHistEqWarning("largest-volume-shown", text))
    warnings += (warning._about(path) for warning in opened[largest].warnings)
    check_bits(stacks[largest].layout, settings.bits)
    return scans[largest], stacks[largest]

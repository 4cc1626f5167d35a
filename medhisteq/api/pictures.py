"""The functions that show a scan."""

import os
import warnings
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, Unpack

from medhisteq.api.log import log
from medhisteq.api.preparing import equalization_of, prepare
from medhisteq.core.errors import SettingsError, import_extra
from medhisteq.core.options.arguments import check_whole
from medhisteq.core.options.parsing import as_path, is_path
from medhisteq.core.options.subsets import PREVIEW_OPTIONS
from medhisteq.core.options.types import Image, PathLike, PreviewOptions
from medhisteq.core.settings import Settings
from medhisteq.core.threads import thread_pool
from medhisteq.core.volume.stack import Stack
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
    with thread_pool(settings.workers):
        for number, one in enumerate(sources):
            titles.append(Path(one).absolute().name if is_path(one) else f"Image {number + 1}")
            wanted = None if number else volume
            if is_path(one):
                scan, stack = _chosen(Path(one), wanted, settings)
                stack = stack.remembered(1 << 28)
                with naming(one):
                    references = references_for(scan, Path(one), settings)
                    equalization = equalization_of(stack, settings, references)
                    comparisons.append(Comparison.of(equalization, slice).resized(equalization))
                for text in () if settings.quiet else dict.fromkeys(equalization.warnings):
                    log.warning("%s: %s", one, text)
                continue
            equalizations = prepare(one, settings, channel_axis, keep_order=True)[1]
            if not 0 <= (wanted or 0) < len(equalizations):
                raise SettingsError(
                    f"the image has volumes 0 to {len(equalizations) - 1}, not {wanted}"
                )
            chosen = equalizations[wanted or 0]
            comparisons.append(Comparison.of(chosen, slice).resized(chosen))
            for text in (
                () if settings.quiet else dict.fromkeys(equalizations[wanted or 0].warnings)
            ):
                warnings.warn(text, stacklevel=2)
    if len(comparisons) > 1:
        figure = figures.gallery_figure(comparisons, titles)
    else:
        figure = figures.comparison_figure(comparisons[0], titles[0])
    if picture is not None:
        content = figures.rendered(figure, figures.picture_format(picture))
        write_whole(picture, content, settings.overwrite)
    return figure


def histogram_table(
    source: Path,
    settings: Settings,
    volume: int | None,
    bin_size: float | None,
    cumulative: bool,
    for_bars: bool,
) -> Table:
    with thread_pool(settings.workers), naming(source):
        return Table.of(_chosen(source, volume, settings)[1], bin_size, cumulative, for_bars)


def _chosen(path: Path, volume: int | None, settings: Settings) -> tuple[Scan, Stack]:
    scans = volumes_in(path) if volume is None else [one_volume(path, volume)]
    stacks = [scan.open(settings.bits).stack for scan in scans]
    largest = max(range(len(scans)), key=lambda index: stacks[index].layout.size)
    if len(scans) > 1 and not settings.quiet:
        log.warning(
            "showing the largest of %d volumes, number %d (%s); --volume chooses another",
            *(len(scans), largest, describe(scans[largest])),
        )
    check_bits(stacks[largest].layout, settings.bits)
    return scans[largest], stacks[largest]

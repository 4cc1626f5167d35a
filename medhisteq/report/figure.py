"""Matplotlib figures of results. They use no pyplot, so they need no screen."""

import math
from io import BytesIO
from pathlib import Path
from typing import Any

import numpy as np

from medhisteq.core.array_type import Array
from medhisteq.core.errors import SettingsError, import_extra
from medhisteq.report.comparison import OUTLINE_COLOUR, Comparison, Side

PICTURE_FORMATS = ("png", "svg", "pdf")
_BARS, _LINE = "#7c9fc4", "#c4452d"
_MOST_BINS = 128


def _new_figure(width: float, height: float) -> Any:
    return import_extra("matplotlib.figure", "plot").Figure(
        (width, height), dpi=110, layout="constrained"
    )


def comparison_figure(comparison: Comparison, title: str) -> Any:
    """Before and after, each with its histograms, and the curve between them."""
    figure = _new_figure(13, 7.2)
    axes = figure.subplot_mosaic(
        [["before", "before histogram", "curve"], ["after", "after histogram", "curve"]],
        width_ratios=[1, 1.25, 1.05],
    )
    unit = "Hounsfield units" if comparison.hounsfield else "Value"
    for name, side, label in (
        ("before", comparison.before, unit),
        ("after", comparison.after, "Equalized value"),
    ):
        _draw_slice(axes[name], side, name.capitalize())
        _draw_histograms(axes[f"{name} histogram"], side, label)
    curve = axes["curve"]
    curve.plot(
        *comparison.curve,
        color=_LINE,
        drawstyle="steps-post" if comparison.one_curve else "default",
    )
    curve.set(xlabel=unit, ylabel="Equalized value", box_aspect=1)
    curve.set_title(
        "Transfer curve" if comparison.one_curve else "Transfer curve, mean over this slice"
    )
    curve.grid(alpha=0.3)
    _space_ticks(curve)
    slices = comparison.before.layout.shape[1]
    place = f", slice {comparison.before.plane.start} of 0-{slices - 1}" if slices > 1 else ""
    figure.suptitle(_printable(title) + place, parse_math=False)
    return figure


def gallery_figure(comparisons: list[Comparison], titles: list[str]) -> Any:
    """Originals above, results below."""
    figure = _new_figure(3.3 * len(comparisons), 6.8)
    axes = figure.subplots(2, len(comparisons), squeeze=False)
    for (above, below), comparison, title in zip(axes.T, comparisons, titles, strict=True):
        _draw_slice(above, comparison.before, _printable(title))
        _draw_slice(below, comparison.after, "")
    axes[0, 0].set_ylabel("Before")
    axes[1, 0].set_ylabel("After")
    return figure


def picture_format(path: Path) -> str:
    format = path.suffix.lower().lstrip(".")
    if format not in PICTURE_FORMATS:
        raise SettingsError(f"{path}: a picture's name must end in .png, .svg or .pdf")
    return format


def rendered(figure: Any, format: str) -> bytes:
    """Without dates or random names, so that the same figure gives the same bytes."""
    undated = {"png": {}, "svg": {"Date": None}, "pdf": {"CreationDate": None}}[format]
    stream = BytesIO()
    with import_extra("matplotlib", "plot").rc_context({"svg.hashsalt": "medhisteq"}):
        figure.savefig(stream, format=format, metadata=undated)
    return stream.getvalue()


def _printable(text: str) -> str:
    return "".join(character if character.isprintable() else "?" for character in text)


def _draw_slice(axes: Any, side: Side, title: str) -> None:
    shades, aspect = side.shades()
    axes.imshow(shades, cmap="gray", vmin=0, vmax=1, aspect=aspect)
    if (mask := side.mask()) is not None:
        _draw_outline(axes, mask)
        axes.set_xlabel("Counted: inside the outline" if mask.any() else "No pixel is counted here")
    axes.set(xticks=[], yticks=[])
    axes.set_title(title, parse_math=False)


def _draw_outline(axes: Any, mask: Array) -> None:
    """The empty margin closes the outline where the mask meets the border."""
    if mask.any():
        limits = {"xlim": axes.get_xlim(), "ylim": axes.get_ylim()}
        rows, columns = (np.arange(-1, length + 1) for length in mask.shape)
        axes.contour(columns, rows, np.pad(mask, 1), [0.5], colors=OUTLINE_COLOUR, linewidths=1)
        axes.set(**limits)


def _space_ticks(axes: Any) -> None:
    """Matplotlib leaves room for three digits, and a 16-bit value has five and a sign."""
    axes.locator_params(axis="x", nbins=4)


def _draw_histograms(axes: Any, side: Side, label: str) -> None:
    """Counts are on a logarithmic axis, or air would leave nothing else to see."""
    values, counts = side.histogram.values.astype(np.float64), side.histogram.counts
    axes.set(xlabel=label, ylabel="Pixels", title=f"Histogram, {len(values):,} distinct values")
    if not len(values):
        return
    bins: Any = _MOST_BINS
    if np.array_equal(values, np.rint(values)):  # equally many whole numbers in each bin
        width = math.ceil((values[-1] - values[0] + 1) / _MOST_BINS)
        bins = np.arange(values[0] - 0.5, values[-1] + width, width)
    else:
        axes.set_title("Histogram")
    axes.stairs(*np.histogram(values, bins, weights=counts), fill=True, color=_BARS)
    axes.set_yscale("log")
    _space_ticks(axes)
    cumulative = axes.twinx()
    cumulative.plot(
        np.r_[values[0], values],
        np.r_[0, counts.cumsum() / counts.sum()],
        color=_LINE,
        drawstyle="steps-post",
    )
    cumulative.set_ylim(0, 1.02)
    cumulative.set_ylabel("Cumulative share", color=_LINE)

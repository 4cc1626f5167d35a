"""Bring tilted or unevenly spaced slices onto an even orthogonal grid, two slices at a time."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import cache
from itertools import compress, islice
from typing import NamedTuple

import numpy as np

from medhisteq.core.array_type import Array
from medhisteq.core.counting.counting_pass import count_values
from medhisteq.core.counting.value_axis import ValueAxis
from medhisteq.core.errors import InputError, MedHistEqWarning
from medhisteq.core.threads import in_order
from medhisteq.core.volume.geometry import Geometry
from medhisteq.core.volume.grid import Grid
from medhisteq.core.volume.layout import Layout, Rescale, check_size
from medhisteq.core.volume.stack import Stack, array_mask

_MOST_GROWTH = 16  # in the number of slices, and in their area
_SAME_PLACE = 0.02  # of a voxel; positions are rounded
_SQUARE = 1e-4  # the cosine between two axes; ITK refuses more
_AIR = -1024  # HU. Outliers below it are padding; those above it may be a real background.
_WIDE_GAP = 2.5  # times the usual gap, which leaves room for one missing slice
_THICKEST_SLICE = 10  # mm
_MOST_GAPS_NAMED = 3
_MOST_OVERLAP = 0.25  # of the slices; acquisitions that share more are phases of one region


class _Resampling(NamedTuple):
    """The new grid, and where its voxels lie among the old ones."""

    grid: Grid
    used: Array  # whether each old slice takes part
    places: Array  # each new slice's place among those that do, as a fractional index
    # In old slice i, the new pixel p = (column, row) lies at skew @ p + offsets[i].
    skew: Array
    offsets: Array
    enlarged: bool  # False if no slice moves within its plane
    warnings: tuple[MedHistEqWarning, ...]


def resampled(
    stack: Stack, labels: bool = False, warnings: list[MedHistEqWarning] | None = None
) -> Stack:
    """`stack` itself if it lies on such a grid already. `labels` take their nearest neighbour.

    No pixel is read until the result is. What had to be made up is added to `warnings`.
    """
    plan = _resampling_of(Grid.of(stack.layout))
    if plan is None:
        return stack
    if warnings is not None:
        warnings += plan.warnings
    check_size(*plan.grid.shape[1:], plan.grid.shape[0] * stack.layout.shape[0])
    source = stack.as_values() if _needs_floats(stack.layout) else stack
    layout = plan.grid.layout(source.layout)
    if labels:
        return Stack(layout, lambda: _nearest(plan, source.planes(), layout))
    layout = _with_padding(layout, plan)
    lowest = cache(lambda: _lowest_real_value(source))
    result = Stack(layout, lambda: _interpolated(plan, source, layout, lowest()))
    if (mask := stack.mask) is None:
        return result

    @cache
    def counted() -> Array:
        planes = (mask(range(index, index + 1))[0] for index in range(stack.layout.planes))
        return np.concatenate(list(_nearest(plan, planes, replace(layout, channels=0))))

    return result.masked(lambda span: array_mask(counted())(span))


def _resampling_of(source: Grid) -> _Resampling | None:
    """None if the slices lie on an even orthogonal grid already, or have no positions.

    The new slices are parallel to the old ones, and have the same pixel size.
    """
    old = source.geometry
    if old is None or not old.located or old.mosaic:
        return None
    if old.flaw:
        raise InputError(f"{old.flaw}, so it cannot be resampled; keep it as DICOM")
    _, row_height, column_width = old.spacing
    square = abs(old.along_row @ old.along_column) <= _SQUARE * row_height * column_width
    if old.even and square and not old.sheared:
        return None
    down = np.cross(old.normal, old.along_row / column_width) * row_height
    normal = old.normal * (1 if old.step @ old.normal >= 0 else -1)
    to_new = np.linalg.inv(np.transpose([old.along_row, down, normal]))
    origins = old.origins
    if old.even:  # undo the rounding of the positions
        origins = origins[0] + np.outer(range(len(origins)), old.step)
    moves = (origins - origins[0]) @ to_new.T
    shifts, heights = _snapped(moves[:, :2]), moves[:, 2]
    old_axes = np.transpose([old.along_row, old.along_column])
    stretch = np.eye(2) if square else to_new[:2] @ old_axes
    rows, columns = source.shape[1:]
    corners = np.array([[0, 0], [columns - 1, 0], [0, rows - 1], [columns - 1, rows - 1]])
    reach = (shifts[:, None] + corners @ stretch.T).reshape(-1, 2)
    first = np.rint(reach.min(0))
    width, height = (np.rint(reach.max(0)) - first + 1).astype(int).tolist()
    if width * height > _MOST_GROWTH * rows * columns:
        raise InputError("its slices lie too far beside each other to be resampled")
    used, warnings = _one_pass(heights, () if old.even else old.acquisitions)
    gap, places = _even_slices(heights[used], old.thickness)
    affine = np.eye(4)
    origin = origins[0] + first @ [old.along_row, down]
    affine[:3] = np.transpose([old.along_row, down, normal * gap, origin])
    geometry = Geometry.from_affine(affine, len(places), time_step=old.time_step)
    geometry = replace(geometry, time_origin=old.time_origin)
    skew, enlarged = np.linalg.inv(stretch), bool(shifts.any() or not square)
    offsets = (first - shifts) @ skew.T
    grid = Grid((len(places), height, width), geometry)
    warnings += _gap_warnings(heights, gap)
    return _Resampling(grid, used, places, skew, offsets, enlarged, tuple(warnings))


def _one_pass(
    heights: Array, acquisitions: tuple[float, ...]
) -> tuple[Array, list[MedHistEqWarning]]:
    """Which slices to use. Those of a later acquisition between an earlier one's make stripes."""
    numbers, used = np.array(acquisitions), np.ones(len(heights), bool)
    for number in np.unique(numbers)[:-1]:
        own = heights[used & (numbers == number)]
        if len(own) > 2:
            gaps = np.diff(own)
            is_scanned = np.r_[False, gaps <= _WIDE_GAP * np.median(gaps), False]
            used &= ~((numbers > number) & is_scanned[own.searchsorted(heights)])
    if not (count := np.count_nonzero(~used)):
        return used, []
    text = f"{count:,} of its slices lie between those of an earlier acquisition"
    if count <= _MOST_OVERLAP * len(used):
        text += "; --resample leaves them out, and DICOM output would keep them"
        return used, [MedHistEqWarning("overlapping-slices-left-out", text)]
    text += ", so the result may be striped; choose one acquisition's files with --include"
    return np.ones_like(used), [MedHistEqWarning("acquisitions-interleaved", text)]


def _even_slices(heights: Array, thickness: float) -> tuple[float, Array]:
    """The finest gap that occurs twice, so that one odd gap does not multiply the slices."""
    if len(heights) == 1:
        return thickness, np.zeros(1)
    gaps = np.sort(np.diff(heights))
    if gaps[0] <= 0:
        raise InputError("two of its slices lie in one plane, so it cannot be resampled")
    finest = next(iter(gaps[:-1][gaps[1:] < 1.1 * gaps[:-1]]), gaps[0])
    gap = float(gaps[(gaps >= finest) & (gaps < 1.1 * finest)].mean())
    gap = max(gap, heights[-1] / (_MOST_GROWTH * len(heights)))
    wanted = gap * np.arange(round(heights[-1] / gap) + 1)
    return gap, _snapped(np.interp(wanted, heights, np.arange(len(heights))))


def _gap_warnings(heights: Array, spacing: float) -> Iterator[MedHistEqWarning]:
    """A gap is judged by those beside it, since a run of thicker slices leaves nothing out."""
    gaps = np.diff(heights)
    beside = np.maximum(np.r_[0, gaps][:-1], np.r_[gaps, 0][1:])
    usual = np.maximum(np.minimum(beside, _THICKEST_SLICE), spacing)
    if wide := np.flatnonzero(gaps > _WIDE_GAP * usual).tolist():
        named = ", ".join(f"{gaps[i]:.4g} mm after slice {i + 1}" for i in wide[:_MOST_GAPS_NAMED])
        more = ", and more" * (len(wide) > _MOST_GAPS_NAMED)
        invented = sum(round(gaps[i] / spacing) - 1 for i in wide)
        yield MedHistEqWarning(
            "gaps-interpolated",
            f"--resample makes up about {invented:,} slices in gaps where nothing was scanned "
            f"({named}{more}); look for missing files, or keep the series as DICOM",
        )


def _snapped(places: Array) -> Array:
    """A voxel that already lies on the grid keeps its value exactly."""
    return np.where(np.abs(places - np.rint(places)) < _SAME_PLACE, np.rint(places), places)


def _needs_floats(layout: Layout) -> bool:
    """Under one slope, interpolating stored values is interpolating modality values."""
    return len(layout.rescales) > 1 or layout.rescale(0).table is not None


def _with_padding(layout: Layout, plan: _Resampling) -> Layout:
    """Where no slice reaches, floats are NaN. Integers give up their highest value for it."""
    if layout.dtype.kind == "f" or layout.padded or layout.channels or not plan.enlarged:
        return layout
    top = layout.depth.high if layout.depth else min(np.iinfo(layout.dtype).max, 2**31 - 1)
    return replace(layout, rescales=(replace(layout.rescale(0), padding=(top, top)),))


def _lowest_real_value(source: Stack) -> float:
    """Modality values below it are padding that the file does not declare. -inf if it has none."""
    if source.layout.channels:
        return -np.inf
    histogram = count_values(replace(source, mask=None)).present
    if not len(histogram) or histogram.values[0] >= _AIR:
        return -np.inf
    return min(ValueAxis.of(histogram).bounds[0], _AIR)


def _interpolated(
    plan: _Resampling, source: Stack, layout: Layout, lowest: float
) -> Iterator[Array]:
    """Values and weights are interpolated alike and then divided, which keeps padding out.

    Undeclared padding, which lies below `lowest`, keeps its value. It is interpolated apart from
    the picture, and each new pixel takes whichever of the two has more weight there.
    """
    own, rescale = source.layout.rescale(0), layout.rescale(0)

    def moved(numbered: tuple[int, Array]) -> Array:
        index, plane = numbered
        parts = [np.isfinite(plane) & ~own.is_padding(plane)]
        if lowest > -np.inf:
            below = own(plane) < lowest
            parts = [parts[0] & ~below, parts[0] & below]
        pairs = [layer for part in parts for layer in (np.where(part, plane, 0), part)]
        layers = np.stack(pairs, -1, dtype=np.float64)
        return _moved(plan, index % source.layout.shape[1], layers, linear=True)

    def blended(step: tuple[Array, Array, float]) -> Array:
        before, after, share = step
        sums, weights, *padding = np.moveaxis(before * (1 - share) + after * share, -1, 0)
        reached = weights + padding[1] if padding else weights
        if padding:
            sums, weights = np.where(padding[1] > weights, padding, (sums, weights))
        values = sums / np.maximum(weights, 0.25)
        return _as_stored(values, reached >= 0.5, rescale, layout)[None]

    planes = in_order(moved, enumerate(source.planes()))
    return in_order(blended, _neighbours(plan, planes, layout))


def _as_stored(values: Array, real: Array, rescale: Rescale, layout: Layout) -> Array:
    dtype = layout.dtype.newbyteorder("=")
    if dtype.kind == "f":
        return np.where(real, values, np.nan).astype(dtype)
    whole, (low, high) = np.rint(values), rescale.padding or (0, 0)
    if rescale.padding:  # a real pixel must not become padding
        at_top = high >= (layout.depth.high if layout.depth else 2**31 - 1)
        whole[rescale.is_padding(whole)] = low - 1 if at_top else high + 1
    return np.where(real, whole, low).astype(dtype)


def _nearest(plan: _Resampling, planes: Iterable[Array], layout: Layout) -> Iterator[Array]:
    """Pixel numbers are resampled in the labels' place, so that any type keeps its bits."""
    slices = len(plan.offsets)

    def moved(numbered: tuple[int, Array]) -> Array:
        index, plane = numbered
        numbers = np.arange(1.0, plane.shape[0] * plane.shape[1] + 1).reshape(plane.shape[:2])
        found = _moved(plan, index % slices, numbers, linear=False).astype(np.intp)
        pixels = plane.reshape(-1, *plane.shape[2:])
        return np.concatenate([np.zeros_like(pixels[:1]), pixels])[found]

    for before, after, share in _neighbours(plan, in_order(moved, enumerate(planes)), layout):
        yield (after if share > 0.5 else before)[None]


def _neighbours(
    plan: _Resampling, planes: Iterator[Array], layout: Layout
) -> Iterator[tuple[Array, Array, float]]:
    """For each new slice: the old ones on either side, and the second one's share."""
    for _ in range(layout.shape[0]):
        own = compress(islice(planes, len(plan.offsets)), plan.used)
        before = after = next(own)
        reached = 0
        for place in plan.places:
            while reached < place:
                before, after, reached = after, next(own), reached + 1
            yield before, after, 1 - (reached - place)
        for _ in own:
            pass
    next(planes, None)  # lets the reader verify its checksum


def _moved(plan: _Resampling, index: int, plane: Array, linear: bool) -> Array:
    """One old slice on the grid's rows and columns, and zero outside itself."""
    if not plan.enlarged:
        return plane
    import SimpleITK as sitk

    shape, rest = plan.grid.shape[1:], plane.shape[2:]
    image = sitk.GetImageFromArray(plane.reshape(*plane.shape[:2], -1), isVector=True)
    resampler = sitk.ResampleImageFilter()
    resampler.SetNumberOfThreads(1)
    resampler.SetSize(shape[::-1])
    resampler.SetTransform(sitk.AffineTransform(plan.skew.ravel(), plan.offsets[index].tolist()))
    resampler.SetInterpolator(sitk.sitkLinear if linear else sitk.sitkNearestNeighbor)
    return sitk.GetArrayFromImage(resampler.Execute(image)).reshape(*shape, *rest)

"""Tell a label map from a scan by its pixels: few whole values, in flat regions.

A scan can have few values (low counts, posterized) or flat regions (upsampled), so the edges
between regions are judged too. In a scan they join neighbouring values; labels have no order.
"""

from collections import Counter
from enum import Enum
from itertools import islice

import numpy as np

from medhisteq.core.array_type import Array
from medhisteq.core.volume.stack import Stack

_MOST_LABELS = 4096
_FEW_LABELS = 32
_ANY_PATTERN = 10  # so few values are no scan's, however they lie
_FEWEST_PIXELS = 128  # a smaller image has no regions to speak of
_SMALL_LESION = 27  # voxels; too few to be flat
_ENOUGH_EDGES = 50_000  # to call it a scan without reading on
_THUMBNAIL = 64  # pixels; at this size a mask's soft border is thin
_SHADES = 1000
_MARGIN = 1 / 32  # of the range; so close to its ends, a pixel is black or white
_LEAST_TISSUE = 0.02  # of the pixels that are not black
_FEWEST_PITS = 0.003  # local minima, likewise


class Content(Enum):
    SCAN = "scan"
    DOUBTFUL = "doubtful"  # a posterized scan, or labels that are nested or very thin
    LABELS = "labels"
    BLANK = "blank"  # an empty mask, or a scan that went wrong


def content_of(stack: Stack) -> Content:
    """Reads no further than the first evidence of a scan."""
    if stack.layout.size < _FEWEST_PIXELS:
        return Content.SCAN
    regions, next_look = _Regions(), _ENOUGH_EDGES
    for plane in stack.planes():
        if _has_texture(plane) or (values := _whole_values(plane)) is None:
            return Content.SCAN
        if not regions.add(values):
            return Content.SCAN
        if regions.edge_count > next_look:
            if regions.content() is Content.SCAN:
                return Content.SCAN
            next_look = 2 * regions.edge_count
    return regions.content()


def could_be_mask(stack: Stack, says_probabilities: bool = False) -> bool:
    """A lower bar, for a file whose name says so: its pixels only have to show no tissue."""
    sample = _thumbnails(stack)
    if len(np.unique(sample)) <= _ANY_PATTERN:
        return True
    low, high = sample.min(), sample.max()
    if low < -high / 3:  # more than cubic interpolation overshoots
        return False
    is_byte_volume = stack.layout.dtype.itemsize == 1 and stack.layout.planes > 1
    if says_probabilities and (high <= 1.01 or is_byte_volume):
        return True
    # In any other range, a hot spot must not make the rest of a scan seem black.
    low, high = (0, 1) if 0.5 < high < 1.5 else (low, np.percentile(sample[sample > low], 99))
    return not _shows_tissue(np.rint((sample - low) / (high - low) * _SHADES).clip(0, _SHADES))


def _thumbnails(stack: Stack) -> Array:
    """Some rows and columns of some planes, in grey. Padding and NaN become 0."""
    layout = stack.layout
    step = max(1, min(layout.shape[2:]) // _THUMBNAIL)
    planes = islice(stack.each_plane(), 0, None, max(1, layout.planes // _THUMBNAIL))
    sample = np.concatenate(
        [p._replace(pixels=p.pixels[:, ::step, ::step]).values() for p in planes]
    )
    sample = np.nan_to_num(sample, posinf=0, neginf=0)
    return sample[..., : 3 if layout.channels > 2 else 1].max(-1) if layout.channels else sample


def _shows_tissue(shades: Array) -> bool:
    """Tissue is a wide area of uneven greys.

    Interpolation and JPEG put greys into a mask too, but only along its borders, or in the flat
    regions of further labels. A widely blurred border is still a smooth slope down to black.
    """
    from scipy.ndimage import maximum_filter, minimum_filter, uniform_filter

    lit = shades > _SHADES * _MARGIN
    grey = lit & (shades < _SHADES * (1 - _MARGIN))
    uneven = grey & (minimum_filter(shades, (1, 2, 2)) < maximum_filter(shades, (1, 2, 2)))
    wide = uniform_filter(uneven.astype(np.float32), (1, 5, 5)) > 0.9
    pits = wide & (shades < minimum_filter(shades, footprint=[[[0, 1, 0], [1, 0, 1], [0, 1, 0]]]))
    # One flat grey may be a scan's background, so only the others count as labels.
    flat = np.bincount(shades[grey & ~uneven].astype(int), minlength=1)
    if lit.mean() < 0.5 and pits.sum() < _FEWEST_PITS * lit.sum():
        return False
    return bool(wide.sum() > _LEAST_TISSUE * lit.sum() + flat.sum() - flat.max())


def _has_texture(plane: Array) -> bool:
    """A glance at a few rows, which settles nearly every scan."""
    rows = plane[:: max(1, len(plane) // 16)]
    rows = rows[..., 0] if rows.ndim == 3 else rows
    changes = rows[:, 1:] != rows[:, :-1]
    lone = rows[:, 1:-1][changes[:, 1:] & changes[:, :-1]]
    return bool(2 * lone.size > changes.sum() and len(np.unique(lone[:4096])) > 2 * _FEW_LABELS)


def _whole_values(plane: Array) -> Array | None:
    """One whole number for each pixel, or None if there are fractions. NaN is background."""
    if plane.dtype.kind == "f":
        plane = np.where(np.isnan(plane), 0, plane)
        if not np.isfinite(plane).all() or (plane != np.rint(plane)).any():
            return None
    if plane.ndim == 2:
        return plane
    if plane.dtype.kind != "u" or plane.itemsize * plane.shape[2] > 8:
        return None
    packed = np.zeros(plane.shape[:2], np.uint64)
    for channel in np.moveaxis(plane, -1, 0):
        packed = packed << np.uint64(8 * plane.itemsize) | channel
    return packed


class _Regions:
    """Counts of the pixels of each value, and of the edges between them, within planes."""

    def __init__(self) -> None:
        self.pixels: Counter[int] = Counter()
        self.edges: Counter[tuple[int, int]] = Counter()
        self.edge_count = 0
        self.appearances = 0  # of a value in a plane
        self.corners = 0  # pixels unlike both the one above and the one to the left
        self.junctions = 0  # corners at which those two differ as well
        self.specks = 0  # pixels unlike all four neighbours

    def add(self, plane: Array) -> bool:
        """False if there are too many values for a label map."""
        flat = plane.ravel()
        starts = np.flatnonzero(np.r_[True, flat[1:] != flat[:-1]])
        values, index = np.unique(flat[starts], return_inverse=True)
        if len(values) > _MOST_LABELS:
            return False
        names = [int(value) for value in values.tolist()]
        sizes = np.bincount(index, np.diff(starts, append=flat.size)).astype(int)
        self.pixels.update(dict(zip(names, sizes.tolist(), strict=True)))
        if len(names) > 1:
            self._add_edges(plane, values, names)
        return len(self.pixels) <= _MOST_LABELS

    def _add_edges(self, plane: Array, values: Array, names: list[int]) -> None:
        across, down = plane[:, 1:] != plane[:, :-1], plane[1:] != plane[:-1]
        one = values.searchsorted(np.r_[plane[:, 1:][across], plane[1:][down]])
        other = values.searchsorted(np.r_[plane[:, :-1][across], plane[:-1][down]])
        pairs, counts = np.unique(one * len(names) + other, return_counts=True)
        for pair, count in zip(pairs.tolist(), counts.tolist(), strict=True):
            self.edges[names[pair // len(names)], names[pair % len(names)]] += count
        corners = across[1:] & down[:, 1:]
        self.edge_count += int(counts.sum())
        self.appearances += len(names)
        self.corners += int(corners.sum())
        self.junctions += int((plane[1:, :-1][corners] != plane[:-1, 1:][corners]).sum())
        self.specks += int((corners[:-1, :-1] & across[1:-1, 1:] & down[1:, 1:-1]).sum())

    def content(self) -> Content:
        count, total = len(self.pixels), self.pixels.total()
        if count == 1:
            return Content.BLANK if 0 in self.pixels else Content.SCAN
        labelled = total - self.pixels[0]
        if labelled <= min(_SMALL_LESION, total // 100):  # or a few landmarks
            return Content.LABELS
        unlikely = Content.DOUBTFUL if count <= _FEW_LABELS else Content.SCAN
        flatness = self._flatness()
        if flatness < (0.25 if count == 2 else 0.5):
            if flatness > 0.35 and self._share_of_small_steps() < 0.3:  # labels on a coarse grid
                return Content.DOUBTFUL
            thin = count == 2 or flatness > 0.35 or labelled <= total // 20
            return unlikely if thin else Content.SCAN
        if count <= 3 or 0 < self.corners <= self.appearances:  # or each value is one box
            return Content.LABELS
        if count > 8 and self.junctions > 0.6 * self.corners:  # enlarged pixels
            return Content.SCAN
        if self.junctions > 0.4 * self.corners and self.corners > 4 * self.appearances:
            return unlikely  # enlarged pixels of low counts
        # Contour lines are ragged, or else more than a few; labels may be nested too.
        steps, specks = self._share_of_small_steps(), self.specks / self.edge_count
        ragged = specks > (0.002 if steps > 0.9 else 0.005)
        posterized = steps > 0.4 if ragged else steps > 0.6 and count > 5
        return unlikely if posterized else Content.LABELS

    def _flatness(self) -> float:
        """For the median value: 1 if its pixels only touch each other, 0 if they lie at random."""
        borders: Counter[int] = Counter()
        for pair, count in self.edges.items():
            for value in pair:
                borders[value] += count
        total = self.pixels.total()
        each = [1 - borders[v] / (4 * n * (1 - n / total)) for v, n in self.pixels.items()]
        return float(np.median(each))

    def _share_of_small_steps(self) -> float:
        """How many of the edges join values that are close in rank, apart from the background."""
        rank = {value: index for index, value in enumerate(sorted(self.pixels))}
        near, small, large = max(1, len(rank) // 10), 0, 0
        for (one, other), count in self.edges.items():
            if abs(rank[one] - rank[other]) > near:
                large += count
            elif rank[one] and rank[other]:
                small += count
        return small / max(1, small + large)

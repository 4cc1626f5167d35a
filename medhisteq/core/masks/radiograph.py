"""Find the body in a projection: inside the collimated field, outside the direct exposure."""

import numpy as np
from scipy import ndimage
from skimage.filters import threshold_otsu
from skimage.morphology import convex_hull_image

from medhisteq.core.array_type import Array

_WORKING_SIDE = 512
_BINS = 128
_EDGE_WIDTH = 7  # working pixels
_COLLIMATOR_STEP = 0.08  # of the range, across the field's edge
_SPECK = 0.05  # of the largest part; markers and labels are smaller


def exposed_body(attenuation: Array) -> Array:
    """The body in a plane whose values rise with attenuation. NaN is padding."""
    stride = -(-max(attenuation.shape) // _WORKING_SIDE)
    small = attenuation[stride // 2 :: stride, stride // 2 :: stride]
    real = np.isfinite(small)
    if not real.any():
        return np.zeros(attenuation.shape, bool)
    darkest, brightest = np.percentile(small[real], [0.2, 99.8])
    if darkest == brightest:
        return np.zeros(attenuation.shape, bool)
    shade = np.where(real, np.clip((small - darkest) / (brightest - darkest), 0, 1), 0)
    shade = ndimage.median_filter(shade, 3)
    field = _field(shade)
    body = field & (shade > _exposure_threshold(shade[field]))
    body = ndimage.binary_fill_holes(_without_specks(ndimage.grey_opening(body, 3)))
    rows, columns = (np.arange(length) // stride for length in attenuation.shape)
    return body.take(rows, 0, mode="clip").take(columns, 1, mode="clip")


def _field(shade: Array) -> Array:
    """Collimator blades leave a convex field, bright outside and with a sharp edge all round."""
    step = ndimage.morphological_gradient(shade, _EDGE_WIDTH)
    field, sharpest = np.ones(shade.shape, bool), _COLLIMATOR_STEP
    for level in np.arange(0.95, 0.45, -0.05):
        lit = _without_specks(shade < level)
        if not lit.any():
            break
        hull = convex_hull_image(lit)
        edge = hull & ~ndimage.minimum_filter(hull, 3)
        # Anatomy can also be bright at the border, but a blade covers a corner.
        if hull[[0, 0, -1, -1], [0, -1, 0, -1]].all() or not edge.any():
            continue
        if (sharpness := float(np.percentile(step[edge], 10))) > sharpest:
            field, sharpest = ndimage.minimum_filter(hull, _EDGE_WIDTH - 2), sharpness
    return field


def _exposure_threshold(shades: Array) -> float:
    """The valley between direct exposure and skin. Otsu's threshold alone would cut soft tissue."""
    counts = np.histogram(shades, _BINS, (0, 1))[0]
    if np.count_nonzero(counts) < 2:
        return -1.0
    otsu = int(threshold_otsu(hist=counts)) + 1
    smooth = ndimage.uniform_filter1d(counts.astype(float), 5)[: otsu + 1]
    peak = int(smooth[: _BINS // 5].argmax())
    return (peak + int(smooth[peak:].argmin()) + 1) / _BINS


def _without_specks(mask: Array) -> Array:
    labels, _ = ndimage.label(mask)
    areas = np.bincount(labels.ravel())
    areas[0] = 0
    return (areas > _SPECK * areas.max())[labels]

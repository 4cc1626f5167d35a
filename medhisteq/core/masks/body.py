"""Find the body in a scan: threshold, clean up, fill holes."""

import numpy as np
from scipy import ndimage
from skimage.filters import threshold_otsu

from medhisteq.core.array_type import Array
from medhisteq.core.counting.counting_pass import count_values
from medhisteq.core.counting.units import in_hounsfield_units
from medhisteq.core.counting.value_counts import ValueCounts
from medhisteq.core.errors import InputError
from medhisteq.core.masks.radiograph import exposed_body
from medhisteq.core.threads import in_order
from medhisteq.core.volume.stack import Block, Mask, Stack, packed_mask

_PROJECTIONS = ("CR", "DX", "MG", "XA", "RF", "IO", "PX", "RG")
# Bone, metal and undeclared padding must not draw the threshold away from the skin.
_AIR_TO_TISSUE = (-1000, 100)
_NOISE = 0.03  # of the range; the logarithmic scale is linear below this
# Sizes as shares of the image's side.
_SHELL, _GAP, _TABLE, _SLAB = 0.006, 0.02, 0.03, 0.15
_SLAB_ASPECT = 4.5


def otsu(histogram: ValueCounts) -> float:
    """The value that best splits the histogram in two; the brighter class lies above it."""
    if not len(histogram):
        raise InputError("no pixel is counted, so there is no threshold")
    if len(histogram) == 1:
        return float(histogram.values[0])
    return float(threshold_otsu(hist=(histogram.counts, histogram.values.astype(float))))


def find_body(stack: Stack) -> Mask:
    layout, present = stack.layout, count_values(stack).present
    is_ct = in_hounsfield_units(layout, present)
    unknown_picture = not layout.modality and not is_ct and layout.planes == 1
    sign = -1 if layout.inverted and not is_ct else 1
    threshold = _skin_threshold(present, is_ct, sign)

    def body_in(block: Block) -> Array:
        values = block.values()[0]
        if layout.modality in _PROJECTIONS or unknown_picture:
            body = exposed_body(sign * values)
        else:
            body = _section_body(sign * values > threshold, is_ct)
        return np.packbits(body & ~np.isnan(values), axis=-1)

    packed = list(in_order(body_in, stack.each_plane()))
    if not any(plane.any() for plane in packed):
        raise InputError("--mask auto found no body; give a mask file, or drop the option")
    return packed_mask(packed, layout.shape[3])


def _skin_threshold(present: ValueCounts, is_ct: bool, sign: int) -> float:
    """Otsu's threshold, on a scale where the brightest tissue cannot pull it up."""
    histogram = ValueCounts.of(sign * present.values.astype(float), present.counts)
    if len(histogram) < 2:
        return np.inf
    if is_ct:
        return otsu(ValueCounts.of(np.clip(histogram.values, *_AIR_TO_TISSUE), histogram.counts))
    darkest, brightest = histogram.quantile(0.01), histogram.quantile(0.999)
    knee = _NOISE * (brightest - darkest) or 1.0
    shades = np.log1p((np.clip(histogram.values, darkest, brightest) - darkest) / knee)
    return float(histogram.values[shades <= otsu(ValueCounts.of(shades, histogram.counts))][-1])


def _section_body(tissue: Array, is_ct: bool) -> Array:
    """A table is a thin shell or a flat slab. A body is neither, once its lungs are filled."""
    side = max(tissue.shape)
    tissue = _opened(tissue, _SHELL * side)
    if not is_ct:  # in MR, dark tissue breaks the outline
        tissue = ~_opened(~tissue, _GAP * side)
    holes = _holes(tissue)
    solid = tissue | (holes & ~_slabs(holes))
    core = _opened(solid, _TABLE * side)
    core &= ~_slabs(core)
    # Opening shaves off curved edges; this gives them back.
    body = solid & ndimage.maximum_filter(core, _odd(_SHELL * side) + 2)
    return body | _holes(body)


def _odd(size: float) -> int:
    return int(size) // 2 * 2 + 1


def _opened(mask: Array, size: float) -> Array:
    return ndimage.maximum_filter(ndimage.minimum_filter(mask, _odd(size)), _odd(size))


def _holes(mask: Array) -> Array:
    labels, _ = ndimage.label(np.pad(~mask, 1, constant_values=True))
    return labels[1:-1, 1:-1] > 1  # the outside is met first


def _slabs(mask: Array) -> Array:
    """The parts that are long and thin."""
    labels, _ = ndimage.label(mask)
    slabs = np.zeros_like(mask)
    for label, box in enumerate(ndimage.find_objects(labels), 1):
        part = labels[box] == label
        length = max(part.shape)
        thickness = np.count_nonzero(part) / length
        if length > _SLAB_ASPECT * thickness and thickness < _SLAB * max(mask.shape):
            slabs[box] |= part
    return slabs

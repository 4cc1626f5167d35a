import numpy as np
import pytest
from scipy import ndimage
from skimage.morphology import convex_hull_image

from medhisteq.core.kernels import reference
from medhisteq.core.masks import bitmap
from medhisteq.core.masks.bitmap import Bitmap, Parts
from medhisteq.core.masks.hull import convex_hull


@pytest.fixture(params=["active", "reference"], autouse=True)
def either_kernels(request, monkeypatch):
    if request.param == "reference":
        monkeypatch.setattr(bitmap, "kernels", reference)


def planes(rng):
    for columns in (1, 7, 63, 64, 65, 128, 200):
        for share in (0, 0.003, 0.1, 0.55, 0.95, 1):
            yield rng.random((rng.choice([1, 2, 30, 150]), columns)) < share


def test_morphology_is_scipys(rng):
    for plane in planes(rng):
        for radius in (0, 1, 2, 7, 70, 140):
            size, bits = 2 * radius + 1, Bitmap.of(plane)
            grown = ndimage.maximum_filter(plane, size, mode="nearest")
            shrunk = ndimage.minimum_filter(plane, size, mode="nearest")
            assert np.array_equal(bits.dilated(radius).pixels(), grown)
            assert np.array_equal(bits.eroded(radius).packbits(), np.packbits(shrunk, axis=1))


def test_parts_and_holes_are_scipys(rng):
    for plane in planes(rng):
        labels, found = ndimage.label(plane)
        parts, chosen = Parts(Bitmap.of(plane)), rng.random(found) < 0.5
        boxes = [(y.start, y.stop, x.start, x.stop) for y, x in ndimage.find_objects(labels)]
        assert list(zip(parts.top, parts.bottom, parts.left, parts.right, strict=True)) == boxes
        assert np.array_equal(parts.area, np.bincount(labels.ravel())[1:])
        assert np.array_equal(parts.where(chosen).pixels(), np.r_[False, chosen][labels])
        holes = ndimage.binary_fill_holes(plane) & ~plane
        assert np.array_equal(Bitmap.of(plane).holes().pixels(), holes)


def test_the_hull_is_scikit_images(rng):
    for plane in filter(np.any, planes(rng)):
        assert np.array_equal(convex_hull(Bitmap.of(plane)).pixels(), convex_hull_image(plane))


def test_the_compiled_kernels_stay_inside_their_buffers():
    native = pytest.importorskip("medhisteq.core.kernels._native")
    bits, runs = np.zeros((2, 2), np.uint64), np.int32([[2, 0, 5], [-1, 0, 5], [0, 0, 129]])
    native.paint_runs(runs, 2, bits)
    assert not bits.any()
    with pytest.raises(ValueError, match="sizes"):
        native.dilate(bits, 2, 1, bits[:1])
    with pytest.raises(ValueError, match="sizes"):
        native.label_runs(runs, np.zeros(3, np.int64), np.zeros((2, 5), np.int64))

import tracemalloc

import numpy as np
import pytest

from medhisteq import clahe
from medhisteq.core.methods import clahe_tiles


@pytest.mark.parametrize("scope", ["slice", "volume"])
@pytest.mark.parametrize("tiles", [1, 2, 3, 7, 22, 23])
def test_bands_of_tile_rows_change_no_pixel(scope, tiles, rng, monkeypatch):
    image = rng.normal(2000, 300, (4, 23, 90)).astype(np.uint16)
    image[:, 5, 5] = 0
    in_one_band = clahe(image, scope=scope, tiles=tiles)
    monkeypatch.setattr(clahe_tiles, "_BAND_BINS", 1)
    assert np.array_equal(clahe(image, scope=scope, tiles=tiles), in_one_band)


def test_many_tiles_take_little_memory(rng):
    image = rng.integers(4096, size=(256, 256)).astype(np.uint16)
    tracemalloc.start()
    clahe(image, tiles=64)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 64 * 64 * 4096 * 2 / 2  # half of all tiles' tables

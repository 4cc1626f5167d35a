import numpy as np
import pytest
from scipy.ndimage import correlate1d

from medhisteq.core import kernels
from medhisteq.core.kernels import reference

FILTER = np.array([1, 4, 6, 4, 1]) / 16


@pytest.mark.parametrize("seed", range(40))
def test_both_steps_give_the_references_bits(seed):
    rng = np.random.default_rng(seed)
    shape, halved = rng.integers(1, 40, 2), rng.integers(0, 2, 2)
    fine, first = rng.normal(0, 1e4, shape).astype(np.float32), int(rng.integers(shape[0]))
    results = []
    for module in (kernels.active, reference):
        coarse = np.empty((shape + halved) >> halved, np.float32)
        module.pyramid_reduce(fine, coarse)
        module.pyramid_expand(coarse, len(fine), first, part := np.empty_like(fine[first:]))
        results.append((coarse.tobytes(), part.tobytes()))
    assert results[0] == results[1]


def test_they_are_the_binomial_filter(rng):
    fine, coarse = rng.random((21, 30), np.float32), np.empty((11, 15), np.float32)
    kernels.active.pyramid_reduce(fine, coarse)
    smooth = correlate1d(correlate1d(fine, FILTER, 0, mode="nearest"), FILTER, 1, mode="nearest")
    np.testing.assert_allclose(coarse, smooth[::2, ::2], atol=1e-6)
    spread = np.zeros_like(fine)
    spread[::2, ::2] = 4 * coarse
    kernels.active.pyramid_expand(coarse, 21, 0, fine)
    smooth = correlate1d(correlate1d(spread, FILTER, 0), FILTER, 1)
    np.testing.assert_allclose(fine[2:-2, 2:-2], smooth[2:-2, 2:-2], atol=1e-6)

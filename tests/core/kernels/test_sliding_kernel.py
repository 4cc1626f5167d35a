import numpy as np
import pytest

from medhisteq.core.kernels import reference
from medhisteq.core.kernels.clahe_reference import MASS
from medhisteq.core.kernels.sliding_reference import Neighbourhood


@pytest.mark.parametrize("seed", range(60))
def test_the_kernel_equals_its_reference(seed):
    native = pytest.importorskip("medhisteq.core.kernels._native")
    rng = np.random.default_rng(seed)
    rows, columns = map(int, rng.integers(1, 30, 2))
    bins, slope = int(rng.choice([1, 2, 7, 64, 255, 4095])), rng.choice([0, 1, 1.5, 4, 300])
    limit, shift = int(np.ceil(min(slope / bins, 1) * MASS)), int(rng.integers(4)) if slope else 0
    reach = int(rng.integers(rows + 1)), int(rng.integers(columns + 1))
    window = Neighbourhood(rows, columns, *reach, bins, shift)
    positions = (rng.beta(2, 5, (rows, columns)) * 2 * (bins << shift)).astype(np.uint32)
    counted = np.minimum((positions - 1) >> shift, bins)
    counted[rng.random(counted.shape) < rng.choice([0, 0.3, 0.98])] = bins
    first = int(rng.integers(columns))
    ours, expected = np.full((2, rows, columns), 9, np.uint16)
    for module, out in ((native, ours), (reference, expected)):
        module.sliding_map(counted, positions, window, first, columns, limit, -32768, 65535, out)
    assert np.array_equal(ours, expected)

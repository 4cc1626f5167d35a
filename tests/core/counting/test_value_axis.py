import numpy as np
import pytest

from medhisteq.core.counting.value_axis import ValueAxis
from medhisteq.core.counting.value_counts import ValueCounts

TISSUE = np.repeat(np.arange(1025.0), 10)


def axis_with(*added):
    return ValueAxis.of(ValueCounts.of(np.r_[TISSUE, *added]))


def test_gaps_before_outliers_shrink_to_a_1024th_of_the_rest():
    axis = axis_with(-1e30, 9000, 9000.5, 65535)
    values = np.array([-1e30, 0, 7.5, 1024, 9000, 9000.5, 65535, np.inf])
    assert axis(values).tolist() == [-1, 0, 7.5, 1024, 1025, 1025.5, 1026.5, 1026.5]
    assert axis.bounds == (0, 1024)


@pytest.mark.parametrize(
    ("added", "outliers"),
    [
        ([1300], (0, 0)),  # a sparse tail
        ([1450], (0, 1)),
        (np.repeat(np.arange(3000, 3100), 10), (0, 0)),  # another tissue
        ([1200] * 200, (0, 1)),  # a marker
        ([-200] * 5000, (0, 0)),  # a background
        ([-2000] * 50000, (1, 0)),  # padding
    ],
)
def test_what_is_an_outlier(added, outliers):
    assert axis_with(added).outliers == outliers


def test_thinning_keeps_the_border_of_the_outliers():
    rng = np.random.default_rng(0)
    values = np.r_[rng.random(300_000), 50 + rng.random(2000)]
    assert ValueAxis.of(ValueCounts.of(values).thinned()).bounds[1] == values[:300_000].max()

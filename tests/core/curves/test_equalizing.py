"""A target under a clip limit."""

import numpy as np
import pytest
from scipy.stats import truncnorm

from medhisteq.core.counting.counting_pass import Histograms
from medhisteq.core.counting.value_counts import ValueCounts
from medhisteq.core.curves.equalizing import counted_curve
from medhisteq.core.curves.output_range import OutputRange
from medhisteq.core.curves.targets import TargetHistogram
from medhisteq.core.volume.layout import Depth, Layout

RNG = np.random.default_rng(0)
PEAKED = np.r_[RNG.normal(900, 15, 50_000), RNG.uniform(0, 2000, 20_000)].round()
REFERENCE = RNG.triangular(500, 800, 3000, 60_000).round()
TARGETS = {"gaussian": "gaussian", "scan": TargetHistogram(ValueCounts.of(REFERENCE))}


def curve_of(counted, target, limit, bits=12, thinned=False):
    output = OutputRange.of(Layout((1, 1, 1, 1), np.dtype("u2"), Depth(bits)), None)
    histograms = Histograms(counted, counted, ValueCounts.sum([]), thinned=thinned)
    return counted_curve(histograms, output, clip_limit=limit, target=TARGETS.get(target, target))


def test_a_case_worked_by_hand():
    # Matching gives 100, 110, 190, 200: rises of 10, 80 and 10, of which the limit allows 50.
    # The 30 that are clipped go in equal parts to the two bins, which have equal room.
    target = TargetHistogram(ValueCounts.of(np.array([100.0, 110, 190, 200])))
    curve = curve_of(ValueCounts.of(np.arange(4.0)), target, 1.5)
    assert curve.outputs.tolist() == [100, 125, 175, 200]


@pytest.mark.parametrize("target", TARGETS)
@pytest.mark.parametrize("limit", [1, 1.5, 4])
@pytest.mark.parametrize("thinned", [False, True])
def test_the_limit_holds_and_the_ends_stay(target, limit, thinned):
    counted = ValueCounts.of(PEAKED)
    free = curve_of(counted, target, None).outputs
    limited = curve_of(counted, target, limit, thinned=thinned)(counted.values)
    allowed = limit * np.ptp(free) * counted.values / np.ptp(PEAKED)

    def excess(outputs):
        """The most by which any stretch of the curve rises more than is allowed."""
        return (outputs - allowed - np.minimum.accumulate(outputs - allowed)).max()

    assert excess(limited) <= 1.5 < excess(free)
    assert (np.diff(limited) >= 0).all()
    assert limited[[0, -1]].tolist() == free[[0, -1]].tolist()


@pytest.mark.parametrize("bits", [8, 12])
def test_a_limit_that_never_binds_gives_the_target(bits):
    counted = ValueCounts.of(PEAKED)
    below = counted.counts.cumsum() - counted.counts[0]
    normal = (truncnorm.ppf(below / below[-1], -3, 3) + 3) / 6 * (2**bits - 1)
    assert np.abs(curve_of(counted, "gaussian", 1e6, bits).outputs - normal).max() < 0.6
    matched = curve_of(counted, "scan", None, bits).outputs
    assert np.abs(curve_of(counted, "scan", 1e6, bits).outputs - matched).max() <= 1


def test_a_hot_pixel_in_the_reference_sets_no_range():
    hot = TargetHistogram(ValueCounts.of(np.r_[REFERENCE, 60_000]))
    clean, other = (curve_of(ValueCounts.of(PEAKED), one, 2, 16).outputs for one in ("scan", hot))
    assert np.abs(clean - other).max() <= 2


def test_a_flat_reference_gives_a_flat_curve():
    flat = TargetHistogram(ValueCounts.of(np.full(9, 7.0)))
    assert set(curve_of(ValueCounts.of(PEAKED), flat, 2).outputs) == {7}


@pytest.mark.parametrize("target", ["uniform", *TARGETS])
def test_parts_give_the_curve_of_the_whole(target):
    whole = ValueCounts.of(np.r_[np.random.default_rng(1).gamma(2, 50, 150_000), 1e6])
    spooled = ValueCounts.joined(
        whole.where(slice(i, i + 50_000)) for i in range(0, 150_001, 50_000)
    )
    assert spooled.spooled
    assert np.array_equal(*(curve_of(one, target, 2)(whole.values) for one in (whole, spooled)))

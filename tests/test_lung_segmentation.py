"""The logic of the lung benchmark, which needs neither PyTorch nor the public chests."""

import numpy as np
import pytest

from tests.benchmarks import lung_segmentation as benchmark
from tests.benchmarks.lung_segmentation import Case


def test_a_source_is_a_country(tmp_path):
    table = tmp_path / "cases.csv"
    table.write_text('name,patient,location\n00,1,"Barcelona, Spain "\n01,2,\n02,3,Spain\n')
    assert benchmark.read_cases(table) == [("00", "1", "Spain"), ("02", "3", "Spain")]


def test_a_patient_seen_in_two_countries_is_not_on_both_sides():
    cases = [Case("a", "1", "Spain"), Case("b", "1", "Italy"), Case("c", "2", "Italy")]
    training, testing = benchmark.split(cases, "Spain")
    assert (training.tolist(), testing.tolist()) == ([True, False, False], [False, False, True])


def test_dice_by_hand():
    lungs = np.array([[1, 1, 1], [0, 0, 0]], bool)
    found = np.array([lungs, ~lungs, np.zeros_like(lungs), [[1, 0, 0], [1, 0, 0]]], bool)
    assert benchmark.dice(found, lungs).tolist() == [1, 0, 0, 2 * 1 / (2 + 3)]


def test_patients_and_sources_each_count_once():
    cases = [Case(name, patient, "") for name, patient in zip("abcd", "1123", strict=True)]
    scores = np.array([[[0.2, 0.4, 0.9, np.nan]], [[np.nan, np.nan, np.nan, 1]]])
    assert benchmark.mean(benchmark.by_patient(scores, cases)) == pytest.approx((0.6 + 1) / 2)


def test_more_networks_do_not_narrow_the_spread_of_patients():
    scores = np.broadcast_to(np.arange(100) % 2, (3, 3, 100))
    # A share of 0.5 among 100 has a standard error of 0.05.
    assert benchmark.interval(scores) == pytest.approx((0.5, 0.402, 0.598), abs=0.011)


def test_more_patients_do_not_narrow_the_spread_of_seeds():
    scores = np.broadcast_to([[0.0], [1.0]], (1, 2, 100))
    assert benchmark.interval(scores) == (0.5, 0, 1)


def test_differences_are_paired():
    scores = np.random.default_rng(0).uniform(0.2, 0.8, (8, 3, 3, 40))
    methods = np.stack([scores + 0.01 * step for step in range(6)])
    rows = {name: cells for name, *cells in benchmark.table(methods)}
    assert rows["minus min-max"][1:] == [f"+{n}.0 (+{n}.0 to +{n}.0)" for n in range(1, 6)]


def test_an_image_at_its_own_band_energies_is_its_own_shifted_and_scaled_self():
    image = np.random.default_rng(0).random((96, 96)).cumsum(0)
    body = image > 5
    bands, energies = benchmark.unit_bands(image, body)
    assert [band[body].std() for band in bands] == pytest.approx([1] * 6)
    restored = benchmark.with_energies(np.array(bands), np.array(energies)) * energies[-1]
    np.testing.assert_allclose(restored, image - image[body].mean(), atol=1e-9)

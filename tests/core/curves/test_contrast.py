"""Windows, targets and lighting correction."""

import nibabel
import numpy as np
import pytest
from scipy import stats
from skimage.exposure import match_histograms

from medhisteq import InputError, equalize, equalize_path, read
from tests.builders import image, nifti, noise, stored
from tests.helpers import CT, NIFTI, by_sorting, cli, pixels_in


def test_a_window_counts_only_its_values(out):
    cli("equalize", CT, out, "--window", "-600,1500")
    hounsfield = pixels_in(CT).astype(int) - 1024
    assert np.array_equal(pixels_in(out), by_sorting(hounsfield, 0, 4095, hounsfield <= 150))
    inside = (hounsfield >= 0) & (hounsfield <= 80)
    assert np.array_equal(
        equalize(read(CT), window="brain").pixels, by_sorting(hounsfield, 0, 4095, inside)
    )


def test_an_empty_window_splits_the_image():
    with pytest.warns(UserWarning, match="clips nearly all"):
        assert equalize(np.array([1, 200], np.uint8), window=(100, 10)).tolist() == [0, 255]


def test_presets_need_hounsfield_units(out):
    equalize_path(NIFTI, out / "a.nii", window="lung")
    for other in (
        image(noise(), modality="MR"),
        equalize(image(noise())),
        noise(),
        nibabel.load(out / "a.nii"),
    ):
        with pytest.raises(InputError, match="LEVEL,WIDTH"):
            equalize(other, window="lung")


def test_gaussian_target_follows_a_normal_cdf():
    result = equalize(noise((300, 300), high=65536), target="gaussian") / 65535
    assert stats.kstest(result.ravel(), stats.norm(0.5, 1 / 6).cdf).statistic < 0.002


def test_matching_agrees_with_scikit_image(tmp_path):
    source, reference = noise((30, 30, 4)), 4095 - noise((20, 25, 3), high=3000, seed=1)
    expected = match_histograms(source, reference)
    assert np.abs(equalize(source, target=reference) - expected).max() <= 0.501
    equalize_path(
        nifti(tmp_path / "a.nii", source),
        tmp_path / "b.nii",
        target=nifti(tmp_path / "r.nii", reference),
    )
    assert np.abs(stored(tmp_path / "b.nii") - expected).max() <= 0.501


def test_matching_a_scan_to_itself_changes_nothing():
    assert np.array_equal(equalize(read(CT), target=CT).pixels, pixels_in(CT))


def test_a_reference_that_does_not_fit_is_stretched():
    assert equalize(
        np.array([1, 2, 3], np.uint8), target=np.array([1000, 1200, 2000])
    ).tolist() == [0, 51, 255]


@pytest.mark.parametrize("flatten", ["linear", "quadratic"])
@pytest.mark.parametrize("scope", ["volume", "slice"])
def test_a_known_gradient_is_removed(flatten, scope):
    y, x = np.mgrid[0:1:200j, 0:1:240j]
    gradient = 3000 * x + 1000 * y + (flatten == "quadratic") * (2000 * x * x - 1500 * x * y)
    texture = np.indices(x.shape).sum(0) % 2 * 1000
    lit = np.rint([texture + gradient] * 2).astype(np.uint16)
    lit[:, :20, :20] = 30000  # a marker, left out of the fit
    counted = lit < 30000
    # A clip limit of 1 is a linear stretch, so what is left of the gradient can be read off.
    result = equalize(lit, flatten=flatten, scope=scope, clip_limit=1, mask=counted) / 65535 * 1000
    assert np.abs(result - texture)[counted].max() < 0.001 * np.ptp(gradient)

"""What must not change a picture, under any method: outliers, and the type that stores it."""

import nibabel
import numpy as np
import pytest

from medhisteq import equalize, fit, read
from tests.builders import series

SHAPE = (4, 96, 96)
MASK = np.broadcast_to(np.hypot(*(np.indices(SHAPE[1:]) - 48)) < 40, SHAPE)
METHODS = {
    "global": {},
    "slices": {"scope": "slice"},
    "clip limit": {"clip_limit": 3},
    "linear": {"clip_limit": 1},
    "gaussian": {"target": "gaussian"},
    "reference": {"target": np.arange(65536, dtype=np.uint16).reshape(256, 256)},
    "clahe": {"method": "clahe", "tiles": 4},
    "clahe 3D": {"method": "clahe", "scope": "volume", "tiles": 2},
    "flatten": {"flatten": "linear"},
    "flatten clahe": {"flatten": "quadratic", "method": "clahe", "tiles": 4},
    "flatten mask gaussian": {"flatten": "linear", "mask": MASK, "target": "gaussian"},
    "fit": {"fit": {}},
    "fit clip limit": {"fit": {"clip_limit": 2}},
}
LIMITED = [name for name in METHODS if name == "linear" or "cl" in name]
each_method = pytest.mark.parametrize("method", METHODS)
each_seed = pytest.mark.parametrize("seed", range(3))


def scan(seed):
    """Two tissues on a ramp, in 8 to 12 bits."""
    rng = np.random.default_rng(seed)
    _, y, x = np.indices(SHAPE) / 96
    tissue = 0.15 + 0.4 * x + 0.3 * np.sin(7 * y) ** 2 + rng.normal(0, 0.07, SHAPE)
    return np.rint(tissue.clip(0.02, 1) * (4095, 255, 1500)[seed]).astype(np.int32)


def shares(image, method):
    options = METHODS[method]
    if "fit" in options:
        options = {"lut": fit([image], out_bits=16, **options["fit"])}
    return equalize(image, out_bits=16, **options) / 65535


@each_method
@each_seed
@pytest.mark.parametrize(
    ("where", "values"),
    [
        (np.s_[:, 5, 5], 65535),
        (np.s_[:, 48, 40:44], [20000, 30000, 50000, 65535]),
        (np.s_[:, 30, 20:70], np.linspace(4500, 65535, 50).round()),
        (np.s_[:, 40:44, 40:48], 8000),
        (np.s_[:, 50, 50], 3e38),
    ],
    ids=["hot pixel", "hot pixels", "scattered", "marker", "huge float"],
)
def test_bright_outliers_move_the_rest_by_under_a_hundredth(method, seed, where, values):
    clean = scan(seed).astype(np.float32)
    spoiled = clean.copy()
    spoiled[where] = values
    moved = abs(shares(spoiled, method) - shares(clean, method))
    assert moved[spoiled == clean].mean() < 0.01


@each_method
@each_seed
@pytest.mark.parametrize("padding", [-2000, -32768])
def test_undeclared_padding_acts_as_declared_padding(method, seed, padding):
    declared, undeclared = np.where(MASK, scan(seed), np.nan), np.where(MASK, scan(seed), padding)
    moved = abs(shares(undeclared, method) - shares(declared, method))
    assert moved[MASK].mean() < 0.01


@pytest.mark.parametrize("method", LIMITED)
@each_seed
def test_dark_outliers_leave_a_flat_background_uncounted(method, seed):
    clean = np.where(MASK, scan(seed), 0)
    spoiled = clean.copy()
    spoiled[:, 48, 40:43] = -30000, -20000, -9000
    assert abs(shares(spoiled, method) - shares(clean, method)).mean() < 0.01


@pytest.mark.parametrize("method", LIMITED)
@pytest.mark.parametrize("fraction", [0, 1])
def test_a_bright_lesion_keeps_its_greys(method, fraction):
    image = np.tile(scan(0), (2, 1, 1)) + fraction * np.random.default_rng(0).random((8, 96, 96))
    lesion = np.s_[1, 40:46, 40:46]
    image[lesion] = 20000 + 25 * np.arange(36).reshape(6, 6)
    result = shares(image, method)
    assert len(np.unique(result[lesion])) >= 35
    assert result[lesion].min() > 0.97


@each_method
@each_seed
def test_whole_floats_give_what_their_integers_give(method, seed):
    expected = shares(scan(seed).astype(np.int16), method)
    for dtype in (np.float32, np.float64, np.int32):
        np.testing.assert_array_equal(shares(scan(seed).astype(dtype), method), expected)


@pytest.fixture(scope="module")
def long_tailed():
    image = np.random.default_rng(0).gamma(1, 100, (3, 600, 600))
    assert len(np.unique(image)) > 1 << 20
    return image


def test_clip_limit_1_is_linear_for_many_floats(long_tailed):
    linear = (long_tailed - long_tailed.min()) / np.ptp(long_tailed)
    fitted = fit([long_tailed], clip_limit=1)
    assert abs(equalize(long_tailed, clip_limit=1) - linear).max() < 3 / 65535
    assert abs(equalize(long_tailed, lut=fitted) / 65535 - linear).max() < 3 / 65535


def test_the_clip_limit_bounds_the_slope_for_many_floats(long_tailed):
    order = long_tailed.argsort(axis=None)
    values, outputs = long_tailed.flat[order], equalize(long_tailed, clip_limit=3).flat[order]
    assert (np.diff(outputs) >= 0).all()
    assert (np.diff(outputs) <= 3 * np.diff(values) / np.ptp(values) + 3 / 65535).all()


@pytest.mark.parametrize("slope", [0.1, 0.7, 0.003])
@pytest.mark.parametrize("intercept", [0, -102.4])
def test_a_fitted_lut_treats_dicom_and_nifti_alike(slope, intercept, tmp_path):
    stored = scan(0).astype(np.int16)
    series(tmp_path / "dicom", stored, RescaleSlope=slope, RescaleIntercept=intercept)
    image = nibabel.Nifti1Image(stored.T, np.eye(4))
    image.header.set_slope_inter(slope, intercept)
    image.to_filename(tmp_path / "a.nii")
    paths = tmp_path / "dicom", tmp_path / "a.nii"
    for cohort in (paths[:1], paths[1:], paths):
        lut = fit(cohort, modality="CT")
        one, other = (equalize(read(path), lut=lut, modality="CT").pixels for path in paths)
        np.testing.assert_array_equal(one, other)

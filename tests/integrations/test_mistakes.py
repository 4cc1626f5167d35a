"""Every transform takes every option, and warns of the samples that it would spoil."""

import warnings

import numpy as np
import pytest

from medhisteq import MedHistEqWarning, equalize, fit
from tests.builders import noise, stored
from tests.helpers import NIFTI

torch = pytest.importorskip("torch")
pytest.importorskip("monai")
pytest.importorskip("torchio")

from medhisteq.integrations import monai as for_monai  # noqa: E402
from medhisteq.integrations import torch as for_torch  # noqa: E402
from medhisteq.integrations import torchio as for_torchio  # noqa: E402

pytestmark = pytest.mark.filterwarnings("error::medhisteq.MedHistEqWarning")

CT = stored(NIFTI).T[::4, ::2, ::2].astype(np.float32)
MR = np.where(CT > -900, CT + 1000, 0)


def by_each(volume, chance, **options):
    """What the fixed and the random transforms give, as (slices, rows, columns)."""
    last = torch.from_numpy(volume.T.copy())[None]
    fixed = options | {"strength": float(chance)}
    for result in (
        for_monai.Equalize(**fixed)(last),
        for_monai.Equalized("a", **fixed)({"a": last})["a"],
        for_monai.RandEqualize(prob=chance, **options)(last),
        for_monai.RandEqualized("a", prob=chance, **options)({"a": last})["a"],
        for_torchio.Equalize(**fixed)(last),
        for_torchio.RandomEqualize(p=chance, **options)(last),
    ):
        yield result[0].numpy().T
    yield for_torch.Equalize(spatial_dims=3, **fixed)(torch.from_numpy(volume)).numpy()
    yield for_torch.RandomEqualize(chance, spatial_dims=3, **options)(
        torch.from_numpy(volume)
    ).numpy()


def codes(call):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        call()
    return [one.message.code for one in caught if one.category is MedHistEqWarning]


@pytest.mark.parametrize(
    ("volume", "options", "stretch"),
    [
        (MR, {"method": "multiscale"}, {"scope": "slice"}),
        (MR, {"preset": "auto"}, {"window": "0%..99.9%"}),
        (CT, {"preset": "auto"}, {"window": "-950..2000"}),
        (MR, {"mask": "nonzero"}, {"mask": "nonzero"}),
        (CT, {"mask": "auto", "background": "black"}, {"mask": "auto", "background": "black"}),
    ],
)
def test_every_transform_takes_the_option(volume, options, stretch):
    for chance, same in ((1, options), (0, {"method": "linear", **stretch})):
        expected = equalize(volume, out_bits=16, **same)
        for result in by_each(volume, chance, **options):
            assert np.array_equal(np.rint(result * 65535.0), expected)


@pytest.mark.parametrize("chance", [0, 1])
@pytest.mark.parametrize("options", [{"mask": "nonzero"}, {"preset": "auto"}])
def test_a_patch_beside_the_body_stops_no_training(options, chance):
    for result in by_each(np.zeros((1, 16, 16), np.float32), chance, **options):
        assert result.min() == result.max()


def test_drawn_options_combine_with_the_preset():
    transform = for_monai.RandEqualize(prob=1, preset="auto", clip_limit=(1, 4))
    result = transform(CT.T[None])[0].numpy().T
    expected = equalize(CT, out_bits=16, preset="auto", **transform.drawn)
    assert np.array_equal(np.rint(result * 65535.0), expected)


@pytest.mark.parametrize("options", [{"window": "lung"}, {"window": "-175..250"}, {"lut": None}])
def test_hounsfield_options_warn_of_scaled_values(options):
    transform = for_monai.Equalize(**{"lut": fit(NIFTI)} if "lut" in options else options)
    unit = (CT - CT.min()) / np.ptp(CT)
    for scaled in (unit, 2 * unit - 1, (CT - CT.mean()) / CT.std(), 255 * unit):
        assert "values-already-scaled" in codes(lambda: transform(scaled.T[None]))  # noqa: B023
    for patch in (CT, noise((6, 8, 8), 20, 60, np.float32), np.zeros((6, 8, 8), np.float32)):
        assert "values-already-scaled" not in codes(lambda: transform(patch.T[None]))  # noqa: B023


@pytest.mark.parametrize("shape", [(20, 24, 3), (20, 24, 1), (2, 20, 24, 3)])
def test_channels_last_warns(shape):
    picture = torch.from_numpy(noise(shape, dtype=np.int16))
    assert set(codes(lambda: for_torch.Equalize()(picture))) == {"channels-look-last"}
    assert not codes(lambda: for_torch.Equalize()(picture.movedim(-1, -3)))
    # For MONAI, four axes are a volume of three slices.
    assert bool(codes(lambda: for_monai.Equalize()(picture))) == (len(shape) == 3)

"""Random contrast: first what all frameworks share, then each one's own rules."""

import math
import pickle

import numpy as np
import pytest

from medhisteq import SettingsError, fit
from medhisteq.integrations.ranges import Ranges
from tests.builders import stored
from tests.helpers import NIFTI, by_sorting

torch = pytest.importorskip("torch")
monai = pytest.importorskip("monai")
torchio = pytest.importorskip("torchio")

from medhisteq.integrations import monai as for_monai  # noqa: E402
from medhisteq.integrations import torch as for_torch  # noqa: E402
from medhisteq.integrations import torchio as for_torchio  # noqa: E402

SCAN = np.random.default_rng(0).triangular(-500, -400, 900, (1, 24, 20, 3)).astype(np.int16)
CHEST = stored(NIFTI)[None, ::2, ::2, 10:13].copy()
STRETCH = (SCAN - SCAN.min()) / np.ptp(SCAN)
RANGES = {"method": "clahe", "clip_limit": (1, 4), "radius": (2, 6), "strength": (0.3, 1)}
STEP = 1 / 65535


def by_monai(p, scan, **options):
    return for_monai.RandEqualize(p, **options)(scan).numpy()


def by_monai_keys(p, scan, **options):
    return for_monai.RandEqualized("a", prob=p, **options)({"a": scan})["a"].numpy()


def by_torchio(p, scan, **options):
    return for_torchio.RandomEqualize(p=p, **options)(torch.from_numpy(scan)).numpy()


def by_torch(p, scan, **options):
    module = for_torch.RandomEqualize(p, spatial_dims=3, **options)
    return module(torch.from_numpy(scan.transpose(0, 3, 2, 1))).numpy().transpose(0, 3, 2, 1)


each_framework = pytest.mark.parametrize("run", [by_monai, by_monai_keys, by_torchio, by_torch])


@each_framework
@pytest.mark.parametrize(("p", "strength"), [(0, 1), (1, 0), (1, 0.25), (1, 1)])
def test_strength_blends_the_stretch_with_the_ranks(run, p, strength):
    expected = STRETCH + p * strength * (by_sorting(SCAN, 0, 65535) * STEP - STRETCH)
    np.testing.assert_allclose(run(p, SCAN, strength=strength), expected, atol=STEP)


@each_framework
@pytest.mark.parametrize(
    "options",
    [
        RANGES,
        {"window": "lung+bone", "mask": "auto", "axis": 2},
        {"window": "1%..99%", "mask": "auto", "clip_limit": [2, 3]},
        {"method": "clahe", "scope": "volume", "tiles": 2, "flatten": "linear"},
        {"target": "gaussian"},
        {"target": SCAN + 1000},
        {"lut": fit(CHEST)},
        {"lut": fit(CHEST, target=SCAN + 1000)},
        {"preset": "mimic-cxr"},
    ],
)
@pytest.mark.filterwarnings("ignore:.*mask")
def test_a_no_has_the_type_shape_and_range_of_a_yes(run, options):
    no, yes = (run(p, CHEST, **options) for p in (0, 1))
    assert (no.dtype, no.shape) == (yes.dtype, yes.shape)
    assert no.dtype == np.float32
    assert 0 <= min(no.min(), yes.min()) <= max(no.max(), yes.max()) <= 1
    np.testing.assert_allclose([no.min(), no.max()], [yes.min(), yes.max()], atol=0.01)
    assert not np.array_equal(no, yes)


@each_framework
def test_a_no_keeps_the_window_the_scope_and_the_cohort(run):
    windowed = np.clip((SCAN + 100) / 400, 0, 1)
    np.testing.assert_allclose(run(0, SCAN, window="-100..300"), windowed, atol=STEP)
    cohort = fit(np.arange(-100, 301, dtype=np.int16))
    np.testing.assert_allclose(run(0, SCAN, lut=cohort), windowed, atol=STEP)
    each = (SCAN - SCAN.min((1, 2))) / np.ptp(SCAN, (1, 2))
    np.testing.assert_allclose(run(0, SCAN, method="clahe"), each, atol=STEP)


@each_framework
@pytest.mark.parametrize("p", [0, 1])
def test_nan_stays_and_the_input_is_not_changed(run, p):
    scan = np.where(SCAN > 700, np.nan, SCAN * 0.37).astype(np.float32)
    before = scan.copy()
    assert np.array_equal(np.isnan(run(p, scan, **RANGES)), SCAN > 700)
    np.testing.assert_array_equal(scan, before)


@each_framework
@pytest.mark.parametrize(
    ("p", "options", "message"),
    [
        (1.5, {}, "from 0 to 1"),
        (1, {"strength": (0, 2)}, "from 0 to 1"),
        (1, {"clip_limit": (0.5, 2)}, "1 or more"),
        (1, {"clip_limit": (4, 1)}, "lower first"),
        (1, {"clip_limit": (1, math.inf)}, "finite"),
        (1, {"clip_limit": (1, 2, 3)}, "a lowest and a highest"),
        (1, {"radius": (2, "5mm")}, "both in mm"),
        (1, {"radius": (2, 3.5)}, "whole number"),
        (1, {"radius": (2, 3), "tiles": 4}, "cannot be combined"),
        (1, {"radius": (2, 3), "method": "global"}, "needs method='clahe'"),
        (1, {"method": "linear"}, "nothing to draw"),
        (1, {"gamma": 2}, "no option 'gamma'"),
    ],
)
def test_bad_options_are_refused_before_any_image(run, p, options, message):
    with pytest.raises(SettingsError, match=message):
        run(p, None, **options)


def test_draws_are_even_and_reach_both_ends():
    ranges = Ranges({"clip_limit": (1, 5), "radius": (2, 5), "strength": 0.5})
    draws = [ranges.draw(lambda at=at: at, True) for at in np.arange(8) / 8]
    assert [draw["radius"] for draw in draws] == [2, 2, 3, 3, 4, 4, 5, 5]
    assert [draw["clip_limit"] for draw in draws] == [1, 1.5, 2, 2.5, 3, 3.5, 4, 4.5]
    assert {draw["strength"] for draw in draws} == {0.5}
    assert Ranges({"radius": ("5mm", "20mm")}).draw(lambda: 0.5, True) == {"radius": "12.5mm"}


@each_framework
def test_the_probability_is_kept(run):
    torch.manual_seed(0)
    monai.transforms.Randomizable.R.seed(0)
    noes = sum(np.allclose(run(0.25, SCAN), STRETCH, atol=STEP) for _ in range(100))
    assert 62 <= noes <= 88  # three standard deviations


class Samples(torch.utils.data.Dataset):
    def __init__(self, transform):
        self.transform = transform

    def __len__(self):
        return 4

    def __getitem__(self, index):
        return {"a": self.transform(torch.from_numpy(SCAN))}


def subject():
    return torchio.Subject(
        a=torchio.ScalarImage(tensor=SCAN),
        b=torchio.ScalarImage(tensor=SCAN),
        label=torchio.LabelMap(tensor=SCAN > 0),
    )


def loader(framework):
    """Four equal samples, under a transform that has been pickled as for spawned workers."""
    kind = torch.utils.data.DataLoader
    if framework == "monai":
        steps = monai.transforms.Compose([for_monai.RandEqualized("a", prob=1, **RANGES)])
        dataset, kind = monai.data.Dataset([{"a": SCAN}] * 4, steps), monai.data.DataLoader
    elif framework == "torchio":
        dataset = torchio.SubjectsDataset([subject()] * 4, for_torchio.RandomEqualize(**RANGES))
    else:
        dataset = Samples(for_torch.RandomEqualize(1, spatial_dims=3, **RANGES))
    return kind(pickle.loads(pickle.dumps(dataset)), num_workers=2, collate_fn=list)


@pytest.mark.parametrize("framework", ["monai", "torchio", "torch"])
def test_workers_and_epochs_differ_and_a_seed_repeats_them(framework):
    def two_epochs():
        torch.manual_seed(3)
        batches = loader(framework)
        return [sample["a"].numpy().tobytes() for _ in range(2) for (sample,) in batches]

    first = two_epochs()
    assert len(set(first)) == 8
    assert two_epochs() == first


def test_monai_shares_a_draw_between_keys_and_follows_its_seed():
    transform = for_monai.RandEqualized(["a", "b", "absent"], "mask", True, prob=1, **RANGES)
    sample = {"a": SCAN, "b": SCAN, "mask": SCAN < 300}
    first = transform.set_random_state(5)(sample)
    assert torch.equal(first["a"], first["b"])
    fixed = for_monai.Equalize(method="clahe", **transform.drawn)
    assert torch.equal(first["a"], fixed(SCAN, SCAN < 300))
    assert not torch.equal(first["a"], transform(sample)["a"])
    assert torch.equal(first["a"], transform.set_random_state(5)(sample)["a"])


def test_monai_repeats_a_draw_on_request():
    transform = for_monai.RandEqualize(1, **RANGES)
    with pytest.raises(SettingsError, match="call randomize"):
        transform(SCAN, randomize=False)
    assert torch.equal(transform(SCAN), transform(SCAN, randomize=False))


def test_monai_caches_only_what_comes_before_the_draw(tmp_path):
    steps = [for_monai.Equalized("a"), for_monai.RandEqualized("a", prob=1, **RANGES)]
    for dataset in (
        monai.data.CacheDataset([{"a": SCAN}], steps, progress=False),
        monai.data.PersistentDataset([{"a": SCAN}], steps, tmp_path),
    ):
        assert len({dataset[0]["a"].numpy().tobytes() for _ in range(3)}) == 3


@pytest.mark.parametrize("prob", [0, 1])
def test_monai_can_still_invert_the_steps_around_it(prob):
    steps = monai.transforms.Compose([monai.transforms.Flip(0), for_monai.RandEqualize(prob)])
    result = steps.inverse(steps(monai.data.MetaTensor(SCAN, meta={"name": "a"})))
    assert np.array_equal(result, by_monai(prob, SCAN))
    assert result.meta["name"] == "a"


def test_millimetres_come_from_a_pictures_affine():
    picture = monai.data.MetaTensor(SCAN[..., 0], affine=torch.diag(torch.tensor([0.5, 0.5, 1])))
    in_mm, in_pixels = (by_monai(1, picture, radius=radius) for radius in ("2mm", 4))
    assert np.array_equal(in_mm, in_pixels)


@pytest.mark.parametrize("p", [0, 1])
def test_torchio_records_the_draw_that_its_images_share(p):
    result = for_torchio.RandomEqualize("label", p=p, **RANGES)(subject())
    assert torch.equal(result.a.data, result.b.data)
    assert np.array_equal(result.label.numpy(), SCAN > 0)
    assert [type(step) for step in result.history] == [for_torchio.Equalize]
    assert torch.equal(result.get_composed_history()(subject()).a.data, result.a.data)
    assert "a" in result.apply_inverse_transform(warn=False)


def test_torchio_arguments_work_as_usual():
    transform = for_torchio.RandomEqualize(p=0.5, include=["a"], keep={"a": "raw"}, **RANGES)
    result = transform(subject())
    assert result.a.data.dtype == torch.float32
    for kept in (result.b, result.raw, result.get_composed_history()(subject()).b):
        assert np.array_equal(kept.numpy(), SCAN)
    assert transform.to_hydra_config()["p"] == 0.5
    assert "clip_limit=(1, 4)" in repr(transform)

import nibabel
import numpy as np
import pytest

from medhisteq import InputError, equalize, fit
from tests.builders import image, nifti, noise, save, stored
from tests.helpers import CT, NIFTI, by_sorting

torch = pytest.importorskip("torch")
monai = pytest.importorskip("monai")
torchio = pytest.importorskip("torchio")

from medhisteq.integrations import monai as for_monai  # noqa: E402
from medhisteq.integrations import torchio as for_torchio  # noqa: E402

HOUNSFIELD = stored(NIFTI)
BODY = (HOUNSFIELD > -900).astype(np.uint8)


@pytest.fixture
def label(tmp_path):
    return nifti(tmp_path / "label.nii", BODY, nibabel.load(NIFTI).affine)


def loaded(dataset, start):
    return list(
        torch.utils.data.DataLoader(
            dataset, num_workers=2, multiprocessing_context=start, collate_fn=list
        )
    )


@pytest.mark.parametrize("start", ["fork", "spawn"])
def test_monai_under_a_data_loader(start, label):
    keys = ["image", "label"]
    steps = monai.transforms.Compose(
        [
            monai.transforms.LoadImaged(keys, ensure_channel_first=True),
            for_monai.Equalized("image", mask_key="label"),
        ]
    )
    dataset = monai.data.Dataset([{"image": NIFTI, "label": label}] * 2, steps)
    for (sample,) in [[dataset[0]], *loaded(dataset, start)]:
        assert sample["image"].dtype == torch.float32
        assert np.array_equal(
            np.rint(sample["image"][0].numpy() * 65535), by_sorting(HOUNSFIELD, 0, 65535, BODY > 0)
        )
        assert np.array_equal(sample["image"].affine, nibabel.load(NIFTI).affine)
        assert sample["image"].meta["filename_or_obj"] == str(NIFTI)
        assert np.array_equal(sample["label"][0], BODY)


@pytest.mark.parametrize("start", ["fork", "spawn"])
def test_torchio_under_a_data_loader(start, label):
    subject = torchio.Subject(ct=torchio.ScalarImage(NIFTI), body=torchio.LabelMap(label))
    steps = torchio.Compose([for_torchio.Equalize(masking_method="body", scope="volume")])
    for (sample,) in loaded(torchio.SubjectsDataset([subject] * 2, steps), start):
        assert sample.ct.data.dtype == torch.float32
        assert np.array_equal(
            np.rint(sample.ct.numpy()[0] * 65535), by_sorting(HOUNSFIELD, 0, 65535, BODY > 0)
        )
        assert np.array_equal(sample.body.numpy()[0], BODY)


@pytest.mark.parametrize(
    "options",
    [
        {"scope": "slice"},
        {"method": "clahe", "tiles": (2, 5)},
        {"method": "clahe", "scope": "volume"},
        {"window": "lung", "mask": "auto"},
        {"lut": fit(CT)},
    ],
)
def test_both_give_what_the_nifti_file_gives(options):
    expected = equalize(
        nibabel.load(NIFTI), **options | ({} if "lut" in options else {"out_bits": 16})
    ).get_fdata()
    expected /= 4095 if "lut" in options else 65535
    by_monai = for_monai.Equalize(**options)(
        monai.transforms.LoadImage(ensure_channel_first=True)(NIFTI)
    )
    by_torchio = for_torchio.Equalize(**options)(torchio.ScalarImage(NIFTI))
    for result in (by_monai.numpy(), by_torchio.numpy()):
        np.testing.assert_allclose(result[0], expected, atol=1e-6)


def test_channels_are_equalized_apart_and_nan_stays(rng):
    channels = rng.normal(size=(2, 9, 8)) * [[[1]], [[100]]]
    channels[0, 0, 0] = np.nan
    result = for_monai.Equalize()(channels).numpy()
    for own, got in zip(channels, result, strict=True):
        np.testing.assert_allclose(got, equalize(own), atol=1e-6)
    with pytest.raises(InputError, match="channel axis"):
        for_monai.Equalize()(channels[0])


def test_torchio_history_can_be_replayed():
    subject = torchio.Subject(ct=torchio.ScalarImage(NIFTI))
    result = for_torchio.Equalize(window="lung")(subject)
    assert torch.equal(result.get_composed_history()(subject).ct.data, result.ct.data)
    assert "ct" in result.apply_inverse_transform(warn=False)


def test_monochrome1_is_mirrored_once_whoever_reads_it(tmp_path):
    path = save(
        image(4095 - noise(), modality="CR", bits=12, photometric="MONOCHROME1"), tmp_path / "a.dcm"
    )
    expected = by_sorting(noise(), 0, 65535).T
    load = monai.transforms.LoadImage(
        reader="PydicomReader", prune_metadata=False, ensure_channel_first=True
    )
    by_monai = for_monai.Equalize(polarity="displayed")(load(path))
    by_torchio = for_torchio.Equalize(polarity="displayed")(torchio.ScalarImage(path)).data
    for result in (by_monai, by_torchio):
        assert np.array_equal(np.rint(65535 * result.numpy().squeeze()), expected)
    with pytest.warns(UserWarning, match="inverts such files"):
        for_torchio.Equalize(lut=fit(path))

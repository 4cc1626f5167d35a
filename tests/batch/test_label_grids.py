"""Cropped and resized files, and the label maps that follow them."""

import cv2
import numpy as np
import pytest
import tifffile
from PIL import Image

from medhisteq import SettingsError, equalize_path, read
from test_data.generate import chest
from tests.builders import image, nifti, noise, save


def disc(centre, shape=(120, 160)):
    """A CT slice with a body, a bright square in it, and the square's label map."""
    rows, columns = np.indices(shape)
    ct = np.where(np.hypot(rows - centre[0], columns - centre[1]) < 36, noise(shape, 0, 80), -1e3)
    labels = np.zeros(shape, np.uint8)
    labels[centre[0] - 16 : centre[0], centre[1] : centre[1] + 20] = 3
    return np.where(labels, 900, ct).astype(np.int16), labels


def write_pair(source, centre):
    ct, labels = disc(centre)
    save(image(ct, RescaleIntercept=0), source / "images/case1.dcm")
    (source / "masks").mkdir(exist_ok=True)
    Image.fromarray(labels).save(source / "masks/case1.png")


def overlap(out):
    bright = read(out / "images/case1.png").pixels > 254
    labels = read(out / "masks/case1.png").pixels
    assert set(np.unique(labels)) == {0, 3}
    return bright.any() and labels[bright].all() and bright.sum() > 0.6 * (labels > 0).sum()


@pytest.mark.parametrize(
    "options", [{"crop": "auto"}, {"size": 90}, {"crop": "auto", "size": "50x70"}]
)
def test_a_label_map_follows_its_image(tmp_path, options):
    """The PNG states no spacing, and the image's pixels are not square."""
    write_pair(tmp_path / "in", (50, 100))
    report = equalize_path(tmp_path / "in", tmp_path / "out", format="png", out_bits=8, **options)
    assert report.ok
    assert overlap(tmp_path / "out")


def test_a_label_map_is_redone_when_its_image_changes(tmp_path):
    source, options = tmp_path / "in", {"format": "png", "out_bits": 8, "crop": "auto"}
    write_pair(source, (50, 100))
    equalize_path(source, tmp_path / "out", **options)
    ct = disc((50, 100))[0]
    ct[40:60, 30:70] = 40
    save(image(ct, RescaleIntercept=0), source / "images/case1.dcm")
    report = equalize_path(source, tmp_path / "out", **options)
    assert [outcome.unchanged for outcome in report.done] == [False, False]
    assert overlap(tmp_path / "out")


def test_an_nnunet_tree_as_arrays(tmp_path):
    ct = chest(3, 64, seed=2)
    nifti(tmp_path / "in/imagesTr/a_1_0000.nii.gz", ct.T)
    nifti(tmp_path / "in/labelsTr/a_1.nii.gz", (ct > 200).astype(np.uint8).T)
    nifti(tmp_path / "in/labelsTr/a_2.nii.gz", (ct > 200).astype(np.uint8).T)
    report = equalize_path(tmp_path / "in", tmp_path / "out", format="npy", crop="auto")
    assert [outcome.name for outcome in report.failed] == ["labelsTr/a_2.nii.gz"]
    assert "no image" in report.failed[0].reason
    scan, labels = (np.load(tmp_path / "out" / outcome.outputs[0]) for outcome in report.done)
    assert scan.size < ct.size
    assert labels.sum() == (ct > 200).sum()
    assert scan[labels > 0].min() > scan[labels == 0].max()


@pytest.mark.parametrize("format", ["png", "tiff", "jpeg", "npy"])
@pytest.mark.parametrize("polarity", ["stored", "displayed"])
def test_monochrome1_is_padded_with_black(tmp_path, format, polarity):
    scan = image(noise((48, 32)), modality="DX", photometric="MONOCHROME1")
    options = {"format": format, "polarity": polarity, "size": "16x64"}
    report = equalize_path(
        save(scan, tmp_path / "a.dcm"), f"{tmp_path}/out/", out_bits=8, **options
    )
    path = tmp_path / "out" / report.done[0].outputs[0]
    pixels = np.load(path).squeeze() if format == "npy" else cv2.imread(str(path), 0)
    assert pixels.shape == (16, 64)
    assert not pixels[:, :16].any()
    assert pixels[:, 24:40].mean() > 100


@pytest.mark.parametrize("ending", ["png", "tif"])
def test_a_pictures_spacing_stays_true(tmp_path, ending):
    Image.fromarray(noise((80, 40))).save(source := tmp_path / f"a.{ending}", dpi=(254, 254))
    equalize_path(source, tmp_path / f"b.{ending}", size=20)
    with Image.open(tmp_path / f"b.{ending}") as result:
        assert result.size == (10, 20)
        assert result.info["dpi"] == pytest.approx((63.5, 63.5))


def test_min_is_white_is_padded_with_its_highest_value(tmp_path):
    tifffile.imwrite(tmp_path / "a.tif", noise((20, 20)), photometric="miniswhite")
    equalize_path(tmp_path / "a.tif", tmp_path / "b.tif", size="10x20")
    assert (tifffile.imread(tmp_path / "b.tif")[:, :5] == 65535).all()


@pytest.mark.parametrize("format", [None, "nifti", "nrrd", "mha"])
def test_formats_with_a_patient_position_are_refused(tmp_path, format):
    write_pair(tmp_path / "in", (50, 100))
    with pytest.raises(SettingsError, match="patient position"):
        equalize_path(tmp_path / "in", tmp_path / "out", size=32, format=format)
    assert not (tmp_path / "out").exists()

"""Cropped and resized files, and the label maps that follow them."""

import csv
import itertools
from functools import partial

import cv2
import nibabel
import numpy as np
import pytest
import tifffile
from PIL import Image

from medhisteq import SettingsError, equalize_path, read
from test_data.generate import chest
from tests.builders import image, nifti, noise, save, series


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


AFFINE = np.array([[-2, 0, 0, 30], [0, -3, 0, 40], [0, 0, 5, -9], [0, 0, 0, 1.0]])
CT = chest(3, 48, seed=2)[:, 4:]
BONE = (CT > 200) * noise(CT.shape, 1, 9, np.uint8)
run = partial(equalize_path, workers=1)


def nnunet(folder, orientation=((0, 1), (1, 1), (2, 1))):
    nifti(folder / "imagesTr/a_1_0000.nii", CT.T, AFFINE)
    labels = nibabel.Nifti1Image(BONE.T, AFFINE).as_reoriented(np.array(orientation))
    nifti(folder / "labelsTr/a_1.nii", np.asarray(labels.dataobj), labels.affine)
    return folder


def warnings_of(report):
    assert report.ok
    return " ".join(text for outcome in report.done for text in outcome.warnings)


@pytest.mark.parametrize(
    ("axes", "signs"),
    list(
        zip(
            itertools.permutations(range(3)),
            itertools.cycle([(1, 1, -1), (1, -1, 1), (-1, -1, -1)]),
        )
    ),
)
def test_a_reoriented_label_map_takes_its_images_order(tmp_path, axes, signs):
    source = nnunet(tmp_path / "in", list(zip(axes, signs, strict=True)))
    assert not warnings_of(run(source, tmp_path / "out", format="npy"))
    assert np.array_equal(np.load(tmp_path / "out/labelsTr/a_1.npy"), BONE)


@pytest.mark.parametrize(
    ("format", "options"),
    [("tiff", {}), ("jpeg", {"size": 30}), ("png", {"crop": "auto", "size": "20x30"})],
)
def test_its_order_makes_no_difference_to_any_output(tmp_path, format, options):
    results = []
    for source in (nnunet(tmp_path / "a"), nnunet(tmp_path / "b", [(2, -1), (0, 1), (1, -1)])):
        out = source.with_suffix(".out")
        names = run(source, out, format=format, **options).done[1].outputs
        results.append({name: read(out / name).pixels.tolist() for name in names})
    assert results[0] == results[1]


def test_flipped_rows_beside_a_dicom_series(tmp_path):
    """As dcm2niix stores them."""
    series(tmp_path / "in/p1/ct", CT, RescaleIntercept=0)
    affine = np.diag([-0.75, 0.5, 5, 1])
    affine[:2, 3] = 192, 192 - 0.5 * (CT.shape[1] - 1)
    nifti(tmp_path / "in/p1/p1_mask.nii", BONE[:, ::-1].T, affine)
    assert run(tmp_path / "in", tmp_path / "out", format="npy").ok
    assert np.array_equal(np.load(tmp_path / "out/p1/p1_mask.npy"), BONE)


def test_other_voxels_are_resampled_and_far_ones_are_not(tmp_path):
    source, shift = nnunet(tmp_path / "in"), np.eye(4)
    shift[:3, 3] = 10, 0, 1
    nifti(source / "labelsTr/a_1.nii", BONE[1:, :, 10:].T, AFFINE @ shift)
    assert "nearest" in warnings_of(run(source, tmp_path / "a", format="npy"))
    expected = np.pad(BONE[1:, :, 10:], [(1, 0), (0, 0), (10, 0)])
    assert np.array_equal(np.load(tmp_path / "a/labelsTr/a_1.npy"), expected)
    shift[2, 3] = 50
    nifti(source / "labelsTr/a_1.nii", BONE.T, AFFINE @ shift)
    assert "do not overlap" in run(source, tmp_path / "b", format="npy").failed[0].reason
    assert not (tmp_path / "b/labelsTr/a_1.npy").exists()


def test_a_label_map_fails_if_its_image_cannot_be_read(tmp_path):
    source = nnunet(tmp_path / "in", [(0, -1), (1, 1), (2, 1)])
    (path := source / "imagesTr/a_1_0000.nii").write_bytes(path.read_bytes()[:400])
    report = run(source, tmp_path / "out", format="npy")
    assert not report.done
    assert "a_1_0000.nii" in report.failed[1].reason


def test_it_follows_the_image_that_has_its_voxels(tmp_path):
    nifti(tmp_path / "in/p1/flair.nii", CT[:, ::2, ::2].T, AFFINE @ np.diag([2, 2, 1, 1]))
    nifti(tmp_path / "in/p1/dwi.nii", CT.T, AFFINE)
    nifti(tmp_path / "in/p1/msk.nii", BONE.T, AFFINE)
    assert not warnings_of(run(tmp_path / "in", tmp_path / "out", format="npy"))
    assert np.array_equal(np.load(tmp_path / "out/p1/msk.npy"), BONE)


def test_a_slicer_segmentations_layers_are_one_mask_which_follows_the_crop(tmp_path):
    """Only --mask tells that the folders `first` and `drawn` belong together."""
    source, layers = tmp_path / "in", np.stack([BONE > 4, BONE % 2], -1).astype("u1")
    header = "NRRD0004\ntype: uint8\ndimension: 4\nsizes: 2 48 44 3\nencoding: raw\n"
    header += "kinds: list domain domain domain\nSegment0_Layer:=0\nSegment1_Layer:=1\n\n"
    (source / "drawn").mkdir(parents=True)
    for case in "12":
        nifti(source / f"first/{case}.nii", CT.T, AFFINE)
        (source / f"drawn/{case}.nrrd").write_bytes(header.encode() + layers.tobytes())
    union = nifti(tmp_path / "union.nii", layers.max(-1).T, AFFINE)
    assert run(source, tmp_path / "a", mask=source / "drawn", format="npy", crop="auto").ok
    run(source / "first", tmp_path / "b", mask=union, format="npy", crop="auto")
    scan = np.load(tmp_path / "a/first/1.npy")
    assert np.array_equal(scan, np.load(tmp_path / "b/1.npy"))
    assert np.load(tmp_path / "a/drawn/1.npy").shape == (2, *scan.shape)


def test_a_moved_label_map_has_no_scale_in_the_index(tmp_path):
    source, index = nnunet(tmp_path / "in", [(2, 1), (0, 1), (1, 1)]), tmp_path / "i.csv"
    for _ in ("first", "resumed"):
        assert run(source, tmp_path / "out", format="png", index=index).ok
        rows = list(csv.DictReader(index.read_text().splitlines()))
        cells = [(row["slice"], row["output_height"], row["scale_x"]) for row in rows]
        assert cells == [(str(n), "44", scale) for scale in ("1", "") for n in range(3)]


@pytest.mark.parametrize("options", [{"crop": "auto"}, {"size": 90}])
@pytest.mark.parametrize("choice", [{"include": "masks"}, {"exclude": "images"}])
def test_it_follows_an_image_that_is_left_out(tmp_path, options, choice):
    write_pair(source := tmp_path / "in", (50, 100))
    options = {"format": "png", "out_bits": 8, **options}
    assert len(run(source, tmp_path / "out", **options, **choice).done) == 1
    report = run(source, tmp_path / "out", **options)
    assert [outcome.unchanged for outcome in report.done] == [False, True]
    assert overlap(tmp_path / "out")


def test_a_picture_without_its_image_is_warned_of(tmp_path):
    write_pair(source := tmp_path / "in", (50, 100))
    (source / "masks/case1.png").rename(source / "masks/other.png")
    report = run(source, tmp_path / "out", format="png", size=40)
    assert "may not line up" in warnings_of(report)


def test_labels_that_the_crop_cuts_away_are_counted(tmp_path):
    write_pair(source := tmp_path / "in", (50, 100))
    options = {"format": "png", "crop": "auto"}
    assert "cuts away" not in warnings_of(run(source, tmp_path / "a", **options))
    labels = disc((50, 100))[1]
    labels[110:, :12] = 3
    Image.fromarray(labels).save(source / "masks/case1.png")
    assert "cuts away 120 " in warnings_of(run(source, tmp_path / "b", **options))


@pytest.mark.parametrize(
    "names",
    [
        ["CXR_png/M_0001_0", "ManualMask/leftMask/M_0001_0", "ManualMask/rightMask/M_0001_0"],
        ["benign/benign (1)", "benign/benign (1)_mask", "benign/benign (1)_mask_1"],
    ],
)
def test_montgomery_and_busi(tmp_path, names):
    ct, labels = disc((50, 100))
    for name, pixels in zip(names, [(ct + 1000).astype("u2"), labels, labels], strict=True):
        (path := tmp_path / f"in/{name}.png").parent.mkdir(parents=True, exist_ok=True)
        Image.fromarray(pixels).save(path)
    assert run(tmp_path / "in", tmp_path / "out", crop="auto").ok
    [shape] = {read(tmp_path / f"out/{name}.png").pixels.shape for name in names}
    assert shape[-1] < 100


def test_unlabelled_test_scans_are_told_what_to_do(tmp_path):
    source = nnunet(tmp_path / "in")
    nifti(source / "labelsTr/a_2.nii", BONE.T, AFFINE)
    nifti(source / "imagesTs/a_3_0000.nii", CT.T, AFFINE)
    [failed] = run(source, tmp_path / "out", mask=source / "labelsTr").failed
    assert "exclude='imagesTs'" in failed.reason


def volume_pair(source, label_name="labelsTr/a_1.nii.gz"):
    ct, labels = (np.stack([each] * 3) for each in disc((50, 100)))
    nifti(source / label_name, labels.T)
    return nifti(source / "imagesTr/a_1_0000.nii.gz", ct.T)


@pytest.mark.parametrize("content", [b"", b"<html>Not found</html>", bytes(500)])
def test_it_fails_with_an_image_that_cannot_be_recognized(tmp_path, out, content):
    volume_pair(tmp_path / "in").write_bytes(content)
    report = equalize_path(tmp_path / "in", out, format="npy")
    assert [outcome.name for outcome in report.failed].count("labelsTr/a_1.nii.gz") == 1
    assert not report.done


def test_it_is_warned_of_if_it_loses_its_position_without_an_image(tmp_path, out):
    volume_pair(tmp_path / "in", "labelsTr/b_7.nii.gz")
    assert "keeps its own axes" in warnings_of(run(tmp_path / "in", out, format="npy"))


def test_a_rerun_says_that_it_leaves_a_stale_label_map_behind(tmp_path, out):
    write_pair(source := tmp_path / "in", (50, 100))
    options = {"format": "png", "crop": "auto"}
    run(source, out, **options)
    assert not run(source, out, include="images", **options).warning_codes
    save(image(disc((60, 70))[0], RescaleIntercept=0), source / "images/case1.dcm")
    assert run(source, out, include="images", **options).warning_codes == ("labels-left-behind",)


@pytest.mark.parametrize("names", ["abc", "cba"])
def test_slices_that_sort_unlike_their_labels_are_warned_of(tmp_path, out, names):
    ct, labels = disc((50, 100))
    for index, name in enumerate(names):
        save(image(ct, index, RescaleIntercept=0), tmp_path / f"in/p1/ct/{name}.dcm")
    equalize_path(tmp_path / "in/p1/ct", grid := tmp_path / "grid.nii")
    nifti(tmp_path / "in/p1/seg.nii.gz", np.stack([labels] * 3).T, nibabel.load(grid).affine)
    report = run(tmp_path / "in", out, format="png")
    assert ("another order" in warnings_of(report)) == (names == "cba")

"""`--upright`, pictures along `--axis`, and `--fit`: images, label maps and the index agree."""

import csv
from itertools import permutations, product

import numpy as np
import pytest
from nibabel.orientations import apply_orientation, inv_ornt_aff
from PIL import Image

from medhisteq import SettingsError, equalize, equalize_path, read
from tests.builders import nifti, series

# As a radiologist views it: slices towards the head, rows to the back, columns to the left.
SEEN = np.random.default_rng(0).permutation(4 * 24 * 32).reshape(4, 24, 32).astype(np.int16)
LPS = np.diag([-0.8, -0.8, 3, 1])
ORDERS = [
    np.array([axes, signs]).T
    for axes, signs in product(permutations(range(3)), product((1, -1), repeat=3))
]
LINEAR = {"method": "linear", "window": f"0..{SEEN.max()}", "out_bits": 16}
SHADES = equalize(SEEN, **LINEAR)


def stored_as(path, volume, order):
    nifti(path, apply_orientation(volume.T, order), LPS @ inv_ornt_aff(order, volume.T.shape))
    return path


def pictures(folder):
    return np.stack([np.asarray(Image.open(path)) for path in sorted(folder.glob("*.png"))])


@pytest.mark.parametrize("order", ORDERS)
def test_every_stored_order_gives_one_upright_volume(order, tmp_path):
    result = equalize(read(stored_as(tmp_path / "a.nii", SEEN, order)), upright=True, **LINEAR)
    np.testing.assert_array_equal(result.pixels, SHADES)
    np.testing.assert_allclose(result.affine, np.diag([0.8, 0.8, 3, 1]), atol=1e-5)


def test_other_cuts_have_the_head_at_the_top(tmp_path):
    scan = read(stored_as(tmp_path / "a.nii", SEEN, ORDERS[0]))
    coronal, sagittal = (equalize(scan, upright=True, axis=n, **LINEAR).pixels for n in (1, 2))
    np.testing.assert_array_equal(coronal[5], SHADES[::-1, 5])
    np.testing.assert_array_equal(sagittal[0], SHADES[::-1, :, -1])  # the front is on the left


@pytest.mark.parametrize("order", [ORDERS[3], ORDERS[21], ORDERS[46]])
@pytest.mark.parametrize("fit", ["pad", "crop", "stretch"])
def test_labels_and_a_point_follow(order, fit, tmp_path, out):
    spot = np.zeros(SEEN.shape, np.uint8)
    spot[1, 8:12, 10:14] = 1
    stored_as(tmp_path / "in/a.nii", SEEN // 8 + 2000 * spot.astype(np.int16), order)
    stored_as(tmp_path / "in/a_seg.nii", spot, ORDERS[9])
    options = {"format": "png", "size": "48x48", "fit": fit, "index": tmp_path / "i.csv"}
    assert equalize_path(tmp_path / "in", out, upright=True, **options, **LINEAR).ok
    image, labels = pictures(out / "a"), pictures(out / "a_seg")
    assert image.shape == labels.shape == (4, 48, 48)
    centre = np.argwhere(image > 0.4 * 65535).mean(0)
    np.testing.assert_allclose(np.argwhere(labels).mean(0), centre, atol=0.5)

    source = dict(
        zip("zyx", np.argwhere(read(tmp_path / "in/a.nii").pixels > 1500).mean(0), strict=True)
    )
    rows = [row for row in csv.DictReader((tmp_path / "i.csv").open()) if row["source"] == "a.nii"]
    across, down, along = rows[0]["axes"]
    [row] = [row for row in rows if int(row["slice"]) == source[across]]
    assert row["output"] == "a/0002.png"
    landed = [
        float(row[f"scale_{name}"]) * (source[axis] + 0.5) + float(row[f"offset_{name}"]) - 0.5
        for name, axis in (("y", down), ("x", along))
    ]
    np.testing.assert_allclose(landed, centre[1:], atol=0.5)


@pytest.mark.parametrize("source", ["nifti", "dicom"])
def test_pictures_are_the_slices_that_were_equalized(source, tmp_path, out):
    if source == "dicom":
        series(tmp_path / "in", SEEN, RescaleIntercept=0)
    else:
        nifti(tmp_path / "in/a.nii", SEEN.T)
    options = {"scope": "slice", "axis": 1, "out_bits": 16}
    planned = equalize_path(tmp_path / "in", out, format="png", dry_run=True, **options)
    [done] = equalize_path(tmp_path / "in", out, format="png", **options).done
    expected = equalize(SEEN, **options).transpose(1, 0, 2)
    np.testing.assert_array_equal(pictures((out / done.outputs[0]).parent), expected)
    assert planned.ok


def test_fit_by_hand():
    wide = np.arange(32, dtype=np.uint8).reshape(4, 8)
    same = {"method": "linear", "window": "0..255", "size": (4, 4)}
    np.testing.assert_array_equal(equalize(wide, fit="crop", **same), wide[:, 2:6])
    np.testing.assert_array_equal(equalize(2 * wide, fit="stretch", **same), 2 * wide[:, ::2] + 1)
    with pytest.raises(SettingsError, match="needs size="):
        equalize(wide, fit="crop", size=4)

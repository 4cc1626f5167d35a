import json

import nibabel
import numpy as np
import pytest

from medhisteq import (
    InputError,
    LutFile,
    OutputError,
    SettingsError,
    equalize,
    equalize_path,
    fit,
    read,
    restore,
)
from medhisteq.batch.fitting import _largest_first
from medhisteq.batch.workers.task import Task
from tests.builders import image, nifti, noise, save, series
from tests.helpers import CT, NIFTI, ROOT, by_sorting, cli, pixels_in

SAMPLES = ROOT / "tests/samples"


def test_two_halves_fit_as_the_whole(tmp_path):
    volume = noise((6, 16, 20))
    halves = series(tmp_path / "a", volume[:2]), series(tmp_path / "b", volume[2:], series="b")
    cli("fit", *halves, "--output", tmp_path / "halves.json")
    fit(series(tmp_path / "c", volume), output=tmp_path / "whole.json")
    assert (tmp_path / "halves.json").read_bytes() == (tmp_path / "whole.json").read_bytes()
    assert np.array_equal(
        equalize(read(tmp_path / "c"), lut=tmp_path / "halves.json").pixels,
        by_sorting(volume, 0, 65535),
    )


def test_one_value_is_one_grey_however_it_is_stored():
    lut = fit([CT, NIFTI], window="abdomen", mask="auto", out_bits=12)
    hounsfield = np.arange(-1000, 1000, dtype=np.int16).reshape(40, 50)
    greys = [
        equalize(image((hounsfield + 1024).astype(np.uint16), bits=12), lut=lut).pixel_array,
        equalize(image(hounsfield, RescaleIntercept=0), lut=lut).pixel_array,
        equalize(nibabel.Nifti1Image(hounsfield.astype(np.float32), np.eye(4)), lut=lut).dataobj,
        equalize(hounsfield, lut=lut),
    ]
    assert all(np.array_equal(grey, greys[0]) and grey.dtype == np.uint16 for grey in greys)
    assert (greys[0][hounsfield < -160] == 0).all()
    assert (greys[0][hounsfield > 240] == 4095).all()
    assert np.array_equal(equalize(hounsfield[:25], lut=lut), greys[0][:25])


def test_images_and_targets_can_be_fitted():
    parts = noise((2, 30, 30))
    assert np.array_equal(
        equalize(parts, lut=fit(iter(parts), target="gaussian")), equalize(parts, target="gaussian")
    )


def test_modalities_do_not_mix(tmp_path):
    mr = save(image(noise(), modality="MR"), tmp_path / "mr.dcm")
    with pytest.raises(InputError, match="fit each modality apart"):
        fit([CT, mr])
    for other in (mr, nifti(tmp_path / "mr.nii", noise())):
        with pytest.raises(InputError, match="fitted on CT in Hounsfield units"):
            equalize(read(other), lut=fit(CT))


def test_a_cohort_with_a_damaged_file_is_not_fitted(ct, tmp_path):
    (ct / "04.dcm").write_bytes((ct / "04.dcm").read_bytes()[:5000])
    assert "04.dcm" in cli("fit", ct, NIFTI, "--output", tmp_path / "a.json", status=1).stderr
    assert not (tmp_path / "a.json").exists()


def test_a_saved_lut_repeats_its_run(tmp_path, out):
    equalize_path(CT, tmp_path / "first", window="lung", save_lut=tmp_path / "a.json")
    equalize_path(CT, out, lut=tmp_path / "a.json")
    assert np.array_equal(pixels_in(out), pixels_in(tmp_path / "first"))
    assert "PHANTOM" not in (tmp_path / "a.json").read_text()
    with pytest.raises(SettingsError, match="12-bit"):
        equalize(read(CT), lut=tmp_path / "a.json", out_bits=8)
    with pytest.raises(OutputError, match="overwrite=True"):
        fit(CT, output=tmp_path / "a.json")
    equalize_path(CT, tmp_path / "slices", scope="slice", save_lut=tmp_path / "b.json")
    with pytest.raises(InputError, match="holds 12"):
        equalize(read(CT), lut=tmp_path / "b.json")


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_version_1_files_still_work(encoding, tmp_path):
    (tmp_path / "a.json").write_text((SAMPLES / "fitted-v1.json").read_text(), encoding)
    assert equalize(np.array([-2000, -1000, 0, 39, 40, 900]), lut=tmp_path / "a.json").tolist() == [
        0,
        0,
        85,
        85,
        255,
        255,
    ]
    equalized = nifti(tmp_path / "a.nii", np.array([[-32768, -10923], [32767, 32767]], np.int16))
    restore(equalized, tmp_path / "b.nii", lut=SAMPLES / "recorded-v1.json")
    assert nibabel.load(tmp_path / "b.nii").get_fdata().tolist() == [[-1000, 0], [40, 40]]


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ('"version": 1', '"version": 2', "upgrade"),
        ("medhisteq-lut", "other", "not a medhisteq LUT"),
        ("[0,85,255]", "[0,255,85]", "must rise"),
        ("[0,85,255]", "[0,85,256]", "must rise"),
        ("[0,85,255]", "[0,85.5,255]", "integers"),
        ("[0,85,255]", "[0,85]", "as many"),
        ("[-1000,0,40]", "[-1000,NaN,40]", "finite"),
        ('"bits":8', '"bits":"8"', "bits"),
        ("]}\n", "", "truncated"),
        ("{", "\x80\x04", "not a LUT file"),
    ],
)
def test_files_are_validated(old, new, cause, tmp_path):
    (tmp_path / "a.json").write_text((SAMPLES / "fitted-v1.json").read_text().replace(old, new))
    with pytest.raises(InputError, match=rf"a\.json: .*{cause}"):
        LutFile.load(tmp_path / "a.json")


def test_fitting_writes_the_documented_format(tmp_path):
    fit(np.array([-1000, 0, 40, 40]), out_bits=8, output=tmp_path / "a.json")
    assert json.loads((tmp_path / "a.json").read_text()) == json.loads(
        (SAMPLES / "fitted-v1.json").read_text()
    )


def test_counts_are_added_in_one_order_however_they_arrive():
    class Backwards:
        def run(self, tasks, progress):
            return ((index, f"count {index}") for index in (3, 2, 0, 1))

    tasks = [Task(print, weight) for weight in (1, 5, 1, 9)]
    assert list(_largest_first(Backwards(), tasks, print)) == [
        (index, f"count {index}") for index in (3, 1, 0, 2)
    ]

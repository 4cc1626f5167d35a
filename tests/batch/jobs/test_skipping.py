import numpy as np
import pytest
from pydicom import uid

from medhisteq import equalize_path, fit
from tests.builders import image, nifti, noise, save, series
from tests.helpers import contents

SLICES = noise((3, 16, 20), 0, 3000)
LOCALIZER = ["ORIGINAL", "PRIMARY", "LOCALIZER"]
CAPTURE = uid.MultiFrameTrueColorSecondaryCaptureImageStorage


def scout(series="b"):
    """All of it lies above the values of the slices."""
    return image(noise(low=3000, high=4000), 9, series=series, ImageType=LOCALIZER)


@pytest.fixture
def study(tmp_path):
    folder = series(tmp_path / "in", SLICES, SeriesNumber=2)
    save(scout(), folder / "scout.dcm")
    colours = noise((16, 20, 3), high=256, dtype=np.uint8)
    save(image(colours, series="c", photometric="RGB", SOPClassUID=CAPTURE), folder / "dose.dcm")
    return folder


def skipped(report):
    return {outcome.sources[0]: outcome.reason for outcome in report.skipped}


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({}, ""),
        ({"method": "clahe"}, ""),
        ({"format": "png"}, ""),
        ({"compress": "rle"}, ""),
        ({"window": "lung"}, "dose scout"),
        ({"window": (-400, 400)}, "dose scout"),
        ({"window": (1000, 5000)}, ""),
        ({"lut": fit(SLICES.astype(np.int16) - 1024)}, "dose scout"),
        ({"mask": "auto"}, "dose scout"),
        ({"display_only": True}, "dose"),
        ({"keep_levels": True}, "dose"),
        ({"out_bits": 12}, "dose"),
    ],
)
def test_in_a_dry_run_a_run_and_its_resumption(study, out, options, expected):
    planned = equalize_path(study, out, dry_run=True, **options)
    assert not out.exists()
    first = equalize_path(study, out, **options)
    written = contents(out)
    again = equalize_path(study, out, **options)
    names = [f"{name}.dcm" for name in expected.split()]
    for report in (planned, first, again):
        assert report.ok
        assert list(skipped(report)) == names
        assert skipped(report) == skipped(first)
    assert len(written) == 5 - len(names)
    assert contents(out) == written
    assert [outcome.unchanged for outcome in again.volumes].count(True) == 3 - len(names)
    assert all(outcome.unchanged for outcome in again.done)


def test_a_localizer_inside_a_series_does_not_make_it_due_again(tmp_path, out):
    source = series(tmp_path / "in", SLICES)
    save(scout(series="a"), source / "scout.dcm")
    for unchanged in (False, True):
        report = equalize_path(source, out, window="lung", report=tmp_path / f"{unchanged}.html")
        assert "a localizer" in skipped(report)["scout.dcm"]
        assert [outcome.unchanged for outcome in report.done] == [unchanged]


def test_overwrite_leaves_no_output_of_other_settings(study, out):
    equalize_path(study, out)
    report = equalize_path(study, out, window="lung", overwrite=True)
    assert (sorted(report.removed), report.warnings) == (["dose.dcm", "scout.dcm"], ())
    assert equalize_path(study, out, window="lung").ok


def test_scans_and_damaged_files_still_fail(study, out):
    series(study, SLICES, prefix="mr", series="d", modality="MR")
    chest = image(noise(), series="e", modality="CR", SOPClassUID=uid.SecondaryCaptureImageStorage)
    save(chest, study / "chest.dcm")
    (study / "scout.dcm").write_bytes((study / "scout.dcm").read_bytes()[:-50])
    report = equalize_path(study, out, window="lung")
    assert [min(o.sources) for o in report.failed] == ["chest.dcm", "mr000.dcm", "scout.dcm"]


def test_a_localizer_that_is_named_alone_is_done(study, tmp_path):
    assert equalize_path(study / "scout.dcm", tmp_path / "a.dcm", window="bone").done


def test_fit_leaves_them_out(study, tmp_path):
    fit(study, window="lung").save(tmp_path / "a.json")
    fit(series(tmp_path / "alone", SLICES), window="lung").save(tmp_path / "b.json")
    assert (tmp_path / "a.json").read_text() == (tmp_path / "b.json").read_text()


@pytest.mark.parametrize(
    ("options", "warning"),
    [
        ({"keep_uids": True}, "an archive that holds the original will keep it"),
        ({"series_number": 900}, "3 series of one study all get the number 900"),
        ({"series_description": "x"}, "3 series of one study all get the same"),
        ({"series_number": "+900"}, ""),
    ],
)
def test_warnings_for_an_archive(study, out, options, warning):
    found = equalize_path(study, out, **options).warnings
    assert [warning in text for text in found] == [True] * bool(warning)


def test_skipped_series_share_no_number(study, out):
    assert equalize_path(study, out, window="lung", series_number=900).warnings == ()


def test_a_screenshot_is_not_advised_to_pass_for_ct(study, out):
    assert "--modality" not in skipped(equalize_path(study, out, window="lung"))["dose.dcm"]


def test_series_options_need_dicom(tmp_path):
    with pytest.raises(ValueError, match="series_number= needs DICOM"):
        equalize_path(nifti(tmp_path / "a.nii", SLICES), tmp_path / "b.nii", series_number=0)

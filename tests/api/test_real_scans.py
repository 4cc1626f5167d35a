import numpy as np
import pydicom
import pytest
from pydicom.pixels import apply_modality_lut

from medhisteq import InputError, equalize_path, read
from tests.builders import stored
from tests.helpers import by_sorting, datasets, pixels_in, program, validator_errors


def test_everything_is_equalized_or_skipped_with_its_reason(scans, out):
    report = equalize_path(scans, out)
    assert report.ok
    assert sum(len(o.sources) for o in report.volumes) >= sum(
        path.is_file() for path in scans.rglob("*")
    )
    reasons = {outcome.sources[0]: outcome.reason for outcome in report.skipped}
    assert "segmentation" in reasons["single/liver.dcm"]
    assert "parametric map" in reasons["single/parametric_map_float.dcm"]
    assert "DICOMDIR" in reasons["ct-philips-study/DIRFILE"]
    for outcome in report.done:
        if not (name := outcome.outputs[0]).startswith("nifti"):
            assert not validator_errors(out / name) - validator_errors(scans / name), name
    assert np.array_equal(
        stored(out / "nifti/functional.nii"),
        by_sorting(stored(scans / "nifti/functional.nii"), -32768, 32767),
    )
    source = pydicom.dcmread(scans / "single/mlut_18.dcm")
    expected = by_sorting(apply_modality_lut(source.pixel_array, source), -2048, 2047)
    assert np.array_equal(pydicom.dcmread(out / "single/mlut_18.dcm").pixel_array, expected)


def test_padded_head(scans, out):
    equalize_path(scans / "ct-ge-head", out)
    source = pixels_in(scans / "ct-ge-head")
    expected = np.where(source == -1500, -32768, by_sorting(source, -32767, 32767, source != -1500))
    assert np.array_equal(pixels_in(out), expected)
    with pytest.raises(InputError, match=r"unevenly spaced.*mm from slice"):
        equalize_path(scans / "ct-ge-head", out / "a.nii")


def test_nine_transfer_syntaxes_give_one_image(scans, out):
    equalize_path(scans / "transfer-syntaxes", out)
    expected = by_sorting(pydicom.dcmread(scans / "transfer-syntaxes/1.dcm").pixel_array, 0, 4095)
    assert [np.array_equal(d.pixel_array, expected) for d in datasets(out)] == [True] * 9


def test_magnitude_and_field_map_in_one_file(scans, out):
    source = scans / "single/philips-enhanced-fieldmap.dcm"
    assert len(equalize_path(source, out / "a.dcm").done) == 2
    before, after = pydicom.dcmread(source), pydicom.dcmread(out / "a.dcm")
    kinds = np.array(
        [
            g.MRImageFrameTypeSequence[0].FrameType[3]
            for g in before.PerFrameFunctionalGroupsSequence
        ]
    )
    for kind in ("M", "FIELD_MAP"):
        assert np.array_equal(
            after.pixel_array[kinds == kind], by_sorting(before.pixel_array[kinds == kind], 0, 4095)
        )


@pytest.mark.parametrize(
    "name",
    ["US1_J2KR", "color-pl", "693_J2KR", "RG3_J2KR", "emri_small_RLE"],
)
def test_decoding_agrees_with_gdcm(name, scans, tmp_path):
    program("gdcmconv", "--raw", scans / f"single/{name}.dcm", tmp_path / "plain.dcm")
    assert np.array_equal(
        read(scans / f"single/{name}.dcm").pixels.squeeze(),
        pydicom.dcmread(tmp_path / "plain.dcm").pixel_array,
    )

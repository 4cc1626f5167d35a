import pytest

from medhisteq import SettingsError, equalize_path
from tests.helpers import CT, NIFTI, cli


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"format": "nifti", "compress": "rle"}, "compress.* with the nifti format"),
        ({"format": "png", "keep_uids": True}, "keep.uids.* with the png format"),
        ({"format": "npy", "series_number": 3}, "series.number.* with the npy format"),
        ({"format": "mha", "series_description": "a"}, "series.description.* with the mha format"),
        ({"format": "tiff", "display_only": True}, "display.only.* with the tiff format"),
        ({"format": "dicom", "quality": 80}, "quality.* with the dicom format"),
        ({"format": "jpeg", "keep_levels": True}, "keep.levels.* with the jpeg format"),
        ({"format": "jpg", "out_bits": 12}, "JPEG holds only 8 bits"),
    ],
)
def test_what_the_format_rules_out_is_refused_before_the_source_is_read(options, message, out):
    with pytest.raises(SettingsError, match=message):
        equalize_path(out.with_name("absent"), out, **options)
    assert not out.exists()


def test_the_command_takes_it_for_wrong_usage(out):
    cli("equalize", out.with_name("absent"), out, "--format", "png", "--quality", 80, status=2)


@pytest.mark.parametrize(
    ("source", "options", "message"),
    [
        (CT, {"quality": 80}, "needs JPEG output"),
        (CT, {"resample": True}, "cannot write DICOM"),
        (CT, {"size": 32}, "dicom holds a patient position; .*png, tiff, jpeg and npy"),
        (CT, {"bits": 10}, "states its own depth"),
        (NIFTI, {"display_only": True}, "needs DICOM output"),
        (NIFTI, {"format": "dicom"}, "only DICOM can be written as DICOM"),
    ],
)
def test_an_option_must_suit_some_source(source, options, message, out):
    with pytest.raises(SettingsError, match=message):
        equalize_path(source, f"{out}/", **options)
    assert not out.exists()

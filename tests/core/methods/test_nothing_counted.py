"""Masks and windows that leave little or nothing to count."""

import numpy as np
import pytest
from click.testing import CliRunner

from medhisteq import SettingsError, equalize, equalize_path, fit
from medhisteq.cli.commands import commands
from medhisteq.core.settings import Settings
from medhisteq.integrations.channels import ChannelEqualizer
from test_data.generate import chest
from tests.builders import image, nifti, save

pytestmark = pytest.mark.filterwarnings("error")

CT = chest(3, 64, seed=1)
RAMP = np.tile(np.arange(256, dtype=np.uint8).reshape(16, 16), (3, 1, 1))
CLIPPING = ["window-looks-like-range", "window-clips-body"]
METHODS = [{}, {"scope": "slice"}, {"method": "clahe"}, {"method": "clahe", "scope": "volume"}]


def test_a_slice_that_the_mask_misses_takes_the_volumes_curve():
    mask = CT > -500
    mask[0] = False
    np.testing.assert_array_equal(
        equalize(CT, mask=mask, scope="slice")[0], equalize(CT, mask=mask)[0]
    )


def test_under_clahe_it_is_stretched_over_the_volumes_counted_range():
    mask = RAMP <= 85
    mask[0] = False
    result = equalize(RAMP, mask=mask, method="clahe")
    np.testing.assert_array_equal(result[0], np.minimum(3 * RAMP[0].astype(int), 255))


@pytest.mark.parametrize("options", METHODS)
@pytest.mark.parametrize("dtype", ["int16", "float32"])
def test_a_constant_output_is_warned_of(options, dtype):
    with pytest.warns(UserWarning) as caught:
        equalize(CT.astype(dtype), window="9000..9900", **options)
    assert "constant" in str(caught[-1].message)
    with pytest.warns(UserWarning, match="no pixel lies inside the mask"):
        ChannelEqualizer(options)(CT[None].astype(dtype), CT[None] > 9000, None, 1)
    assert np.ptp(equalize(np.ones_like(CT, dtype), **options)) == 0  # and no warning


def test_a_range_is_its_level_and_width():
    np.testing.assert_array_equal(
        equalize(CT, window="-1000..400"), equalize(CT, window=(-300, 1400))
    )
    assert Settings(window="-1e3..0.5").recorded()["window"] == "-1000..0.5"
    assert Settings(window="40,80").recorded()["window"] == "40,80"


@pytest.mark.parametrize("text", ["5..5", "9..1", "..4", "1..", "0...5", "1..2..3", "0..inf"])
def test_a_bad_range_is_refused(text):
    with pytest.raises(SettingsError, match=r"LOW\.\.HIGH"):
        Settings(window=text)


@pytest.mark.parametrize("options", METHODS)
def test_a_window_that_clips_the_body_is_warned_of(options):
    with pytest.warns(UserWarning, match=r"-1200\.\.-800") as caught:
        equalize(CT, window=(-1000, 400), **options)
    assert [each.message.code for each in caught] == CLIPPING
    equalize(CT, window="-1000..-500", mask=CT < -500, **options)  # meant so: no warning


def test_fit_warns_of_it_too():
    with pytest.warns(UserWarning, match=r"-1200\.\.-800") as caught:
        fit([CT], window=(-1000, 400))
    assert [each.message.code for each in caught] == CLIPPING


def test_the_command_prints_the_range(tmp_path):
    nifti(tmp_path / "a.nii", CT.T)
    paths = [str(tmp_path / name) for name in ("a.nii", "b.nii")]
    result = CliRunner().invoke(commands, ["equalize", *paths, "--window", "40,400"])
    assert "window: -160..240 (level 40, width 400)" in result.output


@pytest.mark.parametrize("options", METHODS)
@pytest.mark.parametrize("format", ["dicom", "png"])
def test_a_mask_on_padding_alone_is_named_as_the_cause(tmp_path, options, format):
    pixels = np.where(RAMP[0] < 64, 0, RAMP[0]).astype(np.uint16)
    scan = save(image(pixels, PixelPaddingValue=0), tmp_path / "a.dcm")
    mask = nifti(tmp_path / "m.nii", (pixels == 0).astype(np.uint8).T)
    [done] = equalize_path(scan, f"{tmp_path}/out/", mask=mask, format=format, **options).done
    assert "covers only padding" in done.warnings[-1]

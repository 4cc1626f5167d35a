import numpy as np
import pytest

from medhisteq import InputError, SettingsError, equalize, fit, read
from test_data.generate import chest
from tests.builders import series

CT = chest(2, 64, seed=1)
SHIFTED = (CT + 1024).clip(0)
MR = np.random.default_rng(0).integers(0, 600, (2, 32, 32)).astype(np.int16)


def test_one_voxel_makes_no_ct():
    spoiled = MR.copy()
    spoiled[0, 0, 0] = -100
    assert equalize(spoiled, lut=fit([MR])).any()
    with pytest.raises(InputError, match="modality='CT'"):
        equalize(spoiled, window="brain")


@pytest.mark.filterwarnings("ignore:the window")
def test_a_stated_modality_overrides_the_guess():
    stated = equalize(MR, window="brain", modality="ct")
    np.testing.assert_array_equal(stated, equalize(MR, window="0..80"))
    assert equalize(CT, lut=fit([MR], modality="MR"), modality="MR").any()
    with pytest.raises(InputError, match="fitted on MR"):
        equalize(CT, lut=fit([MR], modality="MR"))
    with pytest.raises(SettingsError, match="is for CT"):
        equalize(CT, window="lung", modality="MR")


@pytest.mark.parametrize("padding", [0, -2000])
def test_a_preset_refuses_ct_without_its_intercept(padding, tmp_path):
    pixels = SHIFTED.copy()
    pixels[:, :4] = padding
    series(tmp_path, pixels if padding else pixels.astype(np.uint16), RescaleIntercept=0)
    for image in (read(tmp_path), pixels):
        with pytest.raises(InputError, match="Hounsfield"):
            equalize(image, window="brain")


def test_a_preset_takes_dicom_ct_that_holds_no_air(tmp_path):
    series(tmp_path, MR // 8, RescaleIntercept=0)
    assert np.ptp(equalize(read(tmp_path), window="brain").pixels.astype(int)) == 65535

import numpy as np
import pytest

from medhisteq import MedHistEqWarning, clahe, equalize, read
from tests.builders import noise
from tests.helpers import CT

pytestmark = pytest.mark.filterwarnings("error::medhisteq.MedHistEqWarning")

PICTURE = read(CT).pixels[6, ::3, ::2]


@pytest.mark.parametrize(
    "options",
    [
        {"method": "clahe"},
        {"method": "clahe", "radius": 5},
        {"method": "multiscale"},
        {"scope": "slice"},
        {"preset": "auto"},
        {"preset": "chexpert"},
        {"mask": "auto"},
        {"size": 32},
    ],
    ids=str,
)
def test_a_picture_with_one_channel_is_one_slice(options):
    expected = equalize(PICTURE, **options)[..., None]
    assert np.array_equal(equalize(PICTURE[..., None], **options), expected)


def test_a_stated_axis_still_holds():
    rows = [equalize(row) for row in PICTURE[..., None]]
    assert np.array_equal(equalize(PICTURE[..., None], scope="slice", axis=0), rows)


def test_grey_with_transparency_warns():
    with pytest.warns(MedHistEqWarning, match="channel_axis=-1"):
        clahe(noise((20, 24, 2)))


def test_an_array_states_no_polarity():
    with pytest.warns(MedHistEqWarning, match="polarity='displayed' mirrors nothing"):
        assert np.array_equal(equalize(PICTURE, polarity="displayed"), equalize(PICTURE))

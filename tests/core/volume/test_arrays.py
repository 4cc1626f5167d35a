"""An array whose first axis does not seem to hold its slices gets a warning."""

import numpy as np
import pytest

from medhisteq import clahe, equalize, preview
from tests.builders import noise

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

RGB = noise((20, 24, 3), high=256, dtype=np.uint8)
VOLUME = noise((6, 20, 24))
FORTRAN = np.asfortranarray(VOLUME)


@pytest.mark.parametrize(
    ("array", "remedy"),
    [
        (RGB, "channel_axis=-1"),
        (noise((20, 24, 4)), "channel_axis=-1"),
        (FORTRAN, "axis=2"),
        (FORTRAN[1:, ::-1, 2:], "axis=2"),
    ],
)
def test_the_default_stays_and_is_warned_of(array, remedy):
    with pytest.warns(UserWarning, match=remedy) as caught:
        result = clahe(array)
    assert [warning.filename for warning in caught] == [__file__]
    assert np.array_equal(result, clahe(array, axis=0))
    with pytest.warns(UserWarning, match=remedy):
        equalize(array, scope="slice")


def test_preview_warns_too():
    with pytest.warns(UserWarning, match="channel_axis=-1"):
        preview(RGB, method="clahe")


@pytest.mark.parametrize(
    ("array", "options"),
    [
        (RGB, {"channel_axis": -1}),
        (FORTRAN, {"axis": 2}),
        (FORTRAN, {"scope": "volume"}),
        (FORTRAN.T, {}),
        (np.moveaxis(FORTRAN, 2, 0), {}),
        (FORTRAN[0], {}),
        (FORTRAN[:1], {}),
        (VOLUME[:3], {}),
        (VOLUME[:4, :4, :4], {}),
        (VOLUME[::-1, ::2], {}),
        (np.broadcast_to(VOLUME[0].T, (5, 24, 20)), {}),
    ],
)
def test_no_false_alarm(array, options):
    assert clahe(array, **options).shape == equalize(array).shape == array.shape

from io import BytesIO
from itertools import pairwise

import numpy as np
import pytest
from PIL import Image

from medhisteq import preview
from medhisteq.api.images import prepare
from medhisteq.core.settings import Settings
from medhisteq.report.card import card_of
from tests.builders import noise

PIXELS = noise((56, 112))
MASK = np.zeros(PIXELS.shape, bool)
MASK[10:30, 40:] = True


def test_the_preview_outlines_the_mask():
    (outline,) = preview(PIXELS, mask=MASK).axes[0].collections
    assert outline.get_paths()[0].get_extents().extents.tolist() == [39.5, 9.5, 111.5, 29.5]
    assert not preview(PIXELS).axes[0].collections


def test_the_report_outlines_the_mask():
    card = card_of(prepare(PIXELS, Settings(mask=MASK), keep_order=True)[1][0])
    red, _, blue = np.asarray(Image.open(BytesIO(card.thumbnails[0])), int).transpose(2, 0, 1)
    outline = MASK.copy()
    outline[11:29, 41:-1] = False
    assert np.array_equal(red - blue > 110, outline)


@pytest.mark.parametrize("dtype", [np.uint16, np.int16])
def test_16_bit_labels_stand_apart(dtype, rng):
    figure = preview(rng.integers(65536, size=(64, 64)).astype(dtype))
    figure.draw_without_rendering()
    for axes in figure.axes:
        boxes = [label.get_window_extent() for label in axes.get_xticklabels()]
        assert all(left.x1 + 5 < right.x0 for left, right in pairwise(boxes))

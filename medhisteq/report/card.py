"""The small pictures that stand for one volume in the HTML page."""

from dataclasses import dataclass
from io import BytesIO

import numpy as np

from medhisteq.core.pipeline import Pipeline
from medhisteq.report.comparison import OUTLINE_COLOUR, Comparison, Side

THUMBNAIL_SIDE = 112
CURVE_SIDE = 100
_CURVE_POINTS = 50


@dataclass(frozen=True)
class Card:
    thumbnails: tuple[bytes, ...]  # JPEG, before and after; none if they could show patient data
    curve: list[tuple[int, int]]  # in a square of CURVE_SIDE, from its top left
    caption: str
    facts: str


def card_of(pipeline: Pipeline) -> Card:
    comparison = Comparison.of(pipeline)
    before, after, (values, outputs) = comparison.before, comparison.after, comparison.curve
    layout, points, caption = before.layout, [], ""
    if len(values) > 1:
        low, high = after.limits
        heights = np.interp(np.linspace(values[0], values[-1], _CURVE_POINTS + 1), values, outputs)
        ys = np.rint(CURVE_SIDE * (high - heights) / (high - low))
        points = [(i * CURVE_SIDE // _CURVE_POINTS, int(y)) for i, y in enumerate(ys)]
        caption = f"{values[0]:.5g} to {values[-1]:.5g}" + " HU" * comparison.hounsfield
    size = " \N{MULTIPLICATION SIGN} ".join(str(n) for n in layout.shape[::-1] if n > 1)
    kept = f"{after.histogram.distinct:,} distinct values from {before.histogram.distinct:,}"
    facts = f"{size}, {layout.depth or layout.dtype.name}; {kept}"
    return Card(
        () if layout.shows_text else (_thumbnail(before), _thumbnail(after)), points, caption, facts
    )


def _thumbnail(side: Side) -> bytes:
    from PIL import Image

    shades, aspect = side.shades()
    height, width = shades.shape[0] * aspect, shades.shape[1]
    size = [
        max(1, round(THUMBNAIL_SIDE * length / max(height, width))) for length in (width, height)
    ]
    stream = BytesIO()
    image = Image.fromarray(np.rint(255 * shades).astype(np.uint8))
    image = image.resize((size[0], size[1]))
    if (mask := side.mask()) is not None:
        inside = np.asarray(Image.fromarray(mask).resize(image.size))
        around = np.pad(inside, 1)
        interior = around[:-2, 1:-1] & around[2:, 1:-1] & around[1:-1, :-2] & around[1:-1, 2:]
        image = image.convert("RGB")
        image.paste(OUTLINE_COLOUR, mask=Image.fromarray(inside & ~interior))
    # Subsampled colour would wash out a line of one pixel.
    image.save(stream, "JPEG", quality=70, optimize=True, subsampling=0)
    return stream.getvalue()

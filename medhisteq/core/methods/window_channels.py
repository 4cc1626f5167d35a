"""`--window a+b+c`: the results of several windows, as the channels of one image."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from medhisteq.core.array_type import Array
from medhisteq.core.volume.layout import Polarity, Rescale
from medhisteq.core.volume.stack import Stack, block_spans


def as_channels(results: list[Stack]) -> Stack:
    """Channels can state neither polarity nor padding, so bright values are made high."""
    grey = results[0].layout
    layout = replace(
        grey.with_polarity(Polarity()), channels=len(results), rescales=(Rescale(),), windowed=True
    )
    total = grey.depth.low + grey.depth.high if grey.depth else 1

    def read() -> Iterator[Array]:
        planes = zip(*(result.planes() for result in results), strict=True)
        for span in block_spans(layout):
            block = np.empty((len(span), *layout.plane_shape), layout.dtype)
            for plane in block:
                np.stack(next(planes), -1, out=plane)
            yield total - block if grey.inverted else block

    return Stack(layout, read)

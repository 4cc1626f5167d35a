"""Make bright values high. Only the rescale changes, so no pixel is touched."""

from dataclasses import replace

import numpy as np

from medhisteq.core.volume.layout import Layout, Polarity, Rescale
from medhisteq.core.volume.stack import Stack


def as_displayed(stack: Stack, stored: Stack | None = None) -> Stack:
    """The stack with the modality values of its MONOCHROME2 copy.

    If it was resampled, the `stored` stack tells the range within which values are mirrored.
    """
    layout = stack.layout
    if not layout.polarity.low_is_white:
        return stack
    first, total = layout.rescale(0), mirror_sum(stored or stack)
    rescales: tuple[Rescale, ...]
    if layout.depth and len(layout.rescales) == 1 and first.table is None:
        # Mirrored before the rescale, a fractional slope rounds just as it does for the copy.
        rescales = (replace(first, mirror=layout.depth.low + layout.depth.high),)
    else:
        rescales = tuple(
            replace(one, slope=-one.slope, intercept=total - one.intercept)
            for one in layout.rescales
        )
    mirrored = replace(
        layout.with_polarity(Polarity(False, layout.presentation_shape and "IDENTITY")),
        rescales=rescales,
        window=layout.window and (total - layout.window[0], layout.window[1]),
        vois=tuple(voi and voi.mirrored(total) for voi in layout.vois),
        mirrored_from=layout.polarity,
    )
    return replace(stack, layout=mirrored)


def mirror_sum(stack: Stack) -> float:
    """What a modality value and its mirror image add up to: the two ends of the range."""
    return _storable_sum(stack.layout) if stack.layout.depth else _occupied_sum(stack)


def _storable_sum(layout: Layout) -> float:
    assert layout.depth is not None
    stored = np.array([layout.depth.low, layout.depth.high])
    ends = np.concatenate([rescale(stored) for rescale in layout.rescales])
    return float(ends.min() + ends.max())


def _occupied_sum(stack: Stack) -> float:
    """Floats and wide integers state no range. It is 0 to 1 if that holds them, or their own."""
    lowest, highest = np.inf, -np.inf
    for block in stack.blocks():
        values = block.values()
        real = np.isfinite(values)
        lowest = values.min(initial=lowest, where=real)
        highest = values.max(initial=highest, where=real)
    return 1.0 if lowest >= 0 and highest <= 1 else float(lowest + highest)

"""`--window header`: turn the file's own window or VOI LUT into something that every method takes.

One straight window is a range of modality values. Anything else becomes the last step of each
plane's rescale, so that the method sees the shades that a viewer would show.
"""

import math
from dataclasses import replace

from medhisteq.core.errors import InputError, MedHistEqWarning
from medhisteq.core.options.windows import OneWindow, ValueRange
from medhisteq.core.volume.layout import UNITLESS, Layout, shared_or_each
from medhisteq.core.volume.stack import Stack
from medhisteq.core.volume.voi import LINEAR_EXACT, SIGMOID, WHITE, Voi, VoiWindow


def straight_window(vois: list[Voi], linear: bool) -> OneWindow | None:
    """The range of modality values, if the file states one straight window for all planes."""
    if len(vois) == 1 and isinstance(one := vois[0], VoiWindow) and one.function != SIGMOID:
        return ValueRange(*one.ends) if linear else (one.center, one.width)
    return None


def as_shades(stack: Stack, vois: list[Voi], linear: bool) -> tuple[Stack, OneWindow]:
    """The stack whose values are the shades that a viewer would show, and their range."""
    layout = stack.layout
    rescales = shared_or_each(
        [replace(layout.rescale(i), voi=vois[i % len(vois)]) for i in range(layout.planes)]
    )
    shown = replace(stack, layout=replace(layout, rescales=rescales, units=UNITLESS))
    if len(rescales) > 1:  # a block has one rescale
        shown = replace(
            shown, read=lambda: (plane[None] for plane in stack.planes()), fill=None, whole=None
        )
    low, high = 0.0, WHITE
    if not linear:  # what the viewer clips is not counted
        low = math.nextafter(min(voi.reach[0] for voi in vois), math.inf)
        high = math.nextafter(max(voi.reach[1] for voi in vois), -math.inf)
    return shown, ValueRange(low, high, "in its header")


def stated_vois(layout: Layout, warnings: list[MedHistEqWarning]) -> list[Voi]:
    """One for all planes, or one for each."""
    stated = [voi for voi in layout.vois if voi]
    if not layout.vois and layout.window:  # NIfTI's display range
        return [VoiWindow(*layout.window, LINEAR_EXACT)]
    if not stated:
        raise InputError(
            "it states no usable window or VOI LUT for --window header; "
            "give one such as --window 0.5%..99.5%"
        )
    warnings += (MedHistEqWarning("header-window-guessed", v.guess) for v in stated if v.guess)
    if lacking := len(layout.vois) - len(stated):
        warnings.append(
            MedHistEqWarning(
                "slices-lack-window",
                f"{lacking} of its slices state no window, and take a neighbour's; "
                "--window LOW..HIGH sets one for all",
            )
        )
    filled = [stated[0]]
    for voi in layout.vois:
        filled.append(voi or filled[-1])
    return stated[:1] if len(set(stated)) == 1 else filled[1:]

"""`--rescale`: state the modality values of a file that does not, such as a CT kept as PNG."""

from dataclasses import replace

from medhisteq.core.errors import MedHistEqWarning
from medhisteq.core.volume.layout import UNSCALED, Rescale
from medhisteq.core.volume.stack import Stack


def with_rescale(
    stack: Stack, slope: float, intercept: float, warnings: list[MedHistEqWarning]
) -> Stack:
    layout = stack.layout
    stated = {replace(rescale, padding=None) for rescale in layout.rescales}
    if layout.channels or stated - {UNSCALED, Rescale(slope, intercept)}:
        cause = "is in colour" if layout.channels else "states another rescale, which is kept"
        text = f"--rescale does not apply to it, as it {cause}"
        warnings.append(MedHistEqWarning("option-not-applied", text))
        return stack
    if stated != {UNSCALED}:
        return stack
    rescales = tuple(replace(one, slope=slope, intercept=intercept) for one in layout.rescales)
    # A window in the header was meant for the values without this rescale.
    return replace(stack, layout=replace(layout, rescales=rescales, window=None, vois=()))

"""Notice an output that has one value, though the input has several."""

from collections.abc import Iterator

from medhisteq.core.array_type import Array
from medhisteq.core.errors import MedHistEqWarning
from medhisteq.core.selection.selection import Selection
from medhisteq.core.volume.layout import Layout
from medhisteq.core.volume.stack import Stack

_SAMPLE = 16  # pixels


def warning_if_constant(
    blocks: Iterator[Array],
    layout: Layout,
    selection: Selection,
    fitted: bool,
    warnings: list[MedHistEqWarning],
) -> Iterator[Array]:
    """Pass the output's blocks on, and add to `warnings` before the last if all were constant."""
    seen: set[float] = set()
    left, rescale = layout.planes, layout.rescale(0)
    low, high = rescale.padding or (1, 0)
    for block in blocks:
        flat = block.reshape(-1)
        if len(seen) < 2:
            # A few pixels show nearly every output to be varied.
            few = flat[:: flat.size // _SAMPLE | 1].tolist()
            seen |= {value for value in few if value == value and not low <= value <= high}
        if len(seen) < 2 and (real := flat[~rescale.is_padding(flat)]).size:
            seen |= {real.min(), real.max()}
        left -= len(block)
        if not left and len(seen) == 1 and len(selection.histograms.present) > 1:
            text = f"the output is constant, though the input is not: {_cause(selection, fitted)}"
            warnings.append(MedHistEqWarning("constant-output", text))
        yield block


def _cause(selection: Selection, fitted: bool) -> str:
    if fitted:
        return "the LUT gives all of its values one output; fit a LUT on scans like this one"
    if _masks_only_padding(selection.stack):
        return (
            "the mask covers only padding or NaN, which is never counted; "
            "check that it was drawn on this scan"
        )
    limits = ["mask"] * bool(selection.stack.mask) + ["window"] * bool(selection.window)
    if not limits:
        return "too few values differ within what is equalized together; check --scope"
    amount = "too few values lie" if len(selection.histograms.counted) else "no pixel lies"
    return f"{amount} inside the {' and the '.join(limits)}; check or drop that"


def _masks_only_padding(stack: Stack) -> bool:
    covered = [
        block.rescale.is_padding(block.pixels[block.mask]).all()
        for block in (stack.blocks() if stack.mask else ())
        if block.mask is not None and block.mask.any()
    ]
    return bool(covered) and all(covered)

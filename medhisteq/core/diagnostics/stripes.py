"""Notice slices that were equalized so differently that a cut across them shows stripes."""

from collections.abc import Iterator

import numpy as np

from medhisteq.core.array_type import Array
from medhisteq.core.errors import MedHistEqWarning
from medhisteq.core.volume.layout import Layout
from medhisteq.core.volume.stack import Block

_SAMPLES = 32  # along each side of a slice
_SAME_VALUE = 0.02  # of the slice's range
_FEWEST_PAIRS = 100  # with fewer, the slices may be unrelated images
_VISIBLE_JUMP = 0.12  # of the output range
_UNKNOWN = np.array(np.nan)  # a slice's input, if another reading of the output has taken it


class StripeCheck:
    """Compares neighbouring slices at the points of the body where their values agree."""

    def __init__(self, output: Layout) -> None:
        steps = (max(1, length // _SAMPLES) for length in output.shape[2:])
        self._points = tuple(slice(step // 2, None, step) for step in steps)
        self._slices = output.shape[1]
        self._span = output.depth.high - output.depth.low if output.depth else 1
        self._inputs: dict[int, Array] = {}

    def note_input(self, plane: Block) -> None:
        sample = plane._replace(pixels=plane.pixels[0][self._points]).values()
        self._inputs[plane.start] = sample.astype(np.float64)

    def checked(self, planes: Iterator[Array], warnings: list[MedHistEqWarning]) -> Iterator[Array]:
        """Pass on the output's planes, one at a time, and add at most one warning."""
        previous, largest = None, 0.0
        for index, plane in enumerate(planes):
            current = self._inputs.pop(index, _UNKNOWN), plane[0][self._points] / self._span
            if previous and index % self._slices:
                largest = max(largest, _jump(previous, current))
            if largest > _VISIBLE_JUMP and index + 1 == self._slices:
                text = (
                    f"equal values jump by up to {largest:.0%} of the range between slices, which "
                    "shows as stripes across them; add --scope volume or a --window, or use "
                    "--preset auto"
                )
                warnings.append(MedHistEqWarning("stripes-between-slices", text))
            previous = current
            yield plane


def _jump(one: tuple[Array, Array], other: tuple[Array, Array]) -> float:
    """The median change of the output, where the input is brighter than its mean and stays."""
    (values, outputs), (next_values, next_outputs) = one, other
    if not (real := values[np.isfinite(values)]).size:
        return 0
    with np.errstate(invalid="ignore", over="ignore"):
        same = np.abs(next_values - values) <= _SAME_VALUE * np.ptp(real)
        changes = (next_outputs - outputs)[same & (values > real.mean())]
    return abs(float(np.median(changes))) if len(changes) >= _FEWEST_PAIRS else 0

"""The three equalizing formulas, in exact integer arithmetic."""

import numpy as np

from medhisteq.core.array_type import Array


def equalized_values(counts: Array, span: int, formula: str) -> Array:
    """The output, from 0 to `span`, for each distinct value, given the counts in value order."""
    if len(counts) < 2:
        return np.zeros(len(counts), np.int64)
    below = counts.cumsum(dtype=np.int64)
    if formula == "full-range":
        below -= below[0]
    total = int(below[-1])
    if 2 * total * (span + 1) >= 1 << 63:
        below = below.astype(object)
    half = 0 if formula == "cdf-floor" else total
    return ((below * (2 * span) + half) // (2 * total)).astype(np.int64, copy=False)

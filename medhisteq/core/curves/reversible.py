"""The curve for --keep-levels, which gives no two values the same output."""

from dataclasses import replace

import numpy as np

from medhisteq.core.counting.counting_pass import Histograms
from medhisteq.core.curves.curve import Curve
from medhisteq.core.errors import InputError


def keeping_distinct(curve: Curve, histograms: Histograms) -> Curve:
    """The strictly rising curve that moves the pixels least from `curve`, by least squares."""
    from scipy.optimize import isotonic_regression

    if histograms.fractional:
        raise InputError("--keep-levels needs whole values, and these floats are fractional")
    if histograms.thinned or histograms.present.distinct > len(histograms.present):
        raise InputError(
            "--keep-levels cannot keep over 65,536 distinct values apart; try --scope slice"
        )
    present = histograms.present
    available = curve.high - curve.low + 1
    if len(present) > available:
        remedy = "--out-bits 16" if len(present) < 65536 and available < 65535 else "--scope slice"
        raise InputError(
            f"--keep-levels must keep {len(present):,} distinct values apart, "
            f"but the output holds only {available:,}; try {remedy}"
        )
    if not len(present):
        return curve
    # Outputs rise strictly exactly when output minus rank never falls.
    rank = np.arange(len(present))
    fitted = isotonic_regression(curve(present.values) - rank, weights=present.counts).x
    offsets = np.clip(np.floor(fitted + 0.5), curve.low, curve.high - rank[-1]).astype(np.int64)
    return replace(curve, values=present.values, outputs=offsets + rank, exact=False)

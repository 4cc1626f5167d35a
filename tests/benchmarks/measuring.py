"""Timing, and the rows of the table."""

import statistics
import time
from pathlib import Path

SCANS = Path(__file__).parents[3] / "shared/scans"
SERIES = SCANS / "ct-philips-study/S2020"


def medians(*runs, repeats, before=lambda: None):
    """The runs take turns, so that a change in the machine's load touches them alike."""
    times = [[] for _ in runs]
    for _ in range(repeats + 1):
        for run, own in zip(runs, times, strict=True):
            before()
            start = time.perf_counter()
            run()
            own.append(time.perf_counter() - start)
    return [statistics.median(own[1:]) for own in times]


def milliseconds(seconds):
    return f"{seconds * 1000:,.{2 if seconds < 0.005 else 0}f} ms"


def verdict(target, met):
    return target if met else f"{target}: **missed**"


def not_run(work, package):
    return work, "", f"not run: install {package}", "", "", ""


def compare(work, ours, peer, theirs, *, faster=None, within=None, repeats=5, **options):
    own, other = medians(ours, theirs, repeats=repeats, **options)
    if within or (not faster and own > other):
        result, target = (
            f"{own / other:.2f} of its time",
            verdict(f"at most {within}", own <= within * other) if within else "none",
        )
    else:
        result = f"{other / own:.{1 if other > 1.1 * own else 2}f} times as fast"
        target = verdict(f"at least {faster}", other >= faster * own) if faster else "none"
    return work, milliseconds(own), peer, milliseconds(other), result, target

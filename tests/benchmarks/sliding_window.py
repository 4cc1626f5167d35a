import math
import warnings

import numpy as np
from skimage.filters import rank

import medhisteq
from tests.benchmarks.measuring import SCANS, compare


def rows(folder):
    radiograph = medhisteq.read(SCANS / "single/RG1_J2KI.dcm").pixels[0] >> 3
    part = np.ascontiguousarray(radiograph[700:1212, 300:812])

    def by_skimage(pixels):
        with warnings.catch_warnings(action="ignore"):  # of its own slowness at 12 bits
            return rank.equalize(pixels, np.ones((63, 63), bool))

    def row(work, pixels, faster=None, repeats=5, **options):
        return compare(
            f"sliding window, radius 31, {work}",
            lambda: medhisteq.clahe(pixels, radius=31, bits=12, **options),
            "scikit-image `rank.equalize`, unclipped",
            lambda: by_skimage(pixels),
            faster=faster,
            repeats=repeats,
        )

    yield row("512² at 12 bits", part, faster=4, repeats=11)
    yield row("the same with no limit", part, clip_limit=math.inf)
    yield row("a whole radiograph", radiograph, repeats=1)
    yield compare(
        "sliding window, radius 124",
        lambda: medhisteq.clahe(part, radius=124),
        "radius 31",
        lambda: medhisteq.clahe(part, radius=31),
        within=4,
    )
    fractional = part * np.float32(0.37)
    yield compare(
        "sliding window, float32",
        lambda: medhisteq.clahe(fractional, radius=31),
        "integers",
        lambda: medhisteq.clahe(part, radius=31),
    )

import importlib.util
import tracemalloc
from functools import partial

import cv2
import numpy as np
from skimage import exposure

import medhisteq
from tests.benchmarks.measuring import (
    SCANS,
    SERIES,
    compare,
    medians,
    milliseconds,
    not_run,
    verdict,
)


def by_opencv(volume, bits=12):
    flat = volume.reshape(-1, volume.shape[-1])
    below = cv2.calcHist([flat], [0], None, [1 << bits], [0, 1 << bits]).ravel().cumsum(dtype=float)
    table = np.zeros(65536, np.uint16)
    table[: 1 << bits] = np.rint(below / below[-1] * ((1 << bits) - 1))
    return cv2.LUT(flat, table)


def picture_rows(radiograph, their_clahe):
    tiny, small, large = (
        cv2.resize((radiograph >> 7).astype(np.uint8), (side, side), interpolation=cv2.INTER_AREA)
        for side in (8, 256, 1024)
    )
    for out_bits, work in ((None, "`equalize`, radiograph"), (8, "the same to 8 bits")):
        yield compare(
            work,
            partial(medhisteq.equalize, radiograph, bits=15, out_bits=out_bits),
            "OpenCV `calcHist` and `LUT`",
            partial(by_opencv, radiograph, 15),
            faster=None if out_bits else 1,
            repeats=41,
        )
    yield compare(
        "`equalize`, 8 bits, 1024²",
        partial(medhisteq.equalize, large),
        "OpenCV `equalizeHist`",
        partial(cv2.equalizeHist, large),
        faster=1,
        repeats=201,
    )
    for image, target in ((small, 0.8), (large, 1.2)):
        yield compare(
            f"`clahe`, 8 bits, {len(image)}²",
            partial(medhisteq.clahe, image),
            "OpenCV",
            partial(their_clahe.apply, image),
            faster=target,
            repeats=201,
        )
    for work, options in (
        ("`equalize`, 8 x 8 pixels", {}),
        ("the same with a window", {"window": "9..200"}),
    ):
        (cost,) = medians(partial(medhisteq.equalize, tiny, **options), repeats=201)
        yield work, milliseconds(cost), "", "", "", verdict("at most 0.1 ms", cost <= 1e-4)


def rows(folder):
    volume = medhisteq.read(SERIES).pixels
    radiograph = medhisteq.read(SCANS / "single/RG1_J2KI.dcm").pixels[0]
    small = (volume >> 4).astype(np.uint8).reshape(-1, 512)
    their_clahe = cv2.createCLAHE(2.0, (8, 8))

    def whole():
        return medhisteq.equalize(volume, bits=12)

    yield compare(
        "`equalize`",
        whole,
        "OpenCV `calcHist` and `LUT`",
        lambda: by_opencv(volume),
        faster=1,
        repeats=41,
    )
    yield compare("`equalize`", whole, "a bare copy", volume.copy, within=2, repeats=41)
    yield compare(
        "`equalize`", whole, "scikit-image `equalize_hist`", lambda: exposure.equalize_hist(volume)
    )
    yield compare(
        "`equalize`, slice-wise",
        lambda: medhisteq.equalize(volume, bits=12, scope="slice"),
        "volume-wide",
        whole,
        within=1.5,
        repeats=41,
    )
    yield compare(
        '`equalize`, `mask="auto"`',
        lambda: medhisteq.equalize(volume, bits=12, mask="auto"),
        "without a mask",
        whole,
        within=8,
    )
    yield compare(
        "`equalize`, 8 bits",
        lambda: medhisteq.equalize(small),
        "OpenCV `equalizeHist`",
        lambda: cv2.equalizeHist(small),
        faster=1,
        repeats=41,
    )
    tracemalloc.start()
    whole()
    extra = tracemalloc.get_traced_memory()[1] / volume.nbytes - 1
    tracemalloc.stop()
    yield (
        "`equalize`, memory",
        f"{(1 + extra) * volume.nbytes / 2**20:.0f} MiB",
        "its output",
        f"{volume.nbytes / 2**20:.0f} MiB",
        f"{extra:.0%} more",
        verdict("under 10%", extra < 0.1),
    )
    yield compare(
        "`clahe`, slice-wise",
        lambda: medhisteq.clahe(volume, bits=12),
        "OpenCV, 16 bits",
        lambda: [their_clahe.apply(plane) for plane in volume],
        faster=5,
    )
    yield compare(
        "`clahe`, 3D",
        lambda: medhisteq.clahe(volume, bits=12, scope="volume"),
        "scikit-image `equalize_adapthist`",
        lambda: exposure.equalize_adapthist(volume),
        faster=20,
        repeats=3,
    )
    yield compare(
        "`clahe`, radiograph",
        lambda: medhisteq.clahe(radiograph, bits=15),
        "OpenCV, 16 bits",
        lambda: their_clahe.apply(radiograph),
        faster=2,
        repeats=41,
    )
    yield from picture_rows(radiograph, their_clahe)
    if importlib.util.find_spec("monai"):
        from monai.data import MetaTensor
        from monai.transforms import HistogramNormalize

        from medhisteq.integrations.monai import Equalize

        sample = MetaTensor(volume.T[None].astype(np.float32) - 1024)
        yield compare(
            "MONAI transform",
            lambda: Equalize()(sample),
            "`HistogramNormalize`",
            lambda: HistogramNormalize()(sample),
            faster=5,
        )
    else:
        yield not_run("MONAI transform", "monai")

import importlib.util
import tracemalloc

import cv2
import numpy as np
from skimage import exposure

import medhisteq
from tests.benchmarks.measuring import SCANS, SERIES, compare, not_run, verdict


def by_opencv(volume):
    flat = volume.reshape(-1, volume.shape[-1])
    below = cv2.calcHist([flat], [0], None, [4096], [0, 4096]).ravel().cumsum(dtype=float)
    table = np.zeros(65536, np.uint16)
    table[:4096] = np.rint(below / below[-1] * 4095)
    return cv2.LUT(flat, table)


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
        faster=1,
        repeats=41,
    )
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

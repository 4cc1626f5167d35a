"""Floats, wide integers, colour, flattening and other axes, each beside its nearest yardstick."""

from functools import partial

import cv2
import numpy as np
from skimage import exposure

from medhisteq import clahe, equalize, read
from tests.benchmarks.measuring import SERIES, compare


def through_yuv(picture):
    yuv = cv2.cvtColor(picture, cv2.COLOR_RGB2YUV)
    yuv[..., 0] = cv2.equalizeHist(yuv[..., 0])
    return cv2.cvtColor(yuv, cv2.COLOR_YUV2RGB)


def rows(folder):
    volume = read(SERIES).pixels
    yield from float_rows(volume)
    yield from colour_rows(volume)
    yield from option_rows(volume)


def float_rows(volume):
    whole = volume.astype(np.float32)
    noisy = whole - 1024 + np.random.default_rng(0).random(volume.shape, np.float32)
    yield compare(
        "`equalize`, fractional float32",
        partial(equalize, noisy),
        "scikit-image `equalize_hist`",
        partial(exposure.equalize_hist, noisy),
        faster=8,
        repeats=3,
    )
    yield compare(
        "`equalize`, whole float32", partial(equalize, whole), "a bare copy", whole.copy, within=4
    )
    body = volume > 500
    for name, image in {
        "fractional float64": noisy.astype(np.float64),
        "float16": noisy.astype(np.float16),
        "float32 with NaN": np.where(body, noisy, np.nan),
        "int32": volume.astype(np.int32),
        "int64": volume.astype(np.int64),
        "float32 in Fortran order": noisy.T,
    }.items():
        yield beside(f"`equalize`, {name}", partial(equalize, image), partial(equalize, volume))
    for name, run in {
        "`equalize`, slice-wise": partial(equalize, scope="slice"),
        "`equalize`, masked": partial(equalize, mask=body),
        "`equalize`, clip limit": partial(equalize, clip_limit=3),
        "`clahe`, slice-wise": clahe,
        "`clahe`, 3D": partial(clahe, scope="volume"),
    }.items():
        yield beside(f"{name}, fractional float32", partial(run, noisy), partial(run, volume))


def colour_rows(volume):
    tinted = cv2.applyColorMap(
        (volume[40:56] >> 3).clip(0, 255).astype(np.uint8).reshape(-1, 512), 11
    )
    picture = np.hstack(np.split(tinted, 4))
    for name, image, color, target in [
        ("RGB by luma", picture, "luma", 2),
        ("RGB by value", picture, "value", None),
        ("16-bit RGB", picture * np.uint16(257), "luma", None),
        ("float32 RGB", picture / np.float32(255), "luma", None),
    ]:
        yield compare(
            f"`equalize`, {name}",
            partial(equalize, image, channel_axis=-1, color=color),
            "OpenCV through YUV, 8 bits",
            partial(through_yuv, picture),
            within=target,
        )


def option_rows(volume):
    plain = partial(equalize, volume, bits=12)
    for name, run, target in [
        ("linear `flatten`", partial(plain, flatten="linear"), 5),
        ("quadratic `flatten`", partial(plain, flatten="quadratic"), 5),
        ("slice-wise `flatten`", partial(plain, flatten="linear", scope="slice"), None),
    ]:
        yield compare(f"`equalize`, {name}", run, "without it", plain, within=target)
    by_slice = partial(plain, scope="slice")
    for axis in (1, 2):
        yield compare(
            f"`equalize`, slices along axis {axis}",
            partial(by_slice, axis=axis),
            "along axis 0",
            by_slice,
            within=4,
        )


def beside(work, ours, on_integers):
    return compare(work, ours, "the same on uint16", on_integers, repeats=3)

import importlib.util

import numpy as np

import medhisteq
from tests.benchmarks.measuring import SCANS, SERIES, compare, not_run


def rows(folder):
    if not importlib.util.find_spec("kornia"):
        yield not_run("PyTorch module", "kornia")
        return
    import torch
    from kornia.enhance import equalize_clahe

    from medhisteq.integrations.torch import Equalize, RandomEqualize

    def batch(pixels):
        """As kornia needs it: float32 in [0, 1]."""
        return torch.from_numpy((pixels / pixels.max()).astype(np.float32))[:, None]

    slices = medhisteq.read(SERIES).pixels[60:76]
    floats, integers = batch(slices), torch.from_numpy(slices)[:, None]
    radiograph = batch(medhisteq.read(SCANS / "single/RG1_J2KI.dcm").pixels)
    fixed = Equalize(method="clahe")
    blended = RandomEqualize(1, method="clahe", clip_limit=(1, 4), strength=(0.2, 0.8))

    def row(work, module, ours, theirs):
        return compare(
            f"PyTorch CLAHE, {work}",
            lambda: module(ours),
            "kornia `equalize_clahe`, 256 bins",
            lambda: equalize_clahe(theirs, 2.0, (8, 8)),
            faster=1,
        )

    yield row("16 x 512² integers", fixed, integers, floats)
    yield row("the same as float32", fixed, floats, floats)
    yield row("float32, random and blended", blended, floats, floats)
    yield row("a float32 radiograph", fixed, radiograph, radiograph)

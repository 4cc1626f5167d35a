"""At ten times the input, peak memory may grow by half."""

import subprocess
import sys

import numpy as np

from tests.benchmarks.commands import COMMAND
from tests.benchmarks.measuring import verdict
from tests.benchmarks.scale import PEAK
from tests.builders import nifti, noise, series


def peak(*arguments):
    command = [sys.executable, "-c", PEAK, *COMMAND, *arguments, "--workers=2", "--quiet"]
    last_line = subprocess.check_output(list(map(str, command))).split()[-1]
    return int(last_line) / (2**20 if sys.platform == "darwin" else 2**10)


def row(work, size, arguments):
    small, large = peak(*arguments(size)), peak(*arguments(10 * size))
    return (
        f"peak memory, {work.format(10 * size)}",
        f"{large:.0f} MiB",
        "a tenth of the input",
        f"{small:.0f} MiB",
        f"{large / small:.2f} of that",
        verdict("at most 1.5", large <= 1.5 * small),
    )


def rows(folder):
    random = np.random.default_rng(0)

    def pet(path, slices):
        def rescale(index):
            return {"RescaleSlope": f"{random.uniform(0.5, 2):.6f}", "RescaleIntercept": 0}

        pixels = noise((slices, 192, 192), high=32767, dtype=np.int16)
        return series(path, pixels, rescale, series=path.name, modality="PT")

    def fit_nifti(count):
        pixels, source = noise((8, 128, 128), high=32767, dtype=np.int16), folder / f"nifti{count}"
        for index in range(count):
            nifti(source / f"{index}.nii", pixels, scaling=(random.uniform(0.5, 2), 0))
        return "fit", source, "--output", f"{source}.json"

    def fit_pet(count):
        source = folder / f"cohort{count}"
        for index in range(count):
            pet(source / str(index), 60)
        return "fit", source, "--output", f"{source}.json"

    def one_pet(slices):
        return "equalize", pet(folder / f"pet{slices}", slices), folder / f"pet{slices}-out"

    def floats(slices):
        name = folder / f"floats{slices}"
        source = nifti(name.with_suffix(".nii"), random.random((256, 256, slices), np.float32))
        return "equalize", source, f"{name}-out.nii", "--scope=slice", f"--save-lut={name}.json"

    yield row("`fit` on {} NIfTI files with different slopes", 30, fit_nifti)
    yield row("`fit` on {} PET series", 2, fit_pet)
    yield row("one PET series of {} slices", 40, one_pet)
    yield row("{} float32 slices, `--scope slice --save-lut`", 20, floats)

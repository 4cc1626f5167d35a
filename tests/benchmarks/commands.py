import importlib.util
import shutil
import subprocess
import sys
from pathlib import Path

import imagecodecs
import nibabel
import numpy as np
import pydicom

import medhisteq
from tests.benchmarks.measuring import SERIES, compare, not_run
from tests.builders import compressed, save

COMMAND = [sys.executable, "-m", "medhisteq"]
SCRIPT = [sys.executable, Path(__file__).with_name("peer_script.py")]


def runner(*command):
    return lambda: subprocess.run(list(map(str, command)), check=True, capture_output=True)


def emptier(folder):
    def empty():
        shutil.rmtree(folder, ignore_errors=True)
        folder.mkdir()

    return empty


def rows(folder):
    def against_script(work, source, name, peer, faster):
        target = folder / "out" / name
        ours, theirs = runner(*COMMAND, "equalize", source, target), runner(*SCRIPT, source, target)
        return compare(
            work, ours, peer, theirs, faster=faster, before=emptier(folder / "out"), repeats=7
        )

    yield against_script("command, DICOM series", SERIES, "a", "pydicom and scikit-image", 2.5)
    if importlib.util.find_spec("libjpeg"):
        for path in SERIES.glob("I*"):
            dataset = pydicom.dcmread(path)
            jpeg = imagecodecs.jpeg8_encode(
                dataset.pixel_array, lossless=True, predictor=1, bitspersample=12
            )
            save(
                compressed(dataset, pydicom.uid.JPEGLosslessSV1, [jpeg]),
                folder / "jpeg" / path.name,
            )
        yield against_script(
            "command, JPEG lossless series", folder / "jpeg", "a", "the same with pylibjpeg", 5
        )
    else:
        yield not_run("command, JPEG lossless series", "pylibjpeg-libjpeg")
    nibabel.save(
        nibabel.Nifti1Image(medhisteq.read(SERIES).pixels.T, np.eye(4)), folder / "a.nii.gz"
    )
    yield against_script(
        "command, `.nii.gz`", folder / "a.nii.gz", "b.nii.gz", "nibabel and scikit-image", 4
    )
    yield compare(
        "`medhisteq --help`",
        runner(*COMMAND, "--help"),
        "`import numpy`",
        runner(sys.executable, "-c", "import numpy"),
        within=1.5,
        repeats=21,
    )

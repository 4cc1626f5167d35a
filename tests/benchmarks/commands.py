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
from tests.benchmarks.measuring import SCANS, SERIES, compare, not_run
from tests.builders import compressed, save

COMMAND = [sys.executable, "-m", "medhisteq"]
SCRIPT = [sys.executable, Path(__file__).with_name("peer_script.py")]
TOOLS = SCANS.with_name("tools")
TO_PNG = ["--format", "png", "--out-bits", "8"]
# Runs a script that writes PNG, with `cv2.resize` after its last step on the pixels.
RESIZING = """
import runpy, sys, cv2
to_bytes = cv2.convertScaleAbs
cv2.convertScaleAbs = lambda *given, **named: cv2.resize(
    to_bytes(*given, **named), (512, 512), interpolation=cv2.INTER_AREA
)
del sys.argv[0]
runpy.run_path(sys.argv[0], run_name="__main__")
"""


def runner(*command):
    return lambda: subprocess.run(list(map(str, command)), check=True, capture_output=True)


def emptier(folder):
    def empty():
        shutil.rmtree(folder, ignore_errors=True)
        folder.mkdir()

    return empty


def radiographs(folder, count, decoded):
    dataset = pydicom.dcmread(SCANS / "single/RG1_J2KI.dcm")
    if decoded:
        (frame,) = pydicom.encaps.generate_frames(dataset.PixelData, number_of_frames=1)
        dataset.add_new("PixelData", "OW", imagecodecs.jpeg2k_decode(frame).tobytes())
        dataset.file_meta.TransferSyntaxUID = pydicom.uid.ExplicitVRLittleEndian
    for number in range(count):
        dataset.SOPInstanceUID, dataset.SeriesInstanceUID = f"2.25.1{number}", f"2.25.2{number}"
        save(dataset, folder / f"{number}.dcm")
    return folder


def conversion_rows(folder):
    """Against the fastest scripts known, which check nothing and do not wait for the disk."""
    if not (importlib.util.find_spec("dicomsdl") and TOOLS.is_dir()):
        yield not_run("command, to PNG and NIfTI", f"dicomsdl, and the scripts in {TOOLS}")
        return
    plain = radiographs(folder / "plain", 32, decoded=True)
    j2k = radiographs(folder / "j2k", 8, decoded=False)
    ct = shutil.copytree(SERIES, folder / "ct", ignore=shutil.ignore_patterns("DIRFILE"))
    png, nifti = TOOLS / "peer_to_png.py", [TOOLS / "peer_to_nifti.py", "dicomsdl"]
    exact, clahe = [png, "exact", "isal"], [png, "clahe", "isal"]
    with_clahe = [*TO_PNG, "--method", "clahe"]
    for work, source, name, options, script in (
        ("32 radiographs to 8-bit PNG", plain, "a", TO_PNG, exact),
        ("the same with CLAHE", plain, "a", with_clahe, clahe),
        (
            "the same with `--size 512`",
            plain,
            "a",
            [*with_clahe, "--size", 512],
            ["-c", RESIZING, *clahe],
        ),
        ("8 JPEG 2000 radiographs to PNG", j2k, "a", TO_PNG, exact),
        ("CT series to PNG", ct, "a", TO_PNG, exact),
        ("CT series to `.nii.gz`", ct, "a.nii.gz", [], nifti),
        ("CT series to `.nii`", ct, "a.nii", [], nifti),
    ):
        target = folder / "out" / name
        yield compare(
            f"command, {work}",
            runner(*COMMAND, "equalize", source, target, *options),
            "dicomsdl, OpenCV and ISA-L",
            runner(sys.executable, *script, source, target),
            faster=1,
            before=emptier(folder / "out"),
        )


def rows(folder):
    yield from conversion_rows(folder)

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

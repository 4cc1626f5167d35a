import subprocess
import sys

import imagecodecs
import pydicom

from tests.benchmarks.commands import COMMAND, emptier, runner
from tests.benchmarks.measuring import SERIES, compare, verdict
from tests.builders import compressed, image, noise, save

# A child inherits its parent's peak, so a small process in between does the measuring.
PEAK = (
    "import resource, subprocess, sys; subprocess.run(sys.argv[1:], check=True);"
    "print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"
)


def peak_row(work, *arguments):
    command = [
        sys.executable,
        "-c",
        PEAK,
        *COMMAND,
        "equalize",
        "--workers=1",
        "--quiet",
        *arguments,
    ]
    mebibytes = int(subprocess.check_output(command)) / (
        2**20 if sys.platform == "darwin" else 2**10
    )
    return (
        work,
        f"{mebibytes:.0f} MiB",
        "its pixels",
        "700 MiB",
        f"{mebibytes / 700:.2f} of that",
        verdict("under 350 MiB", mebibytes < 350),
    )


def rows(folder):
    out, slices = folder / "out", [pydicom.dcmread(path) for path in sorted(SERIES.glob("I*"))]
    for index in range(1400):
        dataset = slices[index % 140]
        dataset.SOPInstanceUID, dataset.ImagePositionPatient = f"2.25.{index + 1}", [0, 0, index]
        save(dataset, folder / f"long/{index}")
    yield peak_row("peak memory, 1,400 slices", folder / "long", out / "a")
    yield peak_row(
        "the same, 3D CLAHE", folder / "long", out / "b", "--method=clahe", "--scope=volume"
    )
    runner(*COMMAND, "equalize", folder / "long", folder / "long.nii.gz")()
    yield peak_row("the same as `.nii.gz`", folder / "long.nii.gz", out / "c.nii.gz")

    small = image(noise((32, 32)))
    for index in range(20000):
        small.SeriesInstanceUID, small.SOPInstanceUID = f"2.25.{index // 50 + 1}", f"2.25.1.{index}"
        small.ImagePositionPatient = [0, 0, index % 50]
        save(small, folder / f"many/{index // 2000}/{index // 50}/{index}")

    def run(source, workers):
        return runner(*COMMAND, "equalize", folder / source, out, "--workers", workers)

    options = {"before": emptier(out), "repeats": 3}
    yield compare(
        "20,000 files", run("many", 2), "2,000 files", run("many/0", 2), within=11, **options
    )

    for index, dataset in enumerate(slices):
        frame = imagecodecs.jpeg2k_encode(
            dataset.pixel_array, codecformat="J2K", bitspersample=12, reversible=True
        )
        compressed(dataset, pydicom.uid.JPEG2000Lossless, [frame])
        save(dataset, folder / f"one/{index}")
        own = dataset.SeriesInstanceUID
        for copy in range(2):
            dataset.SeriesInstanceUID = f"2.25.{copy + 1}.{index // 20}"
            save(dataset, folder / f"tree/{copy}-{index // 20}/{index}")
        dataset.SeriesInstanceUID = own
    yield compare(
        "two workers, 14 JPEG 2000 series",
        run("tree", 2),
        "one worker",
        run("tree", 1),
        faster=1.6,
        **options,
    )
    yield compare(
        "two workers, one JPEG 2000 series", run("one", 2), "one worker", run("one", 1), **options
    )

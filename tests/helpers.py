"""Independent references, and ways to run the command and other programs."""

import re
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pydicom
import pytest

ROOT = Path(__file__).parents[1]
SCANS = ROOT.parent / "shared/scans"
CT, NIFTI = ROOT / "test_data/ct", ROOT / "test_data/chest.nii.gz"
COMMAND = [sys.executable, "-m", "medhisteq"]


def by_sorting(values, low, high, counted=None):
    """The full-range formula, from ranks and without a histogram."""
    ranked = np.sort(values if counted is None else values[counted], axis=None)
    lowest = np.searchsorted(ranked, ranked[0], "right")
    above = np.maximum(np.searchsorted(ranked, values, "right") - lowest, 0)
    rest = max(ranked.size - lowest, 1)
    return low + (2 * above * (high - low) + rest) // (2 * rest)


def cli(*arguments, status=0, **options):
    done = subprocess.run(
        [*COMMAND, *map(str, arguments)], capture_output=True, text=True, timeout=300, **options
    )
    assert "Traceback" not in done.stderr
    assert done.returncode == status, done.stderr
    return done


def program(name, *arguments, check=True):
    if not shutil.which(name):
        pytest.skip(f"{name} is not installed")
    return subprocess.run(
        [name, *map(str, arguments)],
        capture_output=True,
        errors="replace",
        check=check,
        timeout=300,
    )


def validator_errors(path):
    done = program("dciodvfy", path, check=False)
    lines = (done.stdout + done.stderr).splitlines()
    # A derived image may keep its acquisition attributes (PS3.3 C.8.13.4).
    allowed = re.compile(
        "condition unsatisfied.*(MRPulseSequence|BulkMotion)|Illegal root.*Referenced"
    )
    return {
        re.sub(r"[\d.]{8,}", "#", x) for x in lines if "Error - " in x and not allowed.search(x)
    }


def contents(folder):
    """Every file's bytes, but for the manifest, which holds times."""
    files = (p for p in sorted(folder.rglob("*")) if p.is_file() and p.suffix != ".jsonl")
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in files}


def datasets(folder):
    files = (
        p for p in sorted(folder.iterdir()) if not p.name.startswith(("medhisteq-", "DIRFILE"))
    )
    return [pydicom.dcmread(path) for path in files]


def pixels_in(folder):
    return np.stack([dataset.pixel_array for dataset in datasets(folder)])

"""Every pair of options works or is refused clearly, and neither is silently ignored."""

from itertools import combinations

import numpy as np
import pydicom
import pytest

from medhisteq import MedHistEqError, equalize, equalize_path, fit, read
from test_data.generate import chest
from tests.builders import image, nifti, series
from tests.helpers import contents

HOUNSFIELD = chest(2, 270, seed=3)  # large enough for rare levels to merge, even in 16 bits
CHOICES = [
    {"method": "clahe"},
    {"method": "linear"},
    {"preset": "chexpert"},
    {"scope": "slice"},
    {"axis": 1},
    {"formula": "cdf-floor"},
    {"bits": 13},
    {"out_bits": 14},
    {"modality": "CT"},
    {"window": "lung"},
    {"window": "5%..95%"},
    {"mask": "auto"},
    {"clip_limit": 1.5},
    {"tiles": 3},
    {"radius": 9},
    {"target": "gaussian"},
    {"target": HOUNSFIELD[0] // 2},
    {"flatten": "linear"},
    {"lut": fit(HOUNSFIELD[:1] + 9)},
    {"keep_levels": True},
    {"crop": "auto"},
    {"size": "40x64"},
]
FILE_CHOICES = [
    {"display_only": True},
    {"format": "png"},
    {"format": "nrrd"},
    {"format": "npy"},
    {"format": "jpeg"},
    {"quality": 60},
    {"compress": "rle"},
    {"keep_uids": True},
    {"series_number": 901},
    {"series_description": "Lunge"},
    {"save_lut": "luts.json"},
]

SAME_BY_DEFINITION = [
    ("scope", "method"),  # slices are CLAHE's default
    ("scope", "preset"),
    ("keep_levels", "clip_limit"),  # a nearly straight line into 16 bits merges no levels
    ("keep_levels", "method"),  # nor does a straight one
    # Where something else sets the output range, `bits` only checks the input.
    *(("bits", other) for other in ("out_bits", "format", "lut", "target", "preset")),
]


def pixels_of(path):
    return np.load(path) if path.suffix == ".npy" else read(path).pixels


def dicom_marks(path):
    dataset = pydicom.dcmread(path)
    luts = [lut.LUTData for lut in dataset.get("VOILUTSequence", [])]
    new, listed = dataset.SOPInstanceUID.startswith("2.25."), dataset.SeriesDescription
    return new, dataset.SeriesNumber, listed, dataset.file_meta.TransferSyntaxUID, luts


@pytest.mark.parametrize("kind", ["array", "nifti", "dicom"])
def test_every_pair(kind, tmp_path):
    source = tmp_path / "in"
    if kind == "dicom":
        series(source, HOUNSFIELD, RescaleIntercept=0)
    elif kind == "nifti":
        nifti(source / "a.nii", HOUNSFIELD.T)
    runs = iter(range(10**6))

    def attempt(options):
        """What comes out, leaving aside the provenance text; None if it is refused."""
        out = tmp_path / str(next(runs))
        try:
            if kind == "array":
                return equalize(HOUNSFIELD, **options).tobytes()
            report = equalize_path(
                source,
                out,
                **options | ({"save_lut": out / "luts.json"} if "save_lut" in options else {}),
            )
        except MedHistEqError:
            return None
        if not report.ok:
            assert "unexpected" not in report.failed[0].reason, options
            return None
        files = report.done[0].outputs
        marks = dicom_marks(out / files[0]) if files[0].endswith(".dcm") else None
        return (
            list(contents(out)),
            marks,
            np.stack([pixels_of(out / name) for name in files]).tobytes(),
        )

    choices = CHOICES if kind == "array" else CHOICES + FILE_CHOICES
    alone = {id(choice): attempt(choice) for choice in choices}
    worked, ignored = 0, []
    for first, second in combinations(choices, 2):
        if first.keys() & second.keys() or (both := attempt(first | second)) is None:
            continue
        worked += 1
        for kept, other in ((first, second), (second, first)):
            if (
                both == alone[id(kept)]
                and (*other, *kept) not in SAME_BY_DEFINITION
                and "modality" not in other
            ):
                ignored.append((*other, *kept))
    # A stated modality only settles a guess, which is right here: see counting/test_units.py.
    assert not ignored, str(ignored)
    assert worked > 40


@pytest.mark.parametrize("choice", CHOICES, ids=lambda choice: next(iter(choice)))
def test_polarity_with_every_option(choice):
    """It acts only where low values show white, so it is paired on a scan of its own."""

    def attempt(pixels, photometric):
        scan = image(pixels, photometric=photometric, RescaleIntercept=0)
        try:
            return equalize(scan, polarity="displayed", **choice).PixelData
        except MedHistEqError as error:
            return str(error)

    assert attempt(~HOUNSFIELD[0], "MONOCHROME1") == attempt(HOUNSFIELD[0], "MONOCHROME2")

"""The public scans, by their path from the folder that holds `scans` and `research-scans`."""

import numpy as np

import medhisteq
from tests.compatibility.pixels import digest

METHODS = {"default": {}, "clahe": {"method": "clahe"}, "clip-limit": {"clip_limit": 3}}
CLEAN = (
    "scans/ct-ge-head",
    "scans/ct-philips-study/S2020",
    "scans/ct-philips-study/S1000/I10",
    "scans/single/693_J2KR.dcm",
    "scans/single/RG1_J2KI.dcm",
    "scans/single/RG3_J2KR.dcm",
    "scans/single/MR-SIEMENS-DICOM-WithOverlays.dcm",
    "scans/single/emri_small_RLE.dcm",
    "scans/single/mlut_18.dcm",
    "scans/single/vlut_04.dcm",
    "scans/transfer-syntaxes/1.dcm",
    "scans/nifti/anatomical.nii",
    "scans/nifti/example4d.nii.gz",
    "scans/nifti/example_nifti2.nii.gz",
    "scans/nifti/functional.nii",
    "research-scans/abdomen.nii.gz",
    "research-scans/mammogram.dcm",
)
# These repeat a clean scan, or hold outliers, which spoiled the release's limited slopes.
DEFAULT_ONLY = (
    *(f"scans/transfer-syntaxes/{number}.dcm" for number in range(2, 10)),
    "scans/single/eCT_Supplemental.dcm",
    "research-scans/chest-undeclared-padding.dcm",
)
COLOUR_OR_FLOAT = (
    "scans/single/US1_J2KR.dcm",
    "scans/single/color-pl.dcm",
    "scans/single/OBXXXX1A_rle.dcm",
    "scans/single/HTJ2KLossless_08_RGB.dcm",
    "scans/nifti/reoriented_anat_moved.nii",
)


def results(shared, name):
    volume = medhisteq.read(shared / name)
    methods = METHODS if name in CLEAN else ["default"]
    return {m: digest(medhisteq.equalize(volume, **METHODS[m]).pixels) for m in methods}


def quantiles(shared, name):
    """No picture of these scans is kept. A quantile moves no more than the pixels do."""
    pixels = medhisteq.equalize(medhisteq.read(shared / name)).pixels
    ranked = np.sort(pixels, axis=None)
    return ranked[np.arange(65) * (ranked.size - 1) // 64]

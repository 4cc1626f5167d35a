"""The cases that are pinned from release 0.1.0. `releases.py` describes the tables."""

from functools import partial
from pathlib import Path

import numpy as np

import medhisteq
from tests.compatibility.calls import add, add_image, fitted
from tests.compatibility.phantoms import (
    CT,
    NIFTI,
    SMALL,
    colour,
    cylinder,
    fractions,
    hounsfield,
    phantom,
)

CALLABLES = (
    *("equalize", "clahe", "body_mask", "otsu_threshold", "read", "equalize_path", "restore"),
    *("fit", "preview", "Histogram.of", "Histogram.normalized", "Histogram.cumulative"),
    *("Lut.from_histogram", "Lut.apply", "LutFile.load", "LutFile.save"),
)
TRANSFORM_CLASSES = (
    *("monai:Equalize", "monai:Equalize.__call__", "monai:Equalized", "monai:Equalized.__call__"),
    "torchio:Equalize",
)

RANGES = {
    "uint8": (0, 255),
    "int8": (-128, 127),
    "uint16": (0, 65535),
    ">u2": (0, 4095),
    "int16": (-1000, 1500),
    "uint32": (0, 60000),
    "int32": (-70000, 200000),
    "int64": (-1000, 1500),
    "uint64": (0, 4095),
}
CLAHE = {"method": "clahe"}
FOR_EVERY_TYPE = {
    "default": {},
    "cdf": {"formula": "cdf"},
    "cdf-floor": {"formula": "cdf-floor"},
    "slice": {"scope": "slice"},
    "out-bits 8": {"out_bits": 8},
    "out-bits 12": {"out_bits": 12},
    "window": {"window": (60, 100)},
    "mask": {"mask": cylinder()},
    "clip-limit": {"clip_limit": 1.5},
    "gaussian": {"target": "gaussian"},
    "keep-levels": {"keep_levels": True, "out_bits": 16},
    "flatten": {"flatten": "linear"},
    "clahe": CLAHE,
    "clahe 3D": CLAHE | {"scope": "volume", "tiles": 3},
}
PRESETS = ("brain", "subdural", "lung", "mediastinum", "abdomen", "liver", "bone")
FOR_CT = {
    "default": {},
    **{f"window {name}": {"window": name} for name in PRESETS},
    **{f"axis {axis}": {"scope": "slice", "axis": axis} for axis in (0, 1, 2)},
    **{f"clip-limit {limit}": {"clip_limit": limit} for limit in (1, 3)},
    "slice cdf": {"scope": "slice", "formula": "cdf"},
    "slice clip-limit": {"scope": "slice", "clip_limit": 2},
    "slice keep-levels": {"scope": "slice", "keep_levels": True},
    "keep-levels": {"keep_levels": True},
    "window clip-limit": {"window": "abdomen", "clip_limit": 2, "out_bits": 8},
    "reference": {"target": hounsfield(SMALL, seed=5)},
    "reference file": {"target": NIFTI},
    "gaussian window": {"target": "gaussian", "window": "lung"},
    "flatten quadratic": {"flatten": "quadratic"},
    "flatten slice": {"flatten": "linear", "scope": "slice"},
    "clahe": CLAHE,
    "clahe tiles 1": CLAHE | {"tiles": 1},
    "clahe tiles 3,5": CLAHE | {"tiles": (3, 5)},
    "clahe clip-limit 1": CLAHE | {"clip_limit": 1},
    "clahe clip-limit 4": CLAHE | {"clip_limit": 4, "out_bits": 8},
    "clahe window": CLAHE | {"window": "lung"},
    "clahe 3D": CLAHE | {"scope": "volume"},
    "clahe 3D tiles 2,3,4": CLAHE | {"scope": "volume", "tiles": (2, 3, 4)},
}
FITS = {
    "default": {},
    "cdf": {"formula": "cdf"},
    "window": {"window": "abdomen", "out_bits": 8},
    "clip-limit": {"clip_limit": 2},
    "gaussian": {"target": "gaussian"},
    "keep-levels": {"keep_levels": True},
}
ARRAYS, CLOSE_ARRAYS = {}, {}


def _by_lut(**options):
    histogram = medhisteq.Histogram.of(phantom(), bits=12)
    return medhisteq.Lut.from_histogram(histogram, **options).apply(phantom(seed=1))


def _nibabel(**options):
    import nibabel

    return np.asarray(medhisteq.equalize(nibabel.load(NIFTI), **options).dataobj)


def _simpleitk(**options):
    import SimpleITK

    image = SimpleITK.GetImageFromArray(hounsfield())
    return SimpleITK.GetArrayFromImage(medhisteq.equalize(image, **options))


def _pydicom(**options):
    import pydicom

    return medhisteq.equalize(pydicom.dcmread(CT / "06.dcm"), **options).pixel_array


def _with_gaps():
    image = fractions()
    image[0, 0, :3] = np.nan, np.inf, -np.inf
    return image


def _some(*names):
    return {name: FOR_EVERY_TYPE[name] for name in names}


for _type, (_low, _high) in RANGES.items():
    add_image(ARRAYS, _type, partial(phantom, low=_low, high=_high, dtype=_type), FOR_EVERY_TYPE)
add_image(ARRAYS, "HU", hounsfield, FOR_CT)
add_image(ARRAYS, "test_data/ct", lambda: medhisteq.read(CT), FOR_CT | {"auto": {"mask": "auto"}})
add_image(
    ARRAYS,
    "masked",
    hounsfield,
    {
        name: FOR_EVERY_TYPE[name] | {"mask": cylinder()}
        for name in ("slice", "clip-limit", "gaussian", "flatten", "clahe", "clahe 3D")
    },
)
add_image(ARRAYS, "12 bits", phantom, {"default": {"bits": 12}, "clahe": CLAHE | {"bits": 12}})
add_image(ARRAYS, "2D", lambda: phantom((150, 131)), _some("default", "flatten", "clahe"))
add_image(ARRAYS, "2D uint8", lambda: phantom((256, 256), 0, 255, "u1"), _some("default", "clahe"))
add_image(ARRAYS, "4D", lambda: phantom((2, *SMALL)), _some("default"))
add_image(ARRAYS, "strided", lambda: hounsfield()[::-1, ::2, 3:], _some("default", "clahe"))
add_image(ARRAYS, "Fortran", lambda: np.asfortranarray(hounsfield()), _some("slice", "clahe"))
add_image(ARRAYS, "constant", lambda: np.full(SMALL, 7, "int16"), _some("default"))
add(ARRAYS, "clahe()", lambda **o: medhisteq.clahe(hounsfield(), **o), {"default": {}})
add(ARRAYS, "fit", fitted, FITS)
add(ARRAYS, "Lut", _by_lut, _some("default", "cdf", "cdf-floor", "out-bits 8"))
for _call in (_nibabel, _simpleitk, _pydicom):
    add(ARRAYS, _call.__name__[1:], _call, _some("default", "slice", "clahe"))
ARRAYS["body_mask"] = lambda: medhisteq.body_mask(medhisteq.read(CT))
ARRAYS["otsu_threshold"] = lambda: np.array([medhisteq.otsu_threshold(medhisteq.read(CT))])

add_image(
    CLOSE_ARRAYS, "float32", fractions, _some("default", "cdf", "slice", "window", "gaussian")
)
add_image(CLOSE_ARRAYS, "float32", fractions, {"mask": {"mask": cylinder(SMALL)}})
add_image(CLOSE_ARRAYS, "float64", partial(fractions, "float64"), _some("default"))
add_image(CLOSE_ARRAYS, "not finite", _with_gaps, _some("default"))
add_image(CLOSE_ARRAYS, "whole floats", lambda: hounsfield(SMALL).astype("f4"), _some("default"))
_LAST = {"channel_axis": -1}
_COLOUR = {"luma": _LAST, "value": _LAST | {"color": "value"}}
add_image(CLOSE_ARRAYS, "RGB", colour, _COLOUR | {"clahe": _LAST | CLAHE | {"tiles": 2}})
add_image(CLOSE_ARRAYS, "RGB uint16", partial(colour, "uint16"), _COLOUR)
add_image(CLOSE_ARRAYS, "RGBA", partial(colour, channels=4), {"luma": _LAST})
add_image(
    CLOSE_ARRAYS, "RGB first", lambda: np.moveaxis(colour(), -1, 0), {"luma": {"channel_axis": 0}}
)

GREY = (
    *("ct", "signed", "pet", "enhanced.dcm", "monochrome1.dcm", "implicit.dcm", "deflated.dcm"),
    *("rle.dcm", "jpegls.dcm", "j2k.dcm", "plain.nii", "scaled.nii.gz", "nifti2.nii", "4d.nii.gz"),
    *("pair.hdr", "volume.nrrd", "detached.nhdr", "volume.mha", "detached.mhd"),
    *("8.png", "16.png", "image.tif", "stack.tif"),
)
FORMATS = ("nifti", "nii", "nrrd", "mha", "mhd", "png", "tiff")
TWO_TILES = CLAHE | {"tiles": 2}

FILES = {
    **{source: (source, {}) for source in GREY},
    **{
        f"{source} clahe": (source, TWO_TILES)
        for source in ("signed", "monochrome1.dcm", "plain.nii")
    },
    **{f"{source} slice": (source, {"scope": "slice"}) for source in ("pet", "volume.nrrd")},
    **{f"ct to {name}": ("ct", {"format": name}) for name in FORMATS},
    **{
        f"{source} to {name}": (source, {"format": name})
        for source in ("enhanced.dcm", "monochrome1.dcm", "scaled.nii.gz", "volume.nrrd", "16.png")
        for name in ("nifti", "mha", "png", "tiff")
    },
    **{f"ct {name}": ("ct", {"compress": name}) for name in ("rle", "jpegls", "j2k")},
    "grey.jpg to png": ("grey.jpg", {"format": "png"}),
    "ct to 8-bit png": ("ct", {"format": "png", "out_bits": 8}),
    "ct out-bits 16": ("ct", {"out_bits": 16, "keep_uids": True}),
    "ct display-only": ("ct", {"display_only": True}),
    "ct mask file": ("ct", {"mask": Path("mask.nii.gz")}),
    "ct mask file slice": ("ct", {"mask": Path("mask.nii.gz"), "scope": "slice"}),
    "ct mask file clahe": ("ct", TWO_TILES | {"mask": Path("mask.nii.gz")}),
    "ct reference": ("ct", {"target": Path("plain.nii")}),
    "plain.nii axis 0": ("plain.nii", {"scope": "slice", "axis": 0}),
    "plain.nii tiles": ("plain.nii", {"method": "clahe", "scope": "volume", "tiles": (4, 3, 2)}),
    "16.png bits": ("16.png", {"bits": 12}),
    "test_data/ct": (CT, {}),
    "test_data/ct to nifti": (CT, {"format": "nifti", "window": "lung"}),
    "test_data/chest": (NIFTI, {}),
    "test_data/chest clahe 3D": (NIFTI, {"method": "clahe", "scope": "volume"}),
    "test_data/chest auto": (NIFTI, {"mask": "auto"}),
}
CLOSE_FILES = {
    source: (source, {}) for source in ("rgb.dcm", "rgb.png", "rgb.tif", "float.nii", "float.tif")
}

FITTED = {
    "default": {},
    "window": {"window": "abdomen", "out_bits": 12},
    "clip-limit": {"clip_limit": 2},
    "keep-levels": {"keep_levels": True, "out_bits": 16},
}

REVERSIBLE = {
    "dicom": ("ct", {}),
    "dicom-slice": ("ct", {"scope": "slice"}),
    "dicom-padding": ("signed", {}),
    "dicom-pet": ("pet", {"scope": "slice"}),
    "dicom-monochrome1": ("monochrome1.dcm", {}),
    "enhanced": ("enhanced.dcm", {"out_bits": 16}),
    "nifti": ("scaled.nii.gz", {}),
    "nrrd": ("volume.nrrd", {}),
    "png": ("16.png", {}),
    "tiff": ("stack.tif", {}),
}

DESTINATIONS = {"dicom": {}, "nifti": {"format": "nifti"}, "png": {"format": "png"}}
KILLS = {
    "dicom-staged": ("dicom", "move", 1),
    "dicom-placed": ("dicom", "move", 7),
    "dicom-torn": ("dicom", "record", 2),
    "nifti-placed": ("nifti", "record", -2),
    "nifti-torn": ("nifti", "record", 2),
    "png-placed": ("png", "move", 7),
    "png-torn": ("png", "record", 2),
}
MOVED = (*DESTINATIONS, *KILLS)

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
CLOSE_SCANS = (
    "scans/single/US1_J2KR.dcm",
    "scans/single/color-pl.dcm",
    "scans/single/OBXXXX1A_rle.dcm",
    "scans/single/HTJ2KLossless_08_RGB.dcm",
    "scans/nifti/reoriented_anat_moved.nii",
)
SCANS = dict.fromkeys(CLEAN, METHODS) | {name: {"default": {}} for name in DEFAULT_ONLY}

"""The cases that are pinned from release 0.2.0. `releases.py` describes the tables."""

import math
from functools import partial
from pathlib import Path

import numpy as np

import medhisteq
from tests.compatibility import calls
from tests.compatibility import cases_0_1_0 as first
from tests.compatibility.calls import add, add_image
from tests.compatibility.phantoms import (
    CT,
    SMALL,
    body,
    colour,
    cylinder,
    fractions,
    hounsfield,
    phantom,
    radiograph,
)

CALLABLES = (*first.CALLABLES, "write", "Volume.values")
TRANSFORM_CLASSES = (
    *first.TRANSFORM_CLASSES,
    *("monai:RandEqualize", "monai:RandEqualize.__call__", "monai:RandEqualize.randomize"),
    *("monai:RandEqualized", "monai:RandEqualized.__call__", "torchio:RandomEqualize"),
    *("torch:Equalize", "torch:Equalize.forward", "torch:RandomEqualize"),
)

CLAHE, LINEAR, SLICE = {"method": "clahe"}, {"method": "linear"}, {"scope": "slice"}
TILES, RADIUS = CLAHE | {"tiles": 2}, CLAHE | {"radius": 5}
DISPLAYED, HEADER = {"polarity": "displayed"}, {"window": "header"}
AUTO, CROP, RESAMPLE = {"mask": "auto"}, {"crop": "auto"}, {"resample": True}
PERCENTILES, RGB = {"window": "2%..97.5%"}, {"window": "brain+lung+bone"}
PNG, NPY, NIFTI = {"format": "png"}, {"format": "npy"}, {"format": "nifti"}
MASK, TARGET, LUT = (
    {"mask": Path("mask.nii.gz")},
    {"target": Path("plain.nii")},
    {"lut": Path("lut.json")},
)

FOR_EVERY_TYPE = {
    "linear": LINEAR,
    "linear range": LINEAR | {"window": "10..100", "out_bits": 8},
    "range": {"window": "10..100"},
    "percentiles": PERCENTILES,
    "two windows": {"window": ["10..100", (60, 40)]},
    "radius": RADIUS,
    "radius range": RADIUS | {"window": "10..100"},
    "size": {"size": 17},
}
PRESETS = {name: {"preset": name} for name in ("chexpert", "mimic-cxr")}
SIZES = {f"size {size}": {"size": size} for size in (14, 17, 45, "20x20", (9, 40), (50, 37))}
# These need no file and no header, so they serve arrays and files alike.
FOR_CT = {
    "linear": LINEAR,
    "linear slice": LINEAR | SLICE,
    "linear axis 2": LINEAR | SLICE | {"axis": 2},
    "linear lung": LINEAR | {"window": "lung"},
    "linear percentiles": LINEAR | PERCENTILES,
    "linear flatten": LINEAR | {"flatten": "linear"},
    "linear keep-levels": LINEAR | {"keep_levels": True, "out_bits": 16},
    "range": {"window": "-200.5..400"},
    "percentiles": PERCENTILES,
    "percentiles slice": PERCENTILES | SLICE,
    "percentiles clip-limit": PERCENTILES | {"clip_limit": 2},
    "percentiles clahe": PERCENTILES | TILES,
    "percentiles gaussian": PERCENTILES | {"target": "gaussian"},
    "percentiles flatten": PERCENTILES | {"flatten": "quadratic"},
    "radius": RADIUS,
    "radius 1": CLAHE | {"radius": 1, "clip_limit": 40},
    "radius 100": CLAHE | {"radius": 100},
    "radius unlimited": RADIUS | {"clip_limit": math.inf},
    "radius lung": RADIUS | {"window": "lung", "clip_limit": 3.5, "out_bits": 13},
    "radius axis 1": RADIUS | {"axis": 1},
    "radius flatten": RADIUS | {"flatten": "linear"},
    "modality": {"modality": "CT", "window": "brain"},
    "displayed": DISPLAYED,
}
CHANNELS = {
    "windows": RGB,
    "windows linear": RGB | LINEAR | {"out_bits": 8},
    "windows clahe": RGB | TILES,
    "windows radius": RGB | RADIUS,
    "windows slice": RGB | SLICE,
    "windows mixed": {"window": ["lung", "1%..99%", "0..300", (40, 400)]},
    "windows size": RGB | {"size": "20x20"},
}
FOR_BODY = {
    "auto": AUTO,
    "auto slice": AUTO | SLICE,
    "auto linear": AUTO | LINEAR,
    "auto percentiles": AUTO | PERCENTILES,
    "auto clahe": AUTO | TILES,
    "auto radius": AUTO | RADIUS,
    "auto flatten": AUTO | {"flatten": "linear"},
}
CROPS = {
    "crop": CROP,
    "crop size": CROP | {"size": 16},
    "crop pad": CROP | {"size": "30x20", "out_bits": 8},
    "crop mask clahe": CROP | AUTO | TILES,
}
FOR_RADIOGRAPH = {
    "displayed": DISPLAYED,
    "displayed linear": DISPLAYED | LINEAR,
    "displayed clahe": DISPLAYED | TILES,
    "displayed radius": DISPLAYED | RADIUS,
    "displayed range": DISPLAYED | {"window": "1000..3000"},
    "displayed flatten": DISPLAYED | {"flatten": "linear"},
    "displayed gaussian": DISPLAYED | {"target": "gaussian"},
    **PRESETS,
}
HEADERS = {"header": HEADER, "header linear": HEADER | LINEAR, "header clahe": HEADER | TILES}


def _with(options, variants):
    return {name: own | options for name, own in variants.items()}


def _some(variants, *names):
    return {name: variants[name] for name in names}


ARRAYS, CLOSE_ARRAYS = {}, {}
for _type, (_low, _high) in first.RANGES.items():
    add_image(ARRAYS, _type, partial(phantom, SMALL, _low, _high, _type), FOR_EVERY_TYPE)
add_image(ARRAYS, "HU", partial(hounsfield, SMALL), FOR_CT | PRESETS | CHANNELS | SIZES)
add_image(ARRAYS, "HU", partial(hounsfield, SMALL), {"size axis 2": SLICE | {"size": 9, "axis": 2}})
add_image(
    ARRAYS, "large", hounsfield, _some(FOR_CT, "linear", "percentiles", "radius", "radius lung")
)
add_image(ARRAYS, "2D", partial(phantom, (61, 47)), FOR_EVERY_TYPE | PRESETS | SIZES)
add_image(ARRAYS, "2D uint8", partial(phantom, (61, 47), 0, 255, "uint8"), PRESETS)
add_image(ARRAYS, "12 bits", partial(phantom, SMALL), _with({"bits": 12}, FOR_EVERY_TYPE))
add_image(
    ARRAYS, "4D", partial(phantom, (2, *SMALL)), _some(FOR_EVERY_TYPE, "linear", "percentiles")
)
add_image(ARRAYS, "strided", lambda: hounsfield()[::-3, ::2, 3:], FOR_EVERY_TYPE)
_MASKED = _some(FOR_CT, "linear", "linear slice", "percentiles", "percentiles slice", "radius")
add_image(ARRAYS, "masked", partial(hounsfield, SMALL), _with({"mask": cylinder(SMALL)}, _MASKED))
add_image(ARRAYS, "body", body, FOR_BODY | CROPS)
add_image(ARRAYS, "body last", lambda: body().T, _with({"axis": 2}, {"auto": AUTO, "crop": CROP}))
add_image(
    ARRAYS,
    "test_data/ct",
    lambda: medhisteq.read(CT),
    _some(FOR_BODY | CROPS, "auto linear", "crop size"),
)
add_image(ARRAYS, "radiograph auto", radiograph, {"mask": AUTO, "crop": CROP | {"size": 32}})
add(
    ARRAYS,
    "clahe()",
    lambda **options: medhisteq.clahe(body(), **options),
    {"radius": {"radius": 4}, "crop size": CROP | {"size": 16, "modality": "CT"}},
)
add(
    ARRAYS,
    "fit",
    calls.fitted,
    _some(
        FOR_CT, "linear", "linear lung", "linear percentiles", "range", "percentiles", "modality"
    ),
)
ARRAYS["body_mask"] = lambda: medhisteq.body_mask(body())
ARRAYS["body_mask axis"] = lambda: medhisteq.body_mask(body().T, axis=2)
ARRAYS["radiograph auto: body_mask"] = lambda: medhisteq.body_mask(radiograph())


def _histogram(dtype, **options):
    image = phantom(SMALL, *first.RANGES[dtype], dtype)
    histogram = medhisteq.Histogram.of(image, **options)
    histogram += medhisteq.Histogram.of(image[::-1] // 2, **options)
    return np.stack([histogram.values, histogram.counts, histogram.cumulative()]).astype("int64")


def _table(dtype, **options):
    image = phantom(SMALL, *first.RANGES[dtype], dtype)
    return medhisteq.Lut.from_histogram(medhisteq.Histogram.of(image), **options).table


for _type in ("uint8", "int8", "uint16", ">u2", "int16"):
    _BINS = {"default": {}, "bins": {"bin_size": 16}, "mask": {"mask": cylinder(SMALL)}}
    add(ARRAYS, f"Histogram {_type}", partial(_histogram, _type), _BINS)
    add(ARRAYS, f"Lut {_type}", partial(_table, _type), {"default": {}, "8": {"out_bits": 8}})
ARRAYS["Histogram bits"] = partial(_histogram, "int16", bits=12, bin_size=100)

add_image(
    CLOSE_ARRAYS,
    "float32",
    lambda: fractions()[:2, :16, :18],
    FOR_EVERY_TYPE
    | {"clahe": TILES, "clip-limit": {"clip_limit": 2}, "flatten": {"flatten": "linear"}},
)
add_image(
    CLOSE_ARRAYS,
    "RGB",
    colour,
    _with({"channel_axis": -1}, _some(FOR_EVERY_TYPE, "linear", "percentiles", "radius", "size")),
)

# Each of these shapes the UIDs, the descriptions or the provenance note of a DICOM series.
FOR_DICOM = {
    "default": {},
    "slice": SLICE,
    "axis 1": SLICE | {"axis": 1},
    "cdf": {"formula": "cdf"},
    "cdf-floor": {"formula": "cdf-floor"},
    "bits": {"bits": 12},
    "out-bits": {"out_bits": 14},
    "window": {"window": "abdomen"},
    "level and width": {"window": (40.5, 400)},
    "mask": MASK,
    "mask slice": MASK | SLICE,
    "mask radius": MASK | RADIUS,
    "mask linear": MASK | LINEAR,
    "clip-limit": {"clip_limit": 2.5},
    "clahe": CLAHE,
    "tiles": CLAHE | {"tiles": (2, 3), "clip_limit": 3},
    "clahe 3D": TILES | {"scope": "volume"},
    "radius mm": CLAHE | {"radius": "2.5mm"},
    "gaussian": {"target": "gaussian"},
    "target": TARGET,
    "target percentiles": TARGET | PERCENTILES,
    "flatten": {"flatten": "quadratic"},
    "color": {"color": "value"},
    "lut": LUT,
    "linear lut": LINEAR | {"lut": Path("linear.json")},
    "keep-levels": {"keep_levels": True},
    "save-lut": {"save_lut": Path("luts.json")},
    "reversible": {"keep_levels": True, "save_lut": Path("luts.json")},
    "display-only": {"display_only": True},
    "display-only linear": LINEAR | SLICE | {"display_only": True},
    **{name: {"compress": name} for name in ("rle", "jpegls", "j2k")},
    "keep-uids": {"keep_uids": True},
    "series-number": {"series_number": 77},
    "series-number added": {"series_number": "+100"},
    "series-description": {"series_description": "Lunge, überarbeitet"},
    "defaults given": {"method": "global", "scope": "volume", "formula": "full-range"},
    "run options": {"overwrite": True, "quiet": True, "index": Path("index.csv")},
    "labels": {"labels": "*.dcm"},
    # Many options at once fix the order in which a note lists them.
    "many global": {
        "series_description": "B",
        "series_number": "+3",
        "compress": "rle",
        "keep_levels": True,
        "polarity": "displayed",
        "color": "value",
        "formula": "cdf",
        "mask": Path("mask.nii.gz"),
        "window": "-500..900",
        "modality": "CT",
        "out_bits": 16,
        "bits": 12,
        "axis": 0,
        "scope": "slice",
    },
    "many clahe": {
        "keep_uids": True,
        "compress": "jpegls",
        "polarity": "displayed",
        "color": "value",
        "flatten": "linear",
        "tiles": 3,
        "clip_limit": 3,
        "mask": Path("mask.nii.gz"),
        "window": "lung",
        "modality": "CT",
        "out_bits": 14,
        "axis": 0,
        "method": "clahe",
    },
    "many lut": LUT | {"display_only": True, "keep_uids": True, "modality": "CT"},
}
FORMATS = {name: {"format": name} for name in (*first.FORMATS, "npy")}
PICTURES = _some(FORMATS, "png", "tiff", "npy")
LABELLED = {
    **_some(FORMATS, "nrrd", "png", "tiff", "npy"),
    "default": {},
    "size": PNG | {"size": 17},
    "pad": NPY | {"size": "48x48"},
    "crop": NPY | CROP,
    "crop size": {"format": "tiff", "size": "16x20"} | CROP,
}
FILES, CLOSE_FILES = {}, {}


def _add_files(source, variants, title=None, cases=FILES):
    for name, options in variants.items():
        cases[f"{title or source}: {name}"] = (source, options)


_add_files("ct", FOR_CT | FOR_DICOM | HEADERS)
_add_files("ct", {f"to {name}": own for name, own in FORMATS.items()})
_add_files("ct", _with(NPY, PRESETS | CHANNELS | SIZES))
_add_files(
    "ct",
    _with(RGB | {"out_bits": 8}, _some(FORMATS, "nifti", "nrrd", "mha", "png", "tiff")),
    "ct windows",
)
_add_files("ct", _with({"size": "20x30"}, PICTURES), "ct size")
_add_files("ct.zip", {"default": {}, "nifti": NIFTI})
for _source in first.GREY:
    _add_files(_source, {"linear": LINEAR, "radius": RADIUS, "npy": NPY | PERCENTILES})
for _source in ("signed", "pet", "enhanced.dcm", "monochrome1.dcm"):
    _add_files(_source, _some(FOR_DICOM, "default", "slice", "clahe", "gaussian", "reversible"))
for _source in ("signed", "pet", "scaled.nii.gz", "volume.nrrd", "4d.nii.gz", "stack.tif"):
    _add_files(_source, {"size": {"format": "tiff", "size": "15x15"}})
_add_files("signed", _some(FOR_CT | FOR_DICOM, "linear keep-levels", "lut", "display-only"))
_add_files(
    "plain.nii", _some(FOR_DICOM | FOR_CT, "radius mm", "radius axis 1", "lut", "reversible")
)
_add_files("16.png", PRESETS | {"bits": LINEAR | {"bits": 12}, "size": {"size": 12}})
_add_files("body", FOR_BODY | _with(PNG, CROPS))
for _source in ("monochrome1.dcm", "white.tif"):
    _add_files(_source, FOR_RADIOGRAPH)
    _add_files(_source, _with({"size": "30x30"}, PICTURES), f"{_source} size")
    _add_files(_source, {"target": {"target": Path("16.png")}, "displayed png": DISPLAYED | PNG})
_add_files(
    "monochrome1.dcm",
    {
        "displayed lut": {"lut": Path("displayed.json")},
        "displayed display-only": DISPLAYED | {"display_only": True},
        "displayed target": DISPLAYED | {"target": Path("white.tif")},
        "displayed nifti": DISPLAYED | NIFTI,
        "chexpert size": PNG | {"preset": "chexpert", "size": 16},
    },
)
_add_files("inverse.dcm", {"default": {}, "displayed": DISPLAYED})
for _source in (
    "radiograph.dcm",
    "radiograph1.dcm",
    "sigmoid.dcm",
    "voi-lut.dcm",
    "windows",
    "calibrated.nii",
):
    _add_files(_source, HEADERS)
_add_files("radiograph1.dcm", {"header png": HEADER | LINEAR | DISPLAYED | PNG | {"out_bits": 8}})
for _source in ("radiograph.dcm", "radiograph1.dcm", "radiograph.png"):
    _FOUND = {"mask": AUTO, "crop": PNG | CROP | DISPLAYED | {"size": "32x32"}}
    _add_files(_source, _FOUND, f"radiograph auto {_source}")
_add_files("radiographs", {"crop": CROP | {"size": 32}}, "radiograph auto with a label map")
_add_files("radiographs", {"size": {"size": "40x40"}, "tiff": {"format": "tiff"}})
for _source in ("tilted", "uneven"):
    _VOLUMES = _some(FORMATS, "nifti", "nrrd", "mha", "tiff", "npy")
    _add_files(_source, _with(RESAMPLE, _VOLUMES), f"{_source} resampled")
    _STEPS = {"brain": LINEAR | {"window": "brain"}, "clahe": TILES, "auto": AUTO, "lut": LUT}
    _add_files(_source, _with(RESAMPLE | NIFTI, _STEPS), f"{_source} resampled")
    _add_files(_source, {"crop size": RESAMPLE | NPY | CROP | {"size": 20}}, f"{_source} resampled")
_add_files("tilted", {"nifti": NIFTI})
_add_files("ct", {"resample": RESAMPLE | NIFTI})
for _source in ("labelled", "flipped", "coarse"):
    _add_files(_source, LABELLED)
_add_files(
    "sheared", _with(RESAMPLE, _some(LABELLED, "default", "nrrd", "npy", "pad", "crop size"))
)
_add_files(
    "labelled",
    {
        "mask folder": {"mask": Path("labelled/labelsTr")},
        "patterns": {"images": "labelsTr", "labels": ["imagesTr"]},
        "exclude": NPY | CROP | {"exclude": "imagesTr"},
    },
)
_add_files(
    "sheared",
    {
        "many": {
            "format": "npy",
            "size": "20x24",
            "crop": "auto",
            "resample": True,
            "polarity": "displayed",
            "flatten": "linear",
            "radius": "3mm",
            "clip_limit": 4,
            "mask": "auto",
            "window": "lung+bone",
            "modality": "CT",
            "out_bits": 12,
            "method": "clahe",
        }
    },
)
_add_files(
    "tree",
    {
        "chosen": {
            "include": ["a", "*.txt", "*.png"],
            "exclude": "picture*",
            "copy_other_files": True,
        },
        "indexed": {"include": "b", "index": Path("index.csv"), "column": ["Rows", "Modality"]},
    },
)
BY_COMMAND = ("ct: many clahe", "ct: series-number added", "sheared: many", "tree: chosen")

_JPEG = {"format": "jpeg"}
_add_files(
    "monochrome1.dcm",
    {"jpeg": _JPEG, "jpeg quality": _JPEG | {"quality": 80, "size": 16, "preset": "mimic-cxr"}},
    cases=CLOSE_FILES,
)
_add_files("implicit.dcm", {"jpeg windows": _JPEG | RGB}, cases=CLOSE_FILES)
_add_files("rgb.dcm", {"value": {"color": "value"}, "linear": LINEAR}, cases=CLOSE_FILES)
_add_files("rgb.png", {"size": {"size": "20x20"}, "jpeg": _JPEG}, cases=CLOSE_FILES)
_add_files("float.nii", {"linear": LINEAR, "size": NPY | {"size": 12}}, cases=CLOSE_FILES)

IMAGES = {}


def _add_images(call, source, variants):
    add(IMAGES, f"{call.__name__} {source}", partial(call, source), variants)


_FOR_ALL = _some(FOR_CT | FOR_DICOM, "default", "linear", "percentiles", "radius mm", "lut")
_add_images(
    calls.as_datasets,
    "ct",
    _FOR_ALL | HEADERS | _some(FOR_DICOM, "many global", "display-only", "target"),
)
_add_images(calls.as_datasets, "enhanced.dcm", _FOR_ALL)
_add_images(calls.as_datasets, "monochrome1.dcm", FOR_RADIOGRAPH)
_add_images(calls.as_datasets, "voi-lut.dcm", HEADERS)
_add_images(calls.as_nibabel, "calibrated.nii", _FOR_ALL | PRESETS | HEADERS)
_add_images(calls.as_simpleitk, "volume.nrrd", _FOR_ALL | PRESETS | {"windows": RGB})
_add_images(calls.as_volume, "ct", _FOR_ALL | HEADERS | {"windows": RGB, "mask": MASK} | SIZES)
_add_images(calls.as_volume, "body", CROPS)
_add_images(calls.as_volume, "monochrome1.dcm", {"displayed": DISPLAYED, "size": {"size": "30x30"}})
for _source in ("tilted", "uneven"):
    _add_images(calls.as_volume, _source, _with(RESAMPLE, {"resample": {}, "size": {"size": 20}}))
_ENDINGS = {
    ending: {"ending": ending} for ending in ("nii.gz", "nii", "nrrd", "mha", "mhd", "tif", "npy")
}
_add_images(calls.written, "ct", _ENDINGS)
_add_images(calls.written, "scaled.nii.gz", _with(TILES, _ENDINGS))
_add_images(calls.written, "pet", _some(_ENDINGS, "nii", "nrrd"))
_add_images(
    calls.written, "16.png", {"png": {"ending": "png"}, "linear": LINEAR | {"ending": "png"}}
)

TRANSFORMS = {}
_FIXED = {
    "strength": {"strength": 0.4},
    "strength clahe": TILES | {"strength": 0.7, "masked": True},
    "linear": LINEAR | PERCENTILES,
    "radius": {"radius": 3, "window": "lung"},
    "windows": {"window": "lung+bone", "modality": "CT"},
    "preset": {"preset": "mimic-cxr"},
}
_RANDOM = {
    "strength": {"seed": 1, "strength": (0.3, 1), "masked": True},
    "all ranges": {"seed": 2, "radius": (2, 5), "clip_limit": (10, 400), "strength": (0.5, 1)},
}
_MILLIMETRES = {"mm": {"seed": 3, "radius": ("1mm", "3mm"), "clip_limit": 200}}
for _class, _variants in {
    "monai.Equalize": _FIXED | {"mm": {"radius": "2mm", "clip_limit": 200}},
    "monai.Equalized": _some(_FIXED, "strength clahe", "windows"),
    "torchio.Equalize": _FIXED | {"mm": {"radius": "2mm", "clip_limit": 200}},
    "torch.Equalize": _FIXED | {"default": {}, "3D": {"spatial_dims": 3}},
    "monai.RandEqualize": _with({"prob": 0.7}, _RANDOM | _MILLIMETRES),
    "monai.RandEqualized": _with({"prob": 0.7}, _RANDOM),
    "torchio.RandomEqualize": _with({"p": 0.7}, _RANDOM | _MILLIMETRES),
    "torch.RandomEqualize": _with({"p": 0.7}, _RANDOM),
}.items():
    add(TRANSFORMS, _class, partial(calls.transformed, *_class.split(".")), _variants)

SCANS = {
    "scans/ct-ge-head": {"resample": RESAMPLE | LINEAR | {"window": "brain"}},
    "scans/single/693_J2KR.dcm": {
        "crop": CROP | RGB | {"size": 224},
        "radius": CLAHE | {"radius": "5mm"},
    },
    "scans/single/RG3_J2KR.dcm": PRESETS | {"displayed": DISPLAYED | {"size": "224x224"}},
    "scans/single/mlut_18.dcm": {"linear": LINEAR, "percentiles": PERCENTILES},
    "scans/single/vlut_04.dcm": HEADERS,
    "scans/single/MR-SIEMENS-DICOM-WithOverlays.dcm": HEADERS,
}

FITTED = {
    "default": {},
    "linear": LINEAR,
    "linear lung": LINEAR | {"window": "lung", "out_bits": 12},
    "percentiles": PERCENTILES | {"modality": "CT", "formula": "cdf"},
    "displayed": DISPLAYED | RESAMPLE,
    "mask": MASK | {"clip_limit": 3},
    "target": TARGET,
}
FITTED_IN_MEMORY = [name for name in FITTED if name != "percentiles"]
REVERSIBLE = first.REVERSIBLE | {
    "displayed": ("monochrome1.dcm", DISPLAYED),
    "displayed-tiff": ("white.tif", DISPLAYED),
    "linear": ("signed", LINEAR | {"window": "lung"}),
    "percentiles": ("ct", PERCENTILES | {"out_bits": 16, "series_number": "+1"}),
    "whole-floats": ("whole-floats.nii", {}),
    "metaimage": ("volume.mha", SLICE),
}
RESTORED = {
    **{
        name: {} for name in ("dicom", "dicom-pet", "displayed", "enhanced", "nifti", "nrrd", "png")
    },
    "dicom-slice": {"compress": "rle", "series_number": 9, "series_description": "Back"},
    "dicom-padding": {"keep_uids": True},
}

# One run for each kind of setting that enters the manifest's hashes. Most take two series.
_SERIES, _VOLUMES = {"include": ["a", "b"]}, {"include": ["a", "volume*", "body*"]}
_INDEX = {"index": Path("index.csv")}
_ON_SERIES = {
    "mask": MASK,
    "masks": {"mask": Path("masks")},
    "target": TARGET | PERCENTILES,
    "gaussian": {"target": "gaussian", "flatten": "linear"},
    "lut": LUT,
    "window": {"window": (40.5, 400), "clip_limit": 2.5, "out_bits": 14},
    "header": HEADER | LINEAR,
    "tiles": CLAHE | {"tiles": (2, 3)},
    "radius": CLAHE | {"radius": "2mm", "window": "lung"},
    "display": {"display_only": True},
    "many": FOR_DICOM["many global"],
    "reversible": FOR_DICOM["reversible"],
    "indexed": _INDEX | {"column": ["PatientID", "ImageType"], "keep_uids": True},
}
DESTINATIONS = {
    **first.DESTINATIONS,
    **_with(_SERIES, _ON_SERIES),
    "preset": _SERIES | PNG | {"preset": "chexpert"},
    "windows": _SERIES | RGB | NPY,
    "size": _VOLUMES | _INDEX | PNG | {"size": "12x14"},
    "crop": {"include": ["body*"], "size": 16} | _INDEX | NPY | CROP | AUTO,
    "resample": _VOLUMES | _INDEX | RESAMPLE | {"format": "nrrd"},
    "labels": _VOLUMES | _INDEX | {"labels": "body*", "images": "volume*"},
    "copies": {"include": ["a", "*.txt"], "copy_other_files": True},
}
INDEXED = [name for name, options in DESTINATIONS.items() if "index" in options]
KILLS = {
    **first.KILLS,
    **{f"{name}-placed": (name, "move", 7) for name in (*_ON_SERIES, "preset", "size")},
    **{f"{name}-torn": (name, "record", 2) for name in ("windows", "resample", "labels")},
}
MOVED = ("dicom-placed", "masks", "masks-placed", "lut-placed", "size", "labels", "copies")

# All of these were recorded from one run. The tests save time by running them in parts, but for
# a few of each kind.
_WHOLE = ("flipped: crop size", "sheared: npy", "dicom-torn")
_JOBS = {"volume*": ["volume.nii.gz", "volume_dseg.nii.gz"], "*.txt": []}
_TREE = ["a", "b", "c", "body*", "picture*", "volume*", "*.txt"]


def _jobs(options):
    """A run needs a scan, so the text file goes with the last."""
    included = options.get("include", _TREE)
    *others, last = (job for part in included for job in _JOBS.get(part, [part]))
    return [*others, [last, "*.txt"] if "*.txt" in included else last]


IN_PARTS = {
    **{
        name: ["imagesTr", "labelsTr"]
        for name, (source, options) in FILES.items()
        if source in ("labelled", "flipped", "coarse", "sheared") and "exclude" not in options
    },
    **{name: _jobs(options) for name, options in DESTINATIONS.items()},
    **{name: _jobs(DESTINATIONS[kind]) for name, (kind, _, _) in KILLS.items()},
}
IN_PARTS = {name: parts for name, parts in IN_PARTS.items() if name not in _WHOLE}

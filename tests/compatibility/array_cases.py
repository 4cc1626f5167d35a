"""Calls on images in memory. `EXACT` ones are pinned by digest, and `CLOSE` ones by value."""

from functools import partial

import numpy as np

import medhisteq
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
EXACT, CLOSE = {}, {}


def _equalized(make, **options):
    result = medhisteq.equalize(make(), **options)
    return result.pixels if isinstance(result, medhisteq.Volume) else result


def _fitted(**options):
    lut = medhisteq.fit([hounsfield(seed=1), hounsfield(SMALL, seed=2)], **options)
    return medhisteq.equalize(hounsfield(), lut=lut)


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


def _add(cases, title, call, variants):
    cases |= {f"{title}: {name}": partial(call, **options) for name, options in variants.items()}


def _add_image(cases, title, make, variants):
    _add(cases, title, partial(_equalized, make), variants)


def _some(*names):
    return {name: FOR_EVERY_TYPE[name] for name in names}


for _type, (_low, _high) in RANGES.items():
    _add_image(EXACT, _type, partial(phantom, low=_low, high=_high, dtype=_type), FOR_EVERY_TYPE)
_add_image(EXACT, "HU", hounsfield, FOR_CT)
_add_image(EXACT, "test_data/ct", lambda: medhisteq.read(CT), FOR_CT | {"auto": {"mask": "auto"}})
_add_image(
    EXACT,
    "masked",
    hounsfield,
    {
        name: FOR_EVERY_TYPE[name] | {"mask": cylinder()}
        for name in ("slice", "clip-limit", "gaussian", "flatten", "clahe", "clahe 3D")
    },
)
_add_image(EXACT, "12 bits", phantom, {"default": {"bits": 12}, "clahe": CLAHE | {"bits": 12}})
_add_image(EXACT, "2D", lambda: phantom((150, 131)), _some("default", "flatten", "clahe"))
_add_image(EXACT, "2D uint8", lambda: phantom((256, 256), 0, 255, "u1"), _some("default", "clahe"))
_add_image(EXACT, "4D", lambda: phantom((2, *SMALL)), _some("default"))
_add_image(EXACT, "strided", lambda: hounsfield()[::-1, ::2, 3:], _some("default", "clahe"))
_add_image(EXACT, "Fortran", lambda: np.asfortranarray(hounsfield()), _some("slice", "clahe"))
_add_image(EXACT, "constant", lambda: np.full(SMALL, 7, "int16"), _some("default"))
_add(EXACT, "clahe()", lambda **o: medhisteq.clahe(hounsfield(), **o), {"default": {}})
_add(EXACT, "fit", _fitted, FITS)
_add(EXACT, "Lut", _by_lut, _some("default", "cdf", "cdf-floor", "out-bits 8"))
for _call in (_nibabel, _simpleitk, _pydicom):
    _add(EXACT, _call.__name__[1:], _call, _some("default", "slice", "clahe"))
EXACT["body_mask"] = lambda: medhisteq.body_mask(medhisteq.read(CT))
EXACT["otsu_threshold"] = lambda: np.array([medhisteq.otsu_threshold(medhisteq.read(CT))])

_add_image(CLOSE, "float32", fractions, _some("default", "cdf", "slice", "window", "gaussian"))
_add_image(CLOSE, "float32", fractions, {"mask": {"mask": cylinder(SMALL)}})
_add_image(CLOSE, "float64", partial(fractions, "float64"), _some("default"))
_add_image(CLOSE, "not finite", _with_gaps, _some("default"))
_add_image(CLOSE, "whole floats", lambda: hounsfield(SMALL).astype("f4"), _some("default"))
_LAST = {"channel_axis": -1}
_COLOUR = {"luma": _LAST, "value": _LAST | {"color": "value"}}
_add_image(CLOSE, "RGB", colour, _COLOUR | {"clahe": _LAST | CLAHE | {"tiles": 2}})
_add_image(CLOSE, "RGB uint16", partial(colour, "uint16"), _COLOUR)
_add_image(CLOSE, "RGBA", partial(colour, channels=4), {"luma": _LAST})
_add_image(CLOSE, "RGB first", lambda: np.moveaxis(colour(), -1, 0), {"luma": {"channel_axis": 0}})

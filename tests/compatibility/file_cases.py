"""Runs on files, as (source, options). Sources are named as in the archive's `sources` folder."""

from pathlib import Path

import medhisteq
from tests.compatibility.phantoms import CT, NIFTI
from tests.compatibility.pixels import digests, images, stored

GREY = (
    *("ct", "signed", "pet", "enhanced.dcm", "monochrome1.dcm", "implicit.dcm", "deflated.dcm"),
    *("rle.dcm", "jpegls.dcm", "j2k.dcm", "plain.nii", "scaled.nii.gz", "nifti2.nii", "4d.nii.gz"),
    *("pair.hdr", "volume.nrrd", "detached.nhdr", "volume.mha", "detached.mhd"),
    *("8.png", "16.png", "image.tif", "stack.tif"),
)
FORMATS = ("nifti", "nii", "nrrd", "mha", "mhd", "png", "tiff")
CLAHE = {"method": "clahe", "tiles": 2}

EXACT = {
    **{source: (source, {}) for source in GREY},
    **{f"{source} clahe": (source, CLAHE) for source in ("signed", "monochrome1.dcm", "plain.nii")},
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
    "ct mask file clahe": ("ct", CLAHE | {"mask": Path("mask.nii.gz")}),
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
CLOSE = {
    source: (source, {}) for source in ("rgb.dcm", "rgb.png", "rgb.tif", "float.nii", "float.tif")
}

FITTED = {
    "default": {},
    "window": {"window": "abdomen", "out_bits": 12},
    "clip-limit": {"clip_limit": 2},
    "keep-levels": {"keep_levels": True, "out_bits": 16},
}
FITTED_ON, APPLIED_TO = ("ct", "signed"), ("ct", "enhanced.dcm", "plain.nii")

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
# Where the process was killed: at its nth move of an output, or inside its nth manifest record.
KILLS = {
    "dicom-staged": ("dicom", "move", 1),
    "dicom-placed": ("dicom", "move", 7),
    "dicom-torn": ("dicom", "record", 2),
    "nifti-placed": ("nifti", "record", -2),  # negative: before the record's first byte
    "nifti-torn": ("nifti", "record", 2),
    "png-placed": ("png", "move", 7),
    "png-torn": ("png", "record", 2),
}


def run(case, sources, out):
    source, options = case
    options = {k: sources / v if isinstance(v, Path) else v for k, v in options.items()}
    out.mkdir(parents=True)
    assert medhisteq.equalize_path(sources / source, out, workers=1, **options).ok
    return out


def only_image(folder):
    (path,) = images(folder).values()
    return stored(path)


def applied(lut, sources, out):
    return {name: digests(run((name, {"lut": lut}), sources, out / name)) for name in APPLIED_TO}

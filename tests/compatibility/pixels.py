"""Read files without medhisteq, and reduce pixels to what is pinned."""

import hashlib
import json
from functools import cache
from pathlib import Path

import numpy as np

PINS = Path(__file__).with_name("pins")
MANIFEST = "medhisteq-manifest.jsonl"


@cache
def pinned(name):
    return json.loads((PINS / f"{name}.json").read_text())


def digest(array):
    little = np.ascontiguousarray(array, array.dtype.newbyteorder("<"))
    shape = "x".join(map(str, array.shape))
    return f"{array.dtype.name} {shape} {hashlib.sha256(little.tobytes()).hexdigest()[:16]}"


def _dicom(path):
    import imagecodecs
    import pydicom

    dataset, uid = pydicom.dcmread(path), pydicom.uid
    # pydicom would need plugins for these two.
    decode = {
        uid.JPEGLSLossless: imagecodecs.jpegls_decode,
        uid.JPEG2000Lossless: imagecodecs.jpeg2k_decode,
    }.get(dataset.file_meta.TransferSyntaxUID)
    if not decode:
        return dataset.pixel_array
    (frame,) = pydicom.encaps.generate_frames(dataset.PixelData, number_of_frames=1)
    return decode(frame)


def stored(path):
    """A file's stored values, as the format's usual library gives them."""
    if path.suffix == ".dcm":
        return _dicom(path)
    if path.name.endswith((".nii", ".nii.gz", ".hdr")):
        import nibabel

        return np.array(nibabel.load(path, mmap=False).dataobj.get_unscaled())
    if path.suffix in (".nrrd", ".nhdr", ".mha", ".mhd"):
        import SimpleITK

        return SimpleITK.GetArrayFromImage(SimpleITK.ReadImage(path))
    if path.suffix in (".tif", ".tiff"):
        import tifffile

        return tifffile.imread(path)
    import imagecodecs

    return {".png": imagecodecs.png_decode, ".jpg": imagecodecs.jpeg8_decode}[path.suffix](
        path.read_bytes()
    )


def images(folder):
    """The image files below a folder by name, less detached data and medhisteq's own files."""
    files = {p.relative_to(folder).as_posix(): p for p in folder.rglob("*") if p.is_file()}
    return {
        name: path
        for name, path in sorted(files.items())
        if not name.startswith(("medhisteq-", ".")) and path.suffix not in (".raw", ".zraw", ".img")
        if not name.endswith((".raw.gz", ".txt"))
    }


def digests(folder):
    return {name: digest(stored(path)) for name, path in images(folder).items()}


def assert_close(actual, expected):
    """Floats are promised within 0.001, and colour within one level."""
    assert (actual.dtype.name, actual.shape) == (expected.dtype.name, expected.shape)
    tolerance = 0.001 if expected.dtype.kind == "f" else 1
    np.testing.assert_allclose(actual.astype(float), expected.astype(float), rtol=0, atol=tolerance)

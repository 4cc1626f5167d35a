"""Read files without medhisteq, and reduce their pixels and headers to what is pinned."""

import gzip
import hashlib
import re

import numpy as np

MANIFEST = "medhisteq-manifest.jsonl"
NO_IMAGES = (".raw", ".zraw", ".raw.gz", ".img", ".txt", ".csv", ".json", ".html")
DICOM_KEYWORDS = (
    *("SeriesInstanceUID", "SOPInstanceUID", "SeriesNumber", "SeriesDescription", "ImageType"),
    *("DerivationDescription", "PhotometricInterpretation", "PresentationLUTShape", "BitsStored"),
    *("PixelPaddingValue", "RescaleSlope", "RescaleIntercept", "WindowCenter", "WindowWidth"),
)
NOTE = re.compile(rb"[A-Z][a-z ,]+ medhisteq \d[\w.]*(?::(?: [\w-]+=[\w.,%+-]+)+)?")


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
    if path.suffix == ".npy":
        return np.load(path)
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
        if not name.startswith(("medhisteq-", ".")) and not name.endswith(NO_IMAGES)
    }


def digests(folder):
    return {name: digest(stored(path)) for name, path in images(folder).items()}


def side_files(folder):
    """The lines of the indexes and the copied text files."""
    paths = [*folder.glob("*.csv"), *folder.glob("*.txt")]
    return {path.name: path.read_bytes().splitlines() for path in paths}


def numbers(values):
    """As text, without the last digits, in which platforms may differ."""
    return " ".join(f"{value:g}" for value in np.round(np.ravel(values).astype(float), 4) + 0.0)


def without_version(text):
    return re.sub(r"medhisteq \d[\w.]*", "medhisteq VERSION", text)


def dicom_header(dataset):
    facts = {key: str(dataset[key].value) for key in DICOM_KEYWORDS if key in dataset}
    facts["TransferSyntaxUID"] = str(dataset.file_meta.TransferSyntaxUID)
    if "VOILUTSequence" in dataset:
        table = dataset.VOILUTSequence[0]
        data = table.LUTData
        data = np.frombuffer(data, "<u2") if isinstance(data, bytes) else np.array(data, "u2")
        facts["VOILUTSequence"] = f"{numbers(table.LUTDescriptor)} {digest(data)}"
    return {key: without_version(value) for key, value in facts.items()}


def nibabel_header(image):
    scaling = [getattr(image.dataobj, name, 0) for name in ("slope", "inter")]
    return {"affine": numbers(image.affine[:3]), "scaling": numbers(scaling)}


def itk_header(image):
    return {"grid": numbers([*image.GetOrigin(), *image.GetSpacing(), *image.GetDirection()])}


def _header(path):
    if path.suffix == ".dcm":
        import pydicom

        return dicom_header(pydicom.dcmread(path))
    content = gzip.decompress(path.read_bytes()) if path.suffix == ".gz" else path.read_bytes()
    if path.suffix == ".png":  # A chunk's checksum could pass for more of its text.
        chunks = re.finditer(rb"(?s)(.{4})tEXt", content)
        content = b"\0".join(content[c.end() :][: int.from_bytes(c[1], "big")] for c in chunks)
    facts = {"note": without_version(b"; ".join(NOTE.findall(content)).decode())}
    if path.name.endswith((".nii", ".nii.gz", ".hdr")):
        import nibabel

        facts |= nibabel_header(nibabel.load(path, mmap=False))
    elif path.suffix in (".nrrd", ".nhdr", ".mha", ".mhd"):
        import SimpleITK

        facts |= itk_header(SimpleITK.ReadImage(path))
    elif path.suffix == ".png" and b"pHYs" in (whole := path.read_bytes()):
        facts["pixels per metre"] = numbers(np.frombuffer(whole.split(b"pHYs")[1][:8], ">u4"))
    elif path.suffix == ".tif":
        import tifffile

        with tifffile.TiffFile(path) as file:
            page = file.pages.first
            facts |= {"resolution": numbers(page.resolution), "photometric": page.photometric.name}
    return facts


def merged(headers):
    """Each key's value in every file, or once if they all agree."""
    values = {key: [own.get(key, "") for own in headers] for own in headers for key in own}
    return {key: own[0] if len(set(own)) == 1 else " | ".join(own) for key, own in values.items()}


def headers(folder):
    """The UIDs, descriptions, provenance notes and geometry of the images below a folder."""
    return merged([_header(path) for path in images(folder).values()])


def assert_close(actual, expected):
    """Floats are promised within 0.001, and colour within one level."""
    assert (actual.dtype.name, actual.shape) == (expected.dtype.name, expected.shape)
    tolerance = 0.001 if expected.dtype.kind == "f" else 1
    np.testing.assert_allclose(actual.astype(float), expected.astype(float), rtol=0, atol=tolerance)

"""Write the archive's synthetic sources. Only `record.py` runs this, on the release's builders."""

import shutil

import imagecodecs
import nibabel
import numpy as np
import SimpleITK
import tifffile
from pydicom import uid

from tests.builders import compressed, enhanced, image, nifti, save, series
from tests.compatibility.phantoms import SMALL, colour, cylinder, fractions, hounsfield, phantom


def write(folder):
    _dicom(folder)
    _volumes(folder)
    _pictures(folder)
    tree = folder / "tree"
    for number, name in enumerate(("a", "b", "c/nested"), 2):
        volume = phantom((4, 16, 20), 0, 2500, seed=number)
        series(tree / name, volume, series=name, bits=12, SeriesNumber=number)
    shutil.copy(folder / "16.png", tree / "picture.png")
    nifti(tree / "volume.nii.gz", hounsfield((3, 16, 20), seed=9).T)
    (tree / "notes.txt").write_text("This file holds no scan.\n")


def _dicom(folder):
    volume = phantom(SMALL, 0, 2500)
    series(folder / "ct", volume, series="ct", bits=12)
    padded = np.where(cylinder(SMALL), hounsfield(SMALL, seed=1), np.int16(-2000))
    series(folder / "signed", padded, series="s", RescaleIntercept=0, PixelPaddingValue=-2000)
    series(
        folder / "pet",
        phantom(SMALL, 0, 32767, "int16"),
        lambda index: {"RescaleSlope": 0.25 * (index + 1), "RescaleIntercept": 0},
        series="pet",
        modality="PT",
        Units="BQML",
    )
    save(enhanced(volume, [1, 1, 2, 1]), folder / "enhanced.dcm")
    radiograph = image(volume[0], series="cr", modality="CR", bits=12, photometric="MONOCHROME1")
    save(radiograph, folder / "monochrome1.dcm")
    save(image(colour(), series="us", modality="US", photometric="RGB"), folder / "rgb.dcm")
    slices = {name: image(volume[1], series=name) for name in ("implicit", "deflated", "rle")}
    slices["implicit"].file_meta.TransferSyntaxUID = uid.ImplicitVRLittleEndian
    slices["deflated"].file_meta.TransferSyntaxUID = uid.DeflatedExplicitVRLittleEndian
    slices["rle"].compress(uid.RLELossless, generate_instance_uid=False)
    for name, syntax, frame in (
        ("jpegls", uid.JPEGLSLossless, imagecodecs.jpegls_encode(volume[1])),
        ("j2k", uid.JPEG2000Lossless, imagecodecs.jpeg2k_encode(volume[1], codecformat="j2k")),
    ):
        slices[name] = compressed(image(volume[1], series=name), syntax, [frame])
    for name, dataset in slices.items():
        save(dataset, folder / f"{name}.dcm")


def _volumes(folder):
    volume = hounsfield(SMALL, seed=2)
    nifti(folder / "plain.nii", volume.T)
    nifti(folder / "scaled.nii.gz", phantom(SMALL).T, scaling=(0.5, -1024))
    nifti(folder / "nifti2.nii", volume.T, kind=nibabel.Nifti2Image)
    nifti(folder / "pair.hdr", volume.T, kind=nibabel.Nifti1Pair)
    nifti(folder / "4d.nii.gz", hounsfield((2, 3, 12, 14)).T)
    nifti(folder / "float.nii", fractions().T)
    on_the_ct = np.diag([-0.75, -0.5, 5, 1])
    on_the_ct[:2, 3] = 192
    nifti(folder / "mask.nii.gz", cylinder(SMALL).T.astype("uint8"), on_the_ct)
    picture = SimpleITK.GetImageFromArray(volume)
    picture.SetSpacing((0.75, 0.5, 5))
    for name in ("volume.nrrd", "detached.nhdr", "volume.mha", "detached.mhd"):
        SimpleITK.WriteImage(picture, folder / name)


def _pictures(folder):
    plane, narrow = phantom(SMALL[1:]), phantom(SMALL[1:], 0, 255, "uint8")
    for name, pixels in {"8": narrow, "16": plane, "rgb": colour()}.items():
        (folder / f"{name}.png").write_bytes(imagecodecs.png_encode(pixels))
    (folder / "grey.jpg").write_bytes(imagecodecs.jpeg8_encode(narrow))
    for name, pixels in {"image": plane, "stack": phantom(SMALL), "float": fractions()}.items():
        tifffile.imwrite(folder / f"{name}.tif", pixels, photometric="minisblack")
    tifffile.imwrite(folder / "rgb.tif", colour(), photometric="rgb")

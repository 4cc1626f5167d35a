"""Write the archive's synthetic sources. Only `record.py` runs this, on the release's builders."""

import shutil
import zipfile

import imagecodecs
import nibabel
import numpy as np
import SimpleITK
import tifffile
from pydicom import uid

import medhisteq
from tests.builders import compressed, enhanced, image, item, nifti, save, series
from tests.compatibility.phantoms import (
    SMALL,
    body,
    colour,
    cylinder,
    fractions,
    hounsfield,
    phantom,
    radiograph,
)


def for_0_1_0(folder):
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


def for_0_2_0(folder):
    for_0_1_0(folder)
    _radiographs(folder)
    _bodies(folder)
    _tree(folder / "tree", folder / "masks")
    cohort = [folder / "ct", folder / "signed"]
    medhisteq.fit(cohort, window="abdomen", output=folder / "lut.json")
    medhisteq.fit(cohort, method="linear", out_bits=12, output=folder / "linear.json")
    medhisteq.fit(
        folder / "monochrome1.dcm", polarity="displayed", output=folder / "displayed.json"
    )


def _radiographs(folder):
    def write(name, pixels, **attributes):
        save(image(pixels, series=name, modality="DX", bits=12, **attributes), folder / name)

    window = {"WindowCenter": 1800, "WindowWidth": 2200}
    write("radiograph.dcm", radiograph(), **window)
    write("radiograph1.dcm", 4095 - radiograph(), photometric="MONOCHROME1", **window)
    plane = phantom(SMALL[1:])
    write("sigmoid.dcm", plane, VOILUTFunction="SIGMOID", **window)
    write("inverse.dcm", plane, PresentationLUTShape="INVERSE")
    table = item(LUTDescriptor=[2048, 500, 12])
    table.add_new("LUTData", "OW", (np.arange(2048) ** 2 // 1024).astype("<u2").tobytes())
    write("voi-lut.dcm", plane, VOILUTSequence=[table])
    (folder / "radiograph.png").write_bytes(imagecodecs.png_encode(radiograph()))
    tifffile.imwrite(folder / "white.tif", plane, photometric="miniswhite")


def _bodies(folder):
    """CT with air around it, on even, tilted and uneven grids, with label maps."""
    volume = body()
    labels = (np.digitize(volume, [-500]) * (1 + np.indices(volume.shape)[2] // 12)).astype("uint8")
    stored = (volume + 1024).astype("uint16")
    series(folder / "body", stored, series="body", bits=12)
    for name, positions in {
        "tilted": [[0, 1.25 * index, 4 * index] for index in range(4)],
        "uneven": [[0, 0, height] for height in (0, 2, 4, 9)],
    }.items():
        own = [{"ImagePositionPatient": position} for position in positions]
        series(folder / name, stored, own.__getitem__, series=name, bits=12)
    windows = [{"WindowCenter": 50 * index, "WindowWidth": 900} for index in range(4)]
    series(folder / "windows", phantom(SMALL, 0, 2500), windows.__getitem__, series="w", bits=12)

    even = np.array([[0.75, 0, 0, 10], [0, 0.5, 0, 20], [0, 0, 3, 30], [0, 0, 0, 1]])
    sheared, flipped = even.copy(), even @ np.diag([-1, 1, 1, 1])
    sheared[1, 2], flipped[0, 3] = 1.25, 10 + 0.75 * (volume.shape[2] - 1)
    for name, affine, label_map, its_affine in (
        ("labelled", even, labels, even),
        ("flipped", even, labels[..., ::-1], flipped),
        ("coarse", even, labels[:, ::2, ::2], even @ np.diag([2, 2, 1, 1])),
        ("sheared", sheared, labels, sheared),
    ):
        nifti(folder / name / "imagesTr/case_0000.nii.gz", volume.T, affine)
        nifti(folder / name / "labelsTr/case.nii.gz", label_map.T, its_affine)
    pictures = folder / "radiographs"
    pictures.mkdir()
    shutil.copy(folder / "radiograph.png", pictures / "chest.png")
    lungs = 255 * cylinder(radiograph().shape).astype("uint8")
    (pictures / "chest_mask.png").write_bytes(imagecodecs.png_encode(lungs))
    calibrated = nibabel.load(folder / "plain.nii")
    calibrated.header["cal_min"], calibrated.header["cal_max"] = -300, 700
    nibabel.save(calibrated, folder / "calibrated.nii")
    nifti(folder / "whole-floats.nii", hounsfield(SMALL).T.astype("float32"))
    with zipfile.ZipFile(folder / "ct.zip", "w") as archive:
        for path in sorted((folder / "ct").iterdir()):
            archive.write(path, f"series/{path.name}")


def _tree(tree, masks):
    """Add a label map and a body to the tree, and write a mask for its volume and two series."""
    inside = cylinder((4, 16, 20)).astype("uint8")
    nifti(tree / "volume_dseg.nii.gz", inside[:3].T)
    nifti(tree / "body.nii.gz", body().T)
    on_the_series = np.diag([-0.75, -0.5, 5, 1])
    on_the_series[:2, 3] = 192
    nifti(masks / "a.nii.gz", inside.T, on_the_series)
    nifti(masks / "b.nii.gz", 1 - inside.T, on_the_series)
    nifti(masks / "volume.nii.gz", inside[:3].T)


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
    plate = image(volume[0], series="cr", modality="CR", bits=12, photometric="MONOCHROME1")
    save(plate, folder / "monochrome1.dcm")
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

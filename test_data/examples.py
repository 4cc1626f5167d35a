"""Write the data sets that docs/recipes.md works on: `python -m test_data.examples FOLDER`.

They are made from the synthetic chest. No patient's data went into them.
"""

import io
import json
import sys
import zipfile
from pathlib import Path

import nibabel
import numpy as np
from pydicom import uid

from test_data.generate import chest, ct_slice


def radiographs(folder: Path) -> None:
    """One in each polarity, with a bright square at the box that `boxes.csv` gives."""
    (folder / "xrays").mkdir(parents=True, exist_ok=True)
    lines = ["sop_instance_uid,x,y,width,height"]
    for number, polarity in enumerate(["MONOCHROME1", "MONOCHROME2"]):
        thickness = (chest(80, 96, seed=number) + 1024).mean(1)
        pixels = np.pad(thickness * 3000 / thickness.max(), 16).astype(np.uint16)
        x, y = 40 + 30 * number, 50
        pixels[y : y + 12, x : x + 12] = 4000
        dataset = ct_slice(np.zeros((4, 4), np.int16), 0, series=polarity)
        for keyword in (
            *("RescaleSlope", "RescaleIntercept", "WindowCenter", "WindowWidth"),
            *("ImagePositionPatient", "ImageOrientationPatient", "SliceThickness"),
        ):
            del dataset[keyword]
        dataset.SOPClassUID, dataset.Modality = uid.ComputedRadiographyImageStorage, "CR"
        dataset.ViewPosition, dataset.PixelSpacing = "PA", [3, 3]
        stored = 4095 - pixels if polarity == "MONOCHROME1" else pixels
        dataset.set_pixel_data(stored, polarity, 12, generate_instance_uid=False)
        dataset.save_as(folder / f"xrays/{number + 1}.dcm", enforce_file_format=True)
        lines.append(f"{dataset.SOPInstanceUID},{x},{y},12,12")
    (folder / "boxes.csv").write_text("\n".join(lines) + "\n")


def nnunet_tree(folder: Path) -> None:
    """Two training cases with their bones labelled, and a test case without labels."""
    affine = np.diag([-6.0, -6.0, 5.0, 1.0])
    affine[:2, 3] = 192
    for number, split in enumerate(["Tr", "Tr", "Ts"], 1):
        hounsfield = chest(6, 64, seed=number).T
        volumes = {f"images{split}/chest_{number}_0000.nii.gz": hounsfield}
        if split == "Tr":
            volumes[f"labelsTr/chest_{number}.nii.gz"] = (hounsfield > 200).astype(np.uint8)
        for name, voxels in volumes.items():
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            nibabel.save(nibabel.Nifti1Image(voxels, affine), folder / name)
    about = {
        "channel_names": {"0": "CT"},
        "labels": {"background": 0, "bone": 1},
        "numTraining": 2,
        "file_ending": ".nii.gz",
    }
    (folder / "dataset.json").write_text(json.dumps(about, indent=2))


def cd_export(path: Path) -> None:
    """A zipped series without file endings, whose slices lie 5 and then 10 mm apart."""
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("README.TXT", "A synthetic chest.")
        for place, plane in zip([0, 1, 2, 3, 5, 7], chest(6, 64, seed=4), strict=True):
            ct_slice(plane, place, "cd").save_as(file := io.BytesIO(), enforce_file_format=True)
            archive.writestr(f"DICOM/SE1/IM{place}", file.getvalue())


def main(folder: Path) -> None:
    radiographs(folder)
    nnunet_tree(folder / "Dataset001")
    cd_export(folder / "cd.zip")


if __name__ == "__main__":
    main(Path(sys.argv[1]))

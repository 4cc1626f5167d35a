"""Write the synthetic scans in this folder: `python test_data/generate.py`.

They show a made-up chest. No patient's data went into them.
"""

import gzip
import sys
from pathlib import Path

import nibabel
import numpy as np
from numpy.typing import NDArray
from pydicom import Dataset, uid
from pydicom.dataset import FileMetaDataset
from scipy import ndimage

FIELD_OF_VIEW = 384  # mm


def chest(slices: int, side: int, seed: int) -> NDArray[np.int16]:
    """Hounsfield units, as (slices, rows, columns), with the front at the top."""
    random = np.random.default_rng(seed)
    z, y, x = np.meshgrid(*(np.linspace(-1, 1, n) for n in (slices, side, side)), indexing="ij")
    volume = np.full(z.shape, -1000.0)

    def ellipse(
        across: float, down: float, width: float, height: float, taper: float = 0
    ) -> NDArray[np.bool_]:
        return ((x - across) / width) ** 2 + ((y - down) / height) ** 2 + taper * z**2 < 1

    def texture(size: float) -> NDArray[np.float64]:
        smooth = ndimage.gaussian_filter(
            random.normal(size=z.shape), size * side * np.array([0.3, 1, 1])
        )
        return smooth / smooth.std()

    volume[(abs(y - 0.82 + 0.1 * x**2) < 0.015) & (abs(x) < 0.85)] = 250  # the table
    volume[ellipse(0, 0.03, 0.88, 0.66)] = 30  # skin
    volume[ellipse(0, 0.03, 0.86, 0.64)] = -95  # fat
    volume[ellipse(0, 0.04, 0.80, 0.56)] = 45  # muscle
    cage = ellipse(0, 0.03, 0.75, 0.51) & ~ellipse(0, 0.03, 0.70, 0.46)
    volume[cage & (np.cos(14 * np.arctan2(y, abs(x)) + 3 * z) > 0.3)] = 600  # ribs
    inside = ellipse(0, 0.03, 0.68, 0.44)
    volume[inside] = -70
    lungs = inside & (ellipse(-0.39, 0.04, 0.3, 0.42, 0.25) | ellipse(0.41, 0.06, 0.27, 0.4, 0.25))
    vessels = np.clip(texture(0.006) - 1.3, 0, 1)
    volume[lungs] = (-850 + 60 * y + 15 * texture(0.03) + 600 * vessels)[lungs]
    volume[ellipse(0.08, -0.13, 0.27, 0.23, 0.4)] = 50  # heart muscle
    volume[ellipse(0.17, -0.10, 0.12, 0.13, 0.6) | ellipse(-0.05, -0.17, 0.09, 0.12, 0.6)] = 130
    volume[ellipse(0.13, 0.2, 0.06, 0.06)] = 150  # aorta
    volume[
        ellipse(0, 0.33, 0.11, 0.1) | ellipse(0, 0.5, 0.025, 0.1) | ellipse(0, -0.46, 0.08, 0.035)
    ] = 750
    volume[ellipse(0, 0.33, 0.085, 0.075)] = 220  # marrow
    volume[ellipse(0, 0.46, 0.035, 0.035)] = 20  # spinal canal
    volume[ellipse(-0.46, 0.15, 0.04, 0.04, 5)] = 25  # a nodule
    volume += (volume > -900) * 4 * texture(0.02)
    volume = ndimage.gaussian_filter(volume, (0, 0.6, 0.6)) + random.normal(0, 5, z.shape)
    return np.rint(volume).clip(-1024, 3071).astype(np.int16)


def ct_slice(hounsfield: NDArray[np.int16], index: int, series: str = "chest") -> Dataset:
    """A valid CT image, stored in 12 bits with an intercept."""

    def own_uid(*names: object) -> str:
        return uid.generate_uid(entropy_srcs=["medhisteq test data", *map(str, names)])

    rows, columns = hounsfield.shape
    dataset = Dataset()
    dataset.file_meta = FileMetaDataset()
    dataset.file_meta.TransferSyntaxUID = uid.ExplicitVRLittleEndian
    dataset.set_pixel_data((hounsfield + 1024).astype(np.uint16), "MONOCHROME2", 12)
    dataset.update(
        {
            "ImageType": ["ORIGINAL", "PRIMARY", "AXIAL"],
            "SOPClassUID": uid.CTImageStorage,
            "SOPInstanceUID": own_uid(series, index),
            "StudyInstanceUID": own_uid("study"),
            "SeriesInstanceUID": own_uid(series),
            "FrameOfReferenceUID": own_uid("frame"),
            "Modality": "CT",
            "PatientName": "PHANTOM^SYNTHETIC",
            "PatientID": "PHANTOM-0001",
            "PatientPosition": "HFS",
            "BodyPartExamined": "CHEST",
            "SeriesDescription": "Synthetic chest",
            "SeriesNumber": 2,
            "InstanceNumber": index + 1,
            "ImagePositionPatient": [-FIELD_OF_VIEW // 2, -FIELD_OF_VIEW // 2, 5 * index],
            "ImageOrientationPatient": [1, 0, 0, 0, 1, 0],
            "PixelSpacing": [round(FIELD_OF_VIEW / rows, 4), round(FIELD_OF_VIEW / columns, 4)],
            "SliceThickness": 5,
            "RescaleSlope": 1,
            "RescaleIntercept": -1024,
            "WindowCenter": 40,
            "WindowWidth": 400,
        }
    )
    required_but_unknown = (
        "PatientBirthDate PatientSex StudyDate StudyTime StudyID AccessionNumber Manufacturer "
        "ReferringPhysicianName PositionReferenceIndicator KVP AcquisitionNumber"
    )
    dataset.update(dict.fromkeys(required_but_unknown.split()))
    return dataset


def main(folder: Path) -> None:
    (folder / "ct").mkdir(parents=True, exist_ok=True)
    for index, plane in enumerate(chest(12, 192, seed=1)):
        ct_slice(plane, index).save_as(folder / f"ct/{index + 1:02}.dcm", enforce_file_format=True)
    affine = np.diag([-4.0, -4.0, 2.5, 1.0])
    affine[:2, 3] = FIELD_OF_VIEW / 2
    image = nibabel.Nifti1Image(chest(24, 96, seed=2).T, affine)
    image.header.set_xyzt_units("mm")
    (folder / "chest.nii.gz").write_bytes(gzip.compress(image.to_bytes(), mtime=0))


if __name__ == "__main__":
    main(Path(sys.argv[1]) if len(sys.argv) > 1 else Path(__file__).parent)

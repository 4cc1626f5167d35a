"""Small synthetic files, as scanners and people save them."""

import nibabel
import numpy as np
from pydicom import Dataset, uid
from pydicom.dataelem import RawDataElement
from pydicom.encaps import encapsulate
from pydicom.tag import Tag

from test_data.generate import ct_slice

CLASSES = {
    "MR": uid.MRImageStorage,
    "PT": uid.PositronEmissionTomographyImageStorage,
    "CR": uid.ComputedRadiographyImageStorage,
    "DX": uid.DigitalXRayImageStorageForPresentation,
    "MG": uid.DigitalMammographyXRayImageStorageForPresentation,
    "NM": uid.NuclearMedicineImageStorage,
    "US": uid.UltrasoundImageStorage,
}


def noise(shape=(16, 20), low=0, high=4096, dtype=np.uint16, seed=0):
    return (low + (high - low) * np.random.default_rng(seed).beta(2, 4, shape)).astype(dtype)


def image(
    pixels,
    index=0,
    *,
    series="a",
    modality="CT",
    bits=None,
    photometric="MONOCHROME2",
    **attributes,
):
    """An attribute that is given as None is removed."""
    dataset = ct_slice(np.zeros((4, 4), np.int16), index, series)
    dataset.set_pixel_data(
        pixels, photometric, bits or 8 * pixels.itemsize, generate_instance_uid=False
    )
    dataset.PixelSpacing = [0.5, 0.75]
    if modality != "CT":
        dataset.Modality, dataset.SOPClassUID = modality, CLASSES[modality]
        del dataset.RescaleSlope, dataset.RescaleIntercept
    for keyword, value in attributes.items():
        if value is None:
            dataset.pop(keyword, None)
        elif keyword.startswith("PixelPadding"):
            dataset.add_new(keyword, "SS" if dataset.PixelRepresentation else "US", value)
        else:
            setattr(dataset, keyword, value)
    return dataset


def item(**attributes):
    dataset = Dataset()
    dataset.update(attributes)
    return dataset


def put_raw(dataset, tag, vr, value):
    """Set bytes that pydicom would refuse or mend."""
    dataset.set_original_encoding(False, True, dataset._character_set)
    dataset._dict[Tag(tag)] = RawDataElement(Tag(tag), vr, len(value), value, 0, False, True)
    return dataset


def compressed(dataset, syntax, frames, **options):
    dataset.file_meta.TransferSyntaxUID = syntax
    dataset.PixelData = encapsulate([bytes(frame) for frame in frames], **options)
    dataset["PixelData"].VR, dataset["PixelData"].is_undefined_length = "OB", True
    return dataset


def save(dataset, path):
    path.parent.mkdir(parents=True, exist_ok=True)
    dataset.save_as(path, enforce_file_format=True)
    return path


def series(folder, volume, each=lambda index: {}, prefix="", **options):
    for index, plane in enumerate(volume):
        save(image(plane, index, **options | each(index)), folder / f"{prefix}{index:03}.dcm")
    return folder


def enhanced(volume, slopes, heights=None):
    """Enhanced CT with a rescale and a position for each frame."""
    dataset = image(volume, SOPClassUID=uid.EnhancedCTImageStorage)
    for keyword in (
        "RescaleSlope",
        "RescaleIntercept",
        "WindowCenter",
        "WindowWidth",
        "ImagePositionPatient",
        "ImageOrientationPatient",
        "PixelSpacing",
    ):
        del dataset[keyword]
    dataset.SharedFunctionalGroupsSequence = [
        item(
            PlaneOrientationSequence=[item(ImageOrientationPatient=[1, 0, 0, 0, 1, 0])],
            PixelMeasuresSequence=[item(PixelSpacing=[1, 1])],
        )
    ]
    dataset.PerFrameFunctionalGroupsSequence = [
        item(
            PlanePositionSequence=[item(ImagePositionPatient=[0, 0, height])],
            PixelValueTransformationSequence=[
                item(RescaleSlope=slope, RescaleIntercept=-1024, RescaleType="HU")
            ],
            CTImageFrameTypeSequence=[item(FrameType=["ORIGINAL", "PRIMARY", "VOLUME", "NONE"])],
        )
        for slope, height in zip(slopes, heights or range(len(slopes)), strict=True)
    ]
    return dataset


def nifti(path, array, affine=None, scaling=None, kind=nibabel.Nifti1Image):
    picture = kind(array, np.eye(4) if affine is None else affine, dtype=array.dtype)
    if scaling:
        picture.header.set_slope_inter(*scaling)
    path.parent.mkdir(parents=True, exist_ok=True)
    nibabel.save(picture, path)
    return path


def stored(path):
    return np.asarray(nibabel.load(path).dataobj.get_unscaled())

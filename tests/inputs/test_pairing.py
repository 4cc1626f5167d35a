import random
from pathlib import Path

import pytest

from medhisteq.core.settings import Settings
from medhisteq.formats.registry import FileScan
from medhisteq.inputs.discovery import SourceVolume
from medhisteq.inputs.label_images import images_by_label_map
from medhisteq.inputs.pairing import images_of, masks_of


def volume(name, root):
    """A name that ends in / is a DICOM series."""
    is_series = name.endswith("/")
    names = tuple((name + n).lstrip("/") for n in ("1.dcm", "2.dcm")) if is_series else (name,)
    scan = FileScan("dicom" if is_series else "nifti", tuple(Path(root, n) for n in names))
    return SourceVolume(scan, names, False)


def found(image, masks, source="/data/source", folder="/data/drawn"):
    [own] = masks_of([volume(image, source)], [volume(name, folder) for name in masks])
    return [mask.sources[0] for mask in own]


@pytest.mark.parametrize(
    ("image", "mask", "others"),
    [
        ("a/ct.nii.gz", "a/ct.nrrd", ["b/ct.nrrd", "ct.nrrd"]),
        ("imagesTr/liver_1_0000.nii.gz", "liver_1.nii.gz", ["liver_10.nii.gz", "liver.nii.gz"]),
        ("imagesTr/c_0001_0001.nii.gz", "labelsTr/c_0001.nii.gz", ["labelsTs/c_0001.nii.gz"]),
        ("images/c_0001.nii", "c_0001.nii", ["c.nii", "c_0002.nii"]),
        ("case_1/imaging.nii", "case_1/segmentation.nii", ["case_2/segmentation.nii"]),
        ("B_01/B_01_flair.nii", "B_01_seg.nii", ["B_02_seg.nii"]),
        ("volume-3.nii", "segmentation-3.nii", ["segmentation-33.nii"]),
        ("img0003.nii", "label0003.nii", ["label0004.nii"]),
        ("CHN_0001_0.png", "CHN_0001_0_mask.png", ["CHN_0001_1_mask.png"]),
        (
            "CXR_png/M_0001_0.png",
            "ManualMask/leftMask/M_0001_0.png",
            ["ManualMask/leftMask/M_0002_0.png"],
        ),
        ("xrays/7.png", "lung_masks/7.png", ["lung_masks/8.png"]),
        ("left/7.png", "left_masks/7.png", ["right_masks/7.png"]),
        ("benign/benign (1).png", "benign/benign (1)_mask_1.png", ["benign/benign (11)_mask.png"]),
        ("p7.nii", "p7_lung_mask.nii", ["p8_lung_mask.nii"]),
        ("p7.nii", "P7.seg.nrrd", ["p8.seg.nrrd"]),
        ("p7/study/series 2/", "p7.nii.gz", ["p8.nii.gz"]),
        ("p7.zip/DICOM/", "p7/liver.nii.gz", ["p8/liver.nii.gz"]),
        ("p7/t1.nii", "p7/t1_mask.nii", ["p7/t2_mask.nii", "p7/mask.nii"]),
        (
            "sub-01/ses-2/anat/sub-01_ses-2_T1w.nii.gz",
            "fmriprep/sub-01/ses-2/anat/sub-01_ses-2_desc-brain_mask.nii.gz",
            [
                "sub-01_ses-1_desc-brain_mask.nii.gz",
                "sub-010_ses-2_desc-brain_mask.nii.gz",
                "sub-01_desc-brain_mask.nii.gz",
                "sub-01_ses-2_space-MNI152_desc-brain_mask.nii.gz",
                "sub-01_ses-2_task-rest_desc-brain_mask.nii.gz",
            ],
        ),
        ("sub-01_T2w.nii", "sub-01_T2w_label-SC_seg.nii", ["sub-01_T1w_label-SC_seg.nii"]),
        ("sub-01_T2w.nii", "sub-01_space-T1w_mask.nii", ["sub-02_space-T1w_mask.nii"]),
        ("sub-01_2_0000.nii", "sub-01_2.nii", ["sub-01_3.nii"]),
    ],
)
def test_a_scan_finds_its_mask(image, mask, others):
    assert found(image, [*others, mask]) == [mask]


@pytest.mark.parametrize(
    ("image", "mask"),
    [
        ("b/ct.nii", "a/ct.nii"),
        ("b/head.nii", "a/head.nii"),
        ("case_1_2.nii", "case_1.nii"),
        ("case_10_0000.nii", "case_1.nii"),
        ("p7/t1.nii", "p7/t2.nii"),
        ("imagesTs/c_1_0000.nii", "labelsTr/c_1.nii"),
        ("p7.nii", "mask.nii"),
        ("p7/p7_image_2.png", "p7/p7_mask_3.png"),
        ("p7/1.png", "p8_masks/1.png"),
        ("p7/p7_0003.png", "p7/p7_0001.png"),
        ("p7/p7_right.png", "p7_left_mask.png"),
        ("sub-01_run-1_T1w.nii", "sub-01_run-2_mask.nii"),
        ("sub-01_T1w.nii", "sub-01_space-MNI152_mask.nii"),
    ],
)
def test_a_scan_does_not_take_another_s_mask(image, mask):
    assert found(image, [mask]) == []


@pytest.mark.parametrize(
    ("image", "masks"),
    [
        ("c_1.nii", ["c_1.nii.gz", "c_1.nrrd"]),
        ("b (1).png", ["b (1)_mask.png", "b (1)_mask_1.png"]),
        ("CXR_png/M_1_0.png", ["leftMask/M_1_0.png", "rightMask/M_1_0.png"]),
        ("c_1_0000.nii", ["c_1.nii", "second/c_1.nii"]),
        ("sub-01_T1w.nii", ["sub-01_desc-brain_mask.nii", "sub-01_dseg.nii"]),
    ],
)
def test_masks_that_match_alike_are_all_given(image, masks):
    assert found(image, masks) == masks


def test_a_mask_stays_with_the_scan_that_has_its_path():
    images, mask = [volume(name, "/d") for name in ("a.nii", "later/a.nii")], volume("a.nii", "/m")
    assert masks_of(images, [mask]) == [[mask], []]


def test_a_mask_whose_scan_is_missing_is_not_given_to_a_scan_that_has_none():
    images = [volume(f"set1/{name}.nii", "/d") for name in ("x", "y")]
    masks = [volume(f"set1/{name}_mask.nii", "/m") for name in ("z", "y")]
    assert masks_of(images, masks) == [[], masks[1:]]


def test_the_source_folder_may_name_the_case():
    assert found("/", ["p7.nii", "p8.nii"], source="/data/p7/series3") == ["p7.nii"]
    assert found("ct.nii", ["p7/ct.nii", "p8/ct.nii"], source="/data/p8") == ["p8/ct.nii"]
    assert found("3.nii", ["1.nii", "2.nii"], source="/data/2") == []


def test_a_label_map_finds_all_channels_of_its_case():
    cases = random.Random(1).sample(range(2000), 300)
    images = [volume(f"imagesTr/c_{n}_000{c}.nii", "/d") for n in cases for c in (0, 1)]
    labels = [volume(f"labelsTr/c_{n}.nii", "/d") for n in cases]
    assert images_of(labels, images) == [images[i : i + 2] for i in range(0, 600, 2)]
    assert masks_of(images, labels) == [[label] for label in labels for _ in (0, 1)]


# The label map, then its images. # stands for the case.
LAYOUTS = [
    ("id#_mask.nii", "id#_channel1.nii", "id#_channel2.nii"),
    ("B-#-000/B-#-000-seg.nii", "B-#-000/B-#-000-t1c.nii", "B-#-000/B-#-000-t2f.nii"),
    ("derivatives/sub-s#/sub-s#_ses-1_lesion-msk.nii", "sub-s#/dwi/sub-s#_ses-1_adc.nii"),
    ("case_#/SMIR.XX.OT.4#/SMIR.XX.OT.4#.nii", "case_#/SMIR.XX.CT.3#/SMIR.XX.CT.3#.nii"),
    ("seg-lungs-LUNA16/1.3.6.#.mhd", "subset#/1.3.6.#.mhd"),
    ("segmentations/segmentation-#.nii", "volume_pt#/volume-#.nii"),
    ("case_#/instances/kidney_instance-1_annotation-2.nii", "case_#/imaging.nii"),
    ("3Dircadb1.#/MASKS_DICOM/liver/", "3Dircadb1.#/PATIENT_DICOM/"),
    ("3Dircadb1.#/LABELLED_DICOM/", "3Dircadb1.#/PATIENT_DICOM/"),
    ("P_#_LEFT_CC_1/1.3.7#/ROI mask images/1-2.dcm", "P_#_LEFT_CC/1.3.8#/full/1-1.dcm"),
    ("Lung Segmentation/masks/C_#_0_mask.png", "Lung Segmentation/CXR_png/C_#_0.png"),
    ("training/1st_manual/#_manual1.png", "training/images/#_training.tif"),
    ("Ground-truths/mask_covid_#.png", "Images/covid_#.png"),
    ("lung_mask/corona_#.nii", "ct_scans/corona_org_#.nii"),
    ("masks/study_#_mask.nii", "studies/CT-1/study_#.nii"),
    ("p#/p#_frame01_gt.nii", "p#/p#_frame01.nii"),
    ("p#/p#_tumour_label.nii", "p#/p#_arterial.nii"),
    ("masks/#/5.png", "images/#/5.png"),
    ("s#/liver.nii", "s#/ct.nii"),
    ("predicted/c_#.nii", "imagesTr/c_#_0000.nii"),
]


@pytest.mark.parametrize("layout", LAYOUTS, ids=lambda layout: layout[0])
def test_in_public_layouts_a_label_map_finds_its_own_images_or_none(layout):
    cases = [[volume(name.replace("#", n), "/d") for name in layout] for n in ("1", "5", "15")]
    del cases[1][1:]
    labels, every = [case[0] for case in cases], [each for case in cases for each in case]
    expected = {label.sources: tuple(images) for label, *images in cases if images}
    assert images_by_label_map(labels, every, Settings()) == expected

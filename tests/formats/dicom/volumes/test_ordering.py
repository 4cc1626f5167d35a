"""The order of slices and time points, with dcm2niix as the second opinion."""

import nibabel
import numpy as np
import pytest
import SimpleITK as sitk
from pydicom import uid

from medhisteq import equalize_path, read
from tests.builders import enhanced, image, item, noise, put_raw, save
from tests.formats.dicom.second_opinion import by_dcm2niix
from tests.helpers import by_sorting

TIMES, SLICES = 3, 4
VOLUMES = noise((TIMES, SLICES, 16, 20)) // np.uint16([1, 3, 5])[:, None, None, None]
FRAMES = list(np.ndindex(TIMES, SLICES))


def classic(folder, each, volumes=VOLUMES, names=None, finish=lambda dataset, t: dataset):
    for index, (t, k) in enumerate(np.ndindex(volumes.shape[:2])):
        name = index if names is None else names[index]
        own = {"InstanceNumber": index + 1, "AcquisitionNumber": None, "AcquisitionTime": None}
        own |= {"SOPInstanceUID": f"1.2.{name + 1}", "ImagePositionPatient": [0, 0, 2 * k]}
        dataset = image(volumes[t, k], modality="MR", **own | each(t, k))
        save(finish(dataset, t), folder / f"{name}.dcm")
    return folder


def enhanced_mr(path, frames, content=lambda t, k: {}, groups=lambda t, k: {}):
    pixels = np.stack([VOLUMES[frame] for frame in frames])
    dataset = enhanced(pixels, [1] * len(frames), [2 * k for _, k in frames])
    dataset.Modality, dataset.SOPClassUID = "MR", uid.EnhancedMRImageStorage
    dataset.DimensionIndexSequence = [
        item(DimensionIndexPointer=pointer, FunctionalGroupPointer=group)
        for pointer, group in [
            ("StackID", "FrameContentSequence"),
            ("InStackPositionNumber", "FrameContentSequence"),
            ("DiffusionBValue", "MRDiffusionSequence"),
        ]
    ]
    for (t, k), own in zip(frames, dataset.PerFrameFunctionalGroupsSequence, strict=True):
        del own.CTImageFrameTypeSequence, own.PixelValueTransformationSequence
        own.FrameContentSequence = [item(InStackPositionNumber=k + 1, **content(t, k))]
        own.update(groups(t, k))
    return save(dataset, path)


def indexed(t, k):
    return {"StackID": "1", "TemporalPositionIndex": 1, "DimensionIndexValues": [1, k + 1, t + 1]}


def weighted(t, k):
    return {"MRDiffusionSequence": [item(DiffusionBValue=500.0 * t)]}


def shuffled(seed):
    return [FRAMES[index] for index in np.random.default_rng(seed).permutation(len(FRAMES))]


def converted(source, tmp_path):
    """The voxels by time, slice, row and column, and the warnings."""
    (done,) = equalize_path(source, tmp_path / "out.nii", workers=1).done
    return np.asarray(nibabel.load(tmp_path / "out.nii").dataobj).T, done.warnings


def test_shuffled_enhanced_diffusion(tmp_path):
    source = enhanced_mr(tmp_path / "in/dwi.dcm", shuffled(2), indexed, weighted)
    voxels, warnings = converted(source, tmp_path)
    assert np.array_equal(voxels, by_sorting(VOLUMES, 0, 65535))
    assert not warnings
    assert np.array_equal(by_dcm2niix(source.parent), [read(source).pixels])


def test_a_stray_acquisition_number_is_not_trusted(tmp_path):
    def each(t, k):
        stray = (t, k) == (2, 1)
        return {"InstanceNumber": 3 * k + t + 1, "AcquisitionNumber": 3 if stray else 7}

    voxels, warnings = converted(classic(tmp_path / "in", each), tmp_path)
    assert np.array_equal(voxels, by_sorting(VOLUMES, 0, 65535))
    assert not warnings


CLASSIC_ORDERS = {
    "temporal position": lambda t, k: {"TemporalPositionIdentifier": t + 1},
    "acquisition": lambda t, k: {"AcquisitionNumber": t + 1},
    "b-value": lambda t, k: {"DiffusionBValue": 500.0 * t},
    "inversion time": lambda t, k: {"InversionTime": 100 + 300 * t},
    "trigger": lambda t, k: {"TriggerTime": t * (30 + 20 * k)},
    "reference time": lambda t, k: {"FrameReferenceTime": 60000 * t + k},
    "time": lambda t, k: {"AcquisitionTime": f"10{t:02}{k:02}.5"},
    "midnight": lambda t, k: {"AcquisitionTime": ["2358", "2359", "0000"][t] + f"{k:02}"},
    "date and time": lambda t, k: {"AcquisitionDateTime": f"2020010{t + 1}{9 - t:02}00{k:02}"},
}


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("order", [*CLASSIC_ORDERS, "3D"])
def test_names_and_numbers_do_not_change_the_volume(order, seed, tmp_path):
    volumes = VOLUMES[:1] if order == "3D" else VOLUMES
    each = CLASSIC_ORDERS.get(order, lambda t, k: {})
    rng, count = np.random.default_rng(seed), len(volumes) * SLICES
    numbers = rng.permutation(count).reshape(-1, SLICES) + 1
    classic(
        tmp_path,
        lambda t, k: each(t, k) | {"InstanceNumber": int(numbers[t, k])},
        volumes,
        rng.permutation(count),
    )
    assert np.array_equal(read(tmp_path).pixels, volumes.squeeze())


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    "order",
    [
        {"content": indexed},
        {"groups": weighted},
        {"content": lambda t, k: {"TemporalPositionIndex": t + 1}},
        {"content": lambda t, k: {"FrameAcquisitionDateTime": f"2020010110{t:02}{k:02}+0100"}},
        {
            "groups": lambda t, k: {
                "CardiacSynchronizationSequence": [item(NominalCardiacTriggerDelayTime=40.0 * t)]
            }
        },
    ],
)
def test_the_order_of_frames_does_not_change_the_volume(order, seed, tmp_path):
    source = enhanced_mr(tmp_path / "a.dcm", shuffled(seed), **order)
    assert np.array_equal(read(source).pixels, VOLUMES)


def test_b_values_stay_in_the_order_of_acquisition(tmp_path):
    source = classic(tmp_path / "in", lambda t, k: {"DiffusionBValue": [0.0, 1000.0, 500.0][t]})
    assert np.array_equal(read(source).pixels, VOLUMES)
    assert np.array_equal(by_dcm2niix(source), [VOLUMES])


@pytest.mark.parametrize(
    ("tag", "creator", "vr", "value"),
    [
        (0x0019100C, b"SIEMENS MR HEADER ", "IS", lambda b: b"%4d" % b),
        (0x00431039, b"GEMS_PARM_01", "IS", lambda b: b"%10d\\8\\0\\0" % (b and b + 10**9)),
        (0x20011003, b"Philips Imaging DD 001", "FL", lambda b: np.float32(b).tobytes()),
    ],
)
def test_private_b_values_overrule_numbers_that_mix_them(tag, creator, vr, value, tmp_path):
    def finish(dataset, t):
        put_raw(dataset, tag & 0xFFFF0000 | 0x10, "LO", creator)
        return put_raw(dataset, tag, vr, value(500 * t))

    classic(tmp_path, lambda t, k: {"InstanceNumber": 3 * k + (t + k) % 3}, finish=finish)
    assert np.array_equal(read(tmp_path).pixels, VOLUMES)


@pytest.mark.parametrize("number", [lambda t, k: None, lambda t, k: (5 * (4 * t + k)) % 13])
def test_a_guessed_order_gets_a_warning(number, tmp_path):
    source = classic(tmp_path / "in", lambda t, k: {"InstanceNumber": number(t, k)})
    assert "order is a guess" in converted(source, tmp_path)[1][0]


def multiframe(path, pixels, modality="CT", **attributes):
    return save(image(pixels, modality=modality, **attributes), path)


@pytest.mark.parametrize("placed", [False, True])
def test_gates_are_time_points(placed, tmp_path):
    frames = shuffled(0)
    detector = item(ImagePositionPatient=[1, 2, 3], ImageOrientationPatient=[1, 0, 0, 0, 1, 0])
    source = multiframe(
        tmp_path / "in.dcm",
        np.stack([VOLUMES[frame] for frame in frames]),
        "NM",
        ImageType=["ORIGINAL", "PRIMARY", "RECON GATED TOMO", "EMISSION"],
        ImagePositionPatient=None,
        SpacingBetweenSlices=4,
        SliceVector=[k + 1 for _, k in frames],
        TimeSlotVector=[t + 1 for t, _ in frames],
        DetectorInformationSequence=[detector] if placed else None,
    )
    assert np.array_equal(converted(source, tmp_path)[0], by_sorting(VOLUMES, 0, 65535))
    affine = nibabel.load(tmp_path / "out.nii").affine
    assert affine[2, 2] == 4
    assert (affine[:3, 3].tolist() == [-1, -2, 3]) == placed


@pytest.mark.parametrize("position", [None, [0, 0, 0]])
def test_a_cine_loop_is_time(position, tmp_path):
    source = multiframe(
        tmp_path / "in.dcm", VOLUMES[0], "US", FrameTime=40, ImagePositionPatient=position
    )
    voxels, warnings = converted(source, tmp_path)
    assert np.array_equal(voxels, by_sorting(VOLUMES[0], 0, 65535)[:, None])
    assert nibabel.load(tmp_path / "out.nii").header.get_zooms()[3] == pytest.approx(0.04)
    assert not warnings


def test_frames_placed_at_the_top_level_keep_their_orientation(tmp_path):
    source = multiframe(
        tmp_path / "in.dcm",
        VOLUMES[0],
        SOPClassUID=uid.EnhancedCTImageStorage,
        ImagePositionPatient=[0, 0, 50],
        ImageOrientationPatient=[0, 1, 0, 0, 0, -1],
        SliceThickness=0.3,
    )
    (done,) = equalize_path(source, tmp_path / "out.nrrd").done
    assert "only its first frame has a position" in done.warnings[0]
    output = sitk.ReadImage(tmp_path / "out.nrrd")
    assert output.GetDirection() == pytest.approx([0, 0, -1, 1, 0, 0, 0, -1, 0])
    assert output.GetOrigin() == (0, 0, 50)
    assert output.GetSpacing() == pytest.approx([0.75, 0.5, 0.3])
    assert np.array_equal(sitk.GetArrayFromImage(output), by_sorting(VOLUMES[0], 0, 65535))


def test_two_cine_loops_are_not_interleaved(tmp_path):
    for index, loop in enumerate(VOLUMES[:2]):
        own = {"SOPInstanceUID": f"1.2.{index}", "ImagePositionPatient": None}
        multiframe(tmp_path / f"{index}.dcm", loop, "US", FrameTime=40, **own)
    assert np.array_equal(read(tmp_path).pixels.reshape(VOLUMES[:2].shape), VOLUMES[:2])


def test_the_order_of_frames_is_trusted_only_if_it_is_regular(tmp_path):
    for name, frames in (("regular", FRAMES), ("shuffled", shuffled(2))):
        warnings = converted(enhanced_mr(tmp_path / name / "a.dcm", frames), tmp_path / name)[1]
        assert len(warnings) == (name == "shuffled")

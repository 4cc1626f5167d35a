"""Stacks that headers would split, and images that must stay out of one."""

import nibabel
import numpy as np
import pydicom
import pytest
from pydicom import uid

from medhisteq import InputError, equalize_path, read, restore
from tests.builders import enhanced, image, item, noise, put_raw, save, series
from tests.formats.dicom.second_opinion import by_dcm2niix
from tests.helpers import by_sorting, contents, datasets, pixels_in

VOLUME, OTHER = noise((6, 16, 20)), noise((6, 16, 20), high=900, seed=1)
EXPECTED = by_sorting(VOLUME, 0, 65535)
DIMMED = VOLUME // np.uint16([32, 2, 1, 1, 1, 32])[:, None, None]


def second(folder, volume, numbered_from=1, **options):
    """More images of the same series, at the same positions."""

    def each(index):
        return {"SOPInstanceUID": f"1.2.{index}", "InstanceNumber": numbered_from + index}

    return series(folder, volume, each, "x", **options)


def captures(folder):
    return series(folder, VOLUME, SOPClassUID=uid.SecondaryCaptureImageStorage)


def depth_by_slice(folder):
    for index, plane in enumerate(DIMMED):
        bits = int(plane.max()).bit_length()
        pixels = plane.astype(np.uint8) if bits <= 8 else plane
        save(image(pixels, index, modality="MR", bits=bits), folder / f"{index}.dcm")
    return folder


def uid_by_slice(folder):
    return series(folder, VOLUME, lambda k: {"SeriesInstanceUID": f"1.3.{9 - k}"}, modality="MR")


def with_plan(folder, **attributes):
    attributes = attributes or {"ImageOrientationPatient": [1, 0, 0, 0, 0, -1]}
    kind = ["DERIVED", "SECONDARY", "OTHER"]
    plan = image(OTHER[0], 0, SOPInstanceUID="1.2.3", ImageType=kind, **attributes)
    save(plan, folder / "plan.dcm")
    return series(folder, VOLUME)


def sent_twice(folder, count=6):
    return second(series(folder, VOLUME), VOLUME[:count])


def swi(folder):
    series(folder, VOLUME, modality="MR", ImageType=["ORIGINAL", "PRIMARY", "SW_M_FFE", "SW_M"])
    return second(
        folder, OTHER, 7, modality="MR", ImageType=["ORIGINAL", "PRIMARY", "SW_P_FFE", "SW_P"]
    )


def field_map(folder):
    second(series(folder, OTHER, modality="MR"), VOLUME, 7, modality="MR")
    for path in folder.iterdir():
        dataset = pydicom.dcmread(path)
        dataset.Manufacturer, dataset.ImagesInAcquisition = "GE MEDICAL SYSTEMS", 12
        put_raw(dataset, 0x00190010, "LO", b"GEMS_ACQU_01")
        put_raw(dataset, 0x00210010, "LO", b"GEMS_RELA_01")
        put_raw(dataset, 0x0021104F, "SS", b"\6\0")  # slices in a volume
        put_raw(dataset, 0x0019109C, "LO", b"B0map ")
        save(put_raw(dataset, 0x0019109E, "LO", b"B0map "), path)
    return folder


@pytest.mark.parametrize(
    ("make", "volume"), [(captures, VOLUME), (depth_by_slice, DIMMED), (uid_by_slice, VOLUME)]
)
def test_one_stack_has_one_curve(make, volume, tmp_path, out):
    source = make(tmp_path / "in")
    assert len(equalize_path(source, out).done) == 1
    high = 4095 if make is depth_by_slice else 65535
    assert np.array_equal(pixels_in(out), by_sorting(volume, 0, high))
    assert len({(d.SeriesInstanceUID, d.BitsStored) for d in datasets(out)}) == 1
    assert equalize_path(source, tmp_path / "out.nii").ok
    assert np.array_equal(nibabel.load(tmp_path / "out.nii").get_fdata().T, pixels_in(out))


def test_dcm2niix_stacks_captures_too(tmp_path):
    assert np.array_equal(by_dcm2niix(captures(tmp_path)), [read(tmp_path).pixels])


def test_screenshots_stand_alone(tmp_path, out):
    source = series(
        tmp_path / "in",
        VOLUME,
        SOPClassUID=uid.SecondaryCaptureImageStorage,
        ImagePositionPatient=[0, 0, 0],
    )
    assert len(equalize_path(source, out).done) == 6


def test_single_slices_of_unrelated_scans_are_not_joined(tmp_path, out):
    def each(index):
        return {"SeriesInstanceUID": f"1.3.{index}", "ImagePositionPatient": [index % 2, 0, index]}

    assert len(equalize_path(series(tmp_path / "in", VOLUME, each), out).done) == 6


@pytest.mark.parametrize("make", [captures, uid_by_slice])
def test_a_damaged_slice_holds_back_a_joined_stack(make, tmp_path, out):
    victim = make(tmp_path / "in") / "002.dcm"
    victim.write_bytes(victim.read_bytes()[:-10])
    report = equalize_path(tmp_path / "in", out)
    assert not report.done
    assert report.failed[0].reason.startswith("002.dcm")
    assert "000.dcm and 4 more is incomplete" in report.failed[0].reason


@pytest.mark.parametrize(
    "attributes",
    [{}, {"ImagePositionPatient": None}, {"PixelSpacing": [2, 2]}, {"InstanceNumber": 21}],
)
def test_a_planning_picture_stands_alone(attributes, tmp_path, out):
    source = with_plan(tmp_path / "in", **attributes)
    equalize_path(source, out)
    assert np.array_equal(pixels_in(out), [*EXPECTED, by_sorting(OTHER[0], 0, 65535)])
    assert equalize_path(source, tmp_path / "nifti", format="nifti").ok
    (stack,) = tmp_path.glob("nifti/series*")
    assert np.array_equal(nibabel.load(stack).get_fdata().T, EXPECTED)


def test_dcm2niix_leaves_the_planning_picture_out_too(tmp_path):
    stacks = [volume for volume in by_dcm2niix(with_plan(tmp_path)) if volume.size > VOLUME[0].size]
    assert np.array_equal(stacks, [read(tmp_path, volume=0).pixels])


@pytest.mark.parametrize("count", [1, 6])
def test_slices_sent_twice_count_once(count, tmp_path, out):
    source = sent_twice(tmp_path / "in", count)
    assert np.array_equal(read(source).pixels, VOLUME)
    assert "counted once" in equalize_path(source, out).done[0].warnings[0]
    assert np.array_equal(pixels_in(out), [*EXPECTED, *EXPECTED[:count]])
    assert len({d.SOPInstanceUID for d in datasets(out)}) == 6 + count


def test_blank_slices_of_two_time_points_both_stay(tmp_path):
    both = np.stack([VOLUME, OTHER])
    both[:, 0] = 0
    second(series(tmp_path, both[0]), both[1])
    assert read(tmp_path).pixels.shape == both.shape


def test_two_images_at_one_position_are_named(tmp_path):
    source = second(series(tmp_path / "in", VOLUME), OTHER[:1], 7, AcquisitionNumber=2)
    with pytest.raises(InputError, match=r"000\.dcm and x000\.dcm are different images at one"):
        equalize_path(source, tmp_path / "out.nii")


@pytest.mark.parametrize("options", [{}, {"display_only": True}, {"compress": "rle"}])
def test_a_duplicate_keeps_its_own_header(options, tmp_path, out):
    source = series(tmp_path / "in", VOLUME, PatientID="first")
    save(image(VOLUME[2], 2, PatientID="second"), source / "again.dcm")
    assert equalize_path(source, out, **options).ok
    assert [d.PatientID for d in datasets(out)] == ["first"] * 6 + ["second"]
    assert np.array_equal(pixels_in(out)[2], pixels_in(out)[6])


@pytest.mark.parametrize(
    ("make", "volumes"),
    [(swi, {"swi": VOLUME, "swi-phase": OTHER}), (field_map, {"": VOLUME, "fieldmap": OTHER})],
)
def test_each_contrast_has_its_own_lut(make, volumes, tmp_path, out):
    equalize_path(make(tmp_path / "in"), out, format="nifti")
    number = datasets(tmp_path / "in")[0].SeriesNumber
    for label, volume in volumes.items():
        output = nibabel.load(out / (f"series-{number}-{label}".strip("-") + ".nii.gz"))
        assert np.array_equal(output.get_fdata().T, by_sorting(volume, 0, 65535))


def test_dcm2niix_divides_a_field_map_alike(tmp_path):
    assert np.array_equal(by_dcm2niix(field_map(tmp_path)), [VOLUME, OTHER])


def test_two_contrasts_in_one_file_get_two_names(tmp_path, out):
    dataset = enhanced(VOLUME, [1] * 6, [0, 1, 2] * 2)
    dataset.Modality, dataset.SOPClassUID = "MR", uid.EnhancedMRImageStorage
    for index, groups in enumerate(dataset.PerFrameFunctionalGroupsSequence):
        kind = ["ORIGINAL", "PRIMARY", "SW_P" if index > 2 else "SW_M"]
        groups.MRImageFrameTypeSequence = [item(FrameType=kind)]
    assert equalize_path(save(dataset, tmp_path / "in/a.dcm").parent, out, format="nifti").ok
    assert {path.name for path in out.glob("a*")} == {"a-swi.nii.gz", "a-swi-phase.nii.gz"}


@pytest.mark.parametrize(
    ("later", "warns"),
    [
        (lambda body: body // 4, False),
        (lambda body: noise(body.shape, -300, 600, np.int16), True),
        (lambda body: noise(body.shape, 1400, 3600, np.int16), True),
    ],
)
def test_time_points_of_different_quantities_get_a_warning(later, warns, tmp_path, out):
    body = np.pad(VOLUME, [(0, 0), (2, 2), (2, 2)], constant_values=9).astype(np.int16)
    source = second(series(tmp_path / "in", body, modality="MR"), later(body), 7, modality="MR")
    (done,) = equalize_path(source, out).done
    assert any("different quantities" in warning for warning in done.warnings) == warns


@pytest.mark.parametrize("word", ["MOSAIC", "VFRAME"])
def test_mosaics_get_a_warning(word, tmp_path):
    source = series(tmp_path / "in", VOLUME[:1], modality="MR", ImageType=["ORIGINAL", "M", word])
    assert "mosaic" in equalize_path(source, tmp_path / "out.nii").done[0].warnings[0]


def without_pixels(path, **attributes):
    dataset = image(VOLUME[0], 9, **attributes)
    del dataset.PixelData
    return save(dataset, path)


@pytest.mark.parametrize(
    "attributes",
    [
        {"series": "b"},
        {"SeriesInstanceUID": None},
        {"SOPClassUID": "1.3.12.2.1107.5.9.1"},
        {"SOPClassUID": "1.3.12.2.1107.5.9.1", "SeriesInstanceUID": None, "Rows": None},
    ],
)
def test_an_intact_object_without_pixels_is_skipped(attributes, tmp_path, out):
    without_pixels(series(tmp_path / "in", VOLUME) / "009.dcm", **attributes)
    report = equalize_path(tmp_path / "in", out)
    assert report.ok
    assert "without pixels" in report.skipped[0].reason
    assert np.array_equal(pixels_in(out), EXPECTED)


def test_a_slice_without_pixels_holds_back_its_own_volume(tmp_path, out):
    without_pixels(series(tmp_path / "in", VOLUME) / "009.dcm")
    reason = equalize_path(tmp_path / "in", out).failed[0].reason
    assert reason.startswith("009.dcm: it holds no Pixel Data")
    assert "000.dcm and 5 more" in reason


REGROUPED = [captures, depth_by_slice, uid_by_slice, with_plan, sent_twice, swi, field_map]


@pytest.mark.parametrize("make", REGROUPED)
@pytest.mark.parametrize("marks", [True, False])
def test_regrouped_series_resume_and_restore(make, marks, tmp_path, out, monkeypatch):
    if not marks:
        monkeypatch.setattr("medhisteq.batch.reversible.lut_recording.mark_of", lambda *_: "")
    source, luts = make(tmp_path / "in"), tmp_path / "luts.json"
    options = {"keep_levels": True, "keep_uids": marks, "save_lut": luts, "workers": 1}
    assert equalize_path(source, out, **options).ok
    before = contents(out)
    assert equalize_path(source, out, **options).ok
    assert contents(out) == before
    assert restore(out, tmp_path / "back", lut=luts, workers=1).ok
    assert np.array_equal(pixels_in(tmp_path / "back"), pixels_in(source))


@pytest.mark.parametrize("format", [None, "nifti"])
def test_a_stack_replaces_the_outputs_of_its_lone_slices(format, tmp_path, out, monkeypatch):
    source = uid_by_slice(tmp_path / "in")
    with monkeypatch.context() as patch:
        patch.setattr(
            "medhisteq.formats.dicom.volumes.stacks.join_lone_slices", lambda found, **_: found
        )
        assert len(equalize_path(source, out, format=format).done) == 6
    assert equalize_path(source, out, format=format).ok
    if format:
        assert [path.name for path in out.glob("*.gz")] == ["series-2.nii.gz"]
    else:
        assert np.array_equal(pixels_in(out), EXPECTED)


def test_the_widest_depth_is_kept_although_its_class_forbids_it(tmp_path, out):
    source = series(tmp_path / "in", VOLUME // 8, lambda index: {"bits": 10 + index % 2})
    assert equalize_path(source, out).ok
    assert np.array_equal(pixels_in(out), by_sorting(VOLUME // 8, 0, 2047))

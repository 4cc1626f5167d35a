"""Geometry and identity decide what a volume is, and not the modality's name."""

import numpy as np
import pytest
from pydicom import uid

from medhisteq import equalize_path, fit, read, restore
from medhisteq.inputs.ancillary import ancillary_kind
from medhisteq.inputs.discovery import volumes_in
from tests.builders import enhanced, image, item, noise, save, series
from tests.helpers import datasets, pixels_in

VOLUME = noise((4, 8, 10))
TOMOSYNTHESIS = ["DERIVED", "PRIMARY", "TOMOSYNTHESIS"]


def shapes(folder):
    """The time points and slices of each volume."""
    return [scan.open().stack.layout.shape[:2] for scan in volumes_in(folder)]


@pytest.mark.parametrize(
    ("attributes", "wanted"),
    [
        ({"SOPClassUID": uid.CTImageStorage}, [(1, 4)]),
        ({"SOPClassUID": uid.BreastTomosynthesisImageStorage}, [(1, 4)]),
        ({"ImageType": TOMOSYNTHESIS}, [(1, 4)]),
        ({"ImageType": TOMOSYNTHESIS, "ImagePositionPatient": [0, 0, 0]}, [(1, 1)] * 4),
        ({"SOPClassUID": uid.CTImageStorage, "ImagePositionPatient": None}, [(1, 1)] * 4),
    ],
)
def test_mammograms_in_a_row_are_slices(tmp_path, attributes, wanted):
    assert shapes(series(tmp_path, VOLUME, modality="MG", **attributes)) == wanted


def add(folder, name, volume, first=0, **attributes):
    """More files of the same series, with UIDs of their own."""
    for index, plane in enumerate(volume, first):
        dataset = image(plane, index, **attributes)
        dataset.SOPInstanceUID = uid.generate_uid(entropy_srcs=[name, str(index)])
        save(dataset, folder / f"{name}{index}.dcm")
    return folder


def test_each_breast_is_a_volume_that_a_damaged_slice_holds_back(tmp_path, out):
    source = tmp_path / "in"
    for side in "LR":
        add(source, side, VOLUME, modality="MG", ImageType=TOMOSYNTHESIS, ImageLaterality=side)
    assert shapes(source) == [(1, 4)] * 2
    (source / "L0.dcm").write_bytes((source / "L0.dcm").read_bytes()[:-20])
    assert not equalize_path(source, out).done


@pytest.mark.parametrize(
    "keyword", ["NominalPercentageOfCardiacPhase", "NominalPercentageOfRespiratoryPhase"]
)
def test_phases_go_before_the_numbers_of_their_reconstruction(tmp_path, keyword):
    for number, phase in enumerate((50, 0, 70, 30), 1):
        attributes = {keyword: phase, "AcquisitionNumber": number, "InstanceNumber": number}
        add(tmp_path, f"r{number}", VOLUME[:2] * 0 + phase, **attributes)
    assert read(tmp_path).pixels[:, 0, 0, 0].tolist() == [0, 30, 50, 70]


def test_repeated_cycles_follow_their_acquisitions(tmp_path):
    for number, (cycle, phase) in enumerate([(2, 60), (1, 60), (2, 10), (1, 10)]):
        attributes = {"NominalPercentageOfCardiacPhase": phase, "AcquisitionNumber": cycle}
        add(tmp_path, f"r{number}", VOLUME[:2] * 0 + 100 * cycle + phase, **attributes)
    assert read(tmp_path).pixels[:, 0, 0, 0].tolist() == [110, 160, 210, 260]


def test_phases_in_functional_groups(tmp_path):
    phases = [70, 10, 40]
    dataset = enhanced(VOLUME[:3] * 0 + np.uint16(phases)[:, None, None], [1] * 3, [0] * 3)
    for groups, phase in zip(dataset.PerFrameFunctionalGroupsSequence, phases, strict=True):
        groups.CardiacSynchronizationSequence = [item(NominalPercentageOfCardiacPhase=phase)]
    assert read(save(dataset, tmp_path / "a.dcm")).pixels[..., 0, 0].ravel().tolist() == [
        10,
        40,
        70,
    ]


@pytest.mark.parametrize(
    ("other", "first"),
    [({"PatientID": "B"}, 0), ({"PatientID": "B"}, 4), ({"StudyInstanceUID": "1.2.3"}, 0)],
)
def test_patients_and_studies_under_one_series_uid_are_parted(tmp_path, out, other, first):
    source = add(add(tmp_path / "in", "a", VOLUME), "b", VOLUME // 2, first, **other)
    assert shapes(source) == [(1, 4)] * 2
    report = equalize_path(source, out, keep_levels=True, save_lut=tmp_path / "luts.json")
    assert ["series-split-by-patient" in done.warning_codes for done in report.done] == [True] * 2
    assert len({dataset.SeriesInstanceUID for dataset in datasets(out)}) == 2
    assert restore(out, tmp_path / "back", lut=tmp_path / "luts.json").ok
    assert np.array_equal(pixels_in(tmp_path / "back"), pixels_in(source))


def test_a_damaged_slice_still_holds_back_a_parted_series(tmp_path, out):
    source = add(add(tmp_path / "in", "a", VOLUME), "b", VOLUME // 2, PatientID="B")
    (source / "b0.dcm").write_bytes((source / "b0.dcm").read_bytes()[:-20])
    assert not any("b1.dcm" in done.sources for done in equalize_path(source, out).done)


@pytest.mark.parametrize(
    "each",
    [
        lambda index: {"StudyInstanceUID": f"1.2.{index}"},
        lambda index: {"PatientID": str(index)},
        lambda index: {"PatientName": "Corrected" if index > 1 else "Misspelt"},
    ],
)
def test_an_anonymized_or_renamed_stack_stays_one(tmp_path, each):
    assert shapes(series(tmp_path, VOLUME, each)) == [(1, 4)]


@pytest.mark.parametrize(
    ("modality", "side", "bits", "kind"),
    [
        ("RG", 16, 12, ""),
        ("OT", 1000, 12, ""),
        ("OT", 1000, 8, "screenshot"),
        ("CT", 512, 12, "screenshot"),
    ],
)
def test_a_digitized_film_is_no_screenshot(tmp_path, modality, side, bits, kind):
    dataset = image(
        np.zeros((side, side), np.uint16),
        bits=bits,
        SOPClassUID=uid.SecondaryCaptureImageStorage,
        Modality=modality,
    )
    (scan,) = volumes_in(save(dataset, tmp_path / "a.dcm"))
    assert ancillary_kind(scan) == kind


@pytest.mark.parametrize("images", [None, "screen.dcm"])
def test_images_overrides_the_guess_of_a_screenshot(tmp_path, out, images, caplog):
    source = series(tmp_path / "in", VOLUME, modality="MR")
    capture = {"SOPClassUID": uid.SecondaryCaptureImageStorage, "series": "b", "modality": "MR"}
    save(image(noise(seed=1), **capture), source / "screen.dcm")
    report = equalize_path(source, out, mask="auto", images=images)
    assert bool(report.skipped) == (images is None)
    caplog.clear()
    caplog.set_level("INFO")
    fit(source, images=images)
    assert ("is not fitted on" in caplog.text) == (images is None)


@pytest.mark.parametrize("kind", [uid.CTImageStorage, uid.SecondaryCaptureImageStorage])
@pytest.mark.parametrize(
    "views",
    [
        [{"ImageLaterality": side} for side in "LR"],
        [{"ViewCodeSequence": [item(CodeValue=code)]} for code in ("399162004", "399368009")],
    ],
)
def test_each_view_of_a_series_gets_a_file_of_its_own(tmp_path, out, kind, views):
    for number, view in enumerate(views):
        pixels = np.roll(VOLUME, number, 2)
        add(tmp_path / "in", f"v{number}", pixels, modality="MG", SOPClassUID=kind, **view)
    assert equalize_path(tmp_path / "in", out, format="npy").ok
    first, second = (np.load(path) for path in out.glob("*.npy"))
    assert np.array_equal(np.roll(first, 1, 2), second) or np.array_equal(
        np.roll(second, 1, 2), first
    )

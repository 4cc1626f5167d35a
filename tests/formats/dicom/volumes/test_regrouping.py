"""DICOM outputs that sort or group otherwise than their sources still restore."""

import numpy as np
import pydicom
import pytest

from medhisteq import equalize_path, restore
from tests.batch.reversible.test_restoring import attributes
from tests.builders import enhanced, noise, save, series
from tests.helpers import datasets, pixels_in


def ordered_by_uid(folder):
    series(
        folder,
        noise((7, 16, 20)),
        lambda index: {"RescaleSlope": index + 1},
        InstanceNumber=None,
        ImagePositionPatient=None,
    )


def two_depths(folder):
    for bits in (12, 14):
        series(
            folder,
            noise((3, 16, 20), seed=bits),
            lambda index, bits=bits: {"SOPInstanceUID": f"1.2.{bits}.{index}"},
            f"{bits}-",
            bits=bits,
        )


def two_units(folder):
    for seed, units in enumerate(("BQML", "CNTS")):
        series(
            folder,
            noise((3, 16, 20), seed=seed),
            lambda index, seed=seed: {"SOPInstanceUID": f"1.2.{seed}.{index}"},
            units,
            modality="PT",
            Units=units,
        )


def two_units_in_one_file(folder):
    dataset = enhanced(noise((4, 16, 20)), [1, 2, 3, 4], [1, 1, 0, 0])
    for groups in dataset.PerFrameFunctionalGroupsSequence[1::2]:
        groups.PixelValueTransformationSequence[0].RescaleType = "Z_EFF"
    save(dataset, folder / "a.dcm")


def equal_slices(folder):
    volume = np.stack([noise() + index for index in range(4)])
    series(folder, volume, SOPInstanceUID="1.2.3", ImagePositionPatient=None)


def run(tmp_path, source="in", destination="out", **options):
    options |= {"keep_levels": True, "out_bits": 16, "save_lut": tmp_path / "luts.json"}
    assert equalize_path(tmp_path / source, tmp_path / destination, workers=1, **options).ok


def back(tmp_path):
    return restore(tmp_path / "out", tmp_path / "back", lut=tmp_path / "luts.json", workers=1)


SOURCES = [ordered_by_uid, two_depths, two_units, two_units_in_one_file, equal_slices]


@pytest.mark.parametrize("make", SOURCES)
@pytest.mark.parametrize("options", [{}, {"keep_uids": True, "compress": "rle", "scope": "slice"}])
def test_renamed_and_duplicated_outputs_restore(make, options, tmp_path):
    make(tmp_path / "in")
    run(tmp_path, **options)
    names = {path.name: f"{99 - n}.dcm" for n, path in enumerate(sorted(tmp_path.glob("in/*")))}
    for old, new in names.items():
        (tmp_path / "out" / old).rename(tmp_path / "out" / new)
    (tmp_path / "out/copy.dcm").write_bytes((tmp_path / "out/99.dcm").read_bytes())
    assert back(tmp_path).ok
    for old, new in (*names.items(), (min(names), "copy.dcm")):
        before, after = (
            pydicom.dcmread(tmp_path / "in" / old),
            pydicom.dcmread(tmp_path / "back" / new),
        )
        assert attributes(after) == attributes(before)


@pytest.mark.parametrize("make", SOURCES)
def test_outputs_without_marks_restore(make, tmp_path, monkeypatch):
    monkeypatch.setattr("medhisteq.batch.reversible.lut_recording.mark_of", lambda *_: "")
    make(tmp_path / "in")
    run(tmp_path)
    assert "record=" not in datasets(tmp_path / "out")[0].DerivationDescription
    assert back(tmp_path).ok
    assert [*map(attributes, datasets(tmp_path / "back"))] == [
        *map(attributes, datasets(tmp_path / "in"))
    ]


def test_two_generations_with_the_same_uids_and_pixels_restore_side_by_side(tmp_path):
    series(tmp_path / "in", noise((3, 16, 20)))
    run(tmp_path, "in", "out/once", keep_uids=True)
    run(tmp_path, "out/once", "out/twice", keep_uids=True)
    for manifest in tmp_path.glob("out/*/*.jsonl"):
        manifest.unlink()
    assert back(tmp_path).ok
    for restored, original in (("back/once", "in"), ("back/twice", "out/once")):
        assert [*map(attributes, datasets(tmp_path / restored))] == [
            *map(attributes, datasets(tmp_path / original))
        ]


def test_a_lost_slice_fails_its_own_volume_only(tmp_path):
    two_depths(tmp_path / "in")
    run(tmp_path)
    (tmp_path / "out/12-001.dcm").unlink()
    report = back(tmp_path)
    assert "lost slices" in report.failed[0].reason
    assert sorted(report.done[0].outputs) == [f"14-00{index}.dcm" for index in range(3)]


def test_outputs_in_the_order_of_the_first_release_restore(tmp_path, monkeypatch):
    """It ordered time points by Acquisition Number, even a stray one."""
    series(
        tmp_path / "in",
        noise((6, 16, 20)),
        lambda i: {"ImagePositionPatient": [0, 0, i % 2], "AcquisitionNumber": 3 if i == 5 else 7},
    )

    def by_acquisition(visits):
        return [sorted(v, key=lambda p: p.frame.moment.acquisition_number) for v in visits], False

    with monkeypatch.context() as patch:
        patch.setattr("medhisteq.batch.reversible.lut_recording.mark_of", lambda *_: "")
        patch.setattr("medhisteq.formats.dicom.volumes.ordering.in_time_order", by_acquisition)
        run(tmp_path)
    assert back(tmp_path).ok
    assert np.array_equal(pixels_in(tmp_path / "back"), pixels_in(tmp_path / "in"))

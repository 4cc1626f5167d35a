import shutil

import numpy as np
import pydicom
import pytest
from pydicom import uid

from medhisteq import InputError, equalize_path, read
from tests.builders import image, noise, save, series
from tests.helpers import by_sorting, datasets, pixels_in

VOLUME, OTHER = noise((4, 16, 20)), noise((4, 16, 20), high=900, seed=1)
EXPECTED = by_sorting(VOLUME, 0, 65535)


def test_order_comes_from_position(tmp_path):
    heights = [15, 0, 10, 5]
    source = series(
        tmp_path, VOLUME, lambda index: {"ImagePositionPatient": [0, 0, heights[index]]}
    )
    assert np.array_equal(read(source).pixels, VOLUME[np.argsort(heights)])


@pytest.mark.parametrize(
    ("attributes", "volumes"),
    [
        ({"EchoNumbers": 2}, 2),
        ({"EchoTime": 90}, 2),
        ({"ImageType": ["ORIGINAL", "PRIMARY", "P"]}, 2),
        ({"ImageType": ["DERIVED", "PRIMARY", "ADC"]}, 2),
        ({"BitsStored": 12, "HighBit": 11}, 2),
        ({"ImageType": ["ORIGINAL", "PRIMARY", "LOCALIZER"]}, 5),
        ({"SOPClassUID": uid.SecondaryCaptureImageStorage}, 2),
    ],
)
def test_other_images_in_a_series_are_counted_apart(attributes, volumes, tmp_path, out):
    source = series(tmp_path / "in", VOLUME, modality="MR", EchoTime=10)
    series(
        source,
        OTHER,
        lambda i: {"SOPInstanceUID": f"1.2.{i}"},
        "x",
        **{"modality": "MR", "EchoTime": 10} | attributes,
    )
    assert len(equalize_path(source, out).done) == volumes
    assert np.array_equal(pixels_in(out)[:4], EXPECTED)
    assert len({d.SeriesInstanceUID for d in datasets(out)}) == 1
    with pytest.raises(InputError, match=f"holds {volumes} volumes"):
        read(source)
    assert np.array_equal(read(source, volume=0).pixels, VOLUME)


def test_a_drifting_echo_time_splits_nothing(tmp_path):
    source = series(tmp_path, VOLUME, lambda index: {"EchoTime": 30 + index / 10}, modality="MR")
    assert read(source).pixels.shape == VOLUME.shape


def test_each_radiograph_stands_alone(tmp_path, out):
    equalize_path(series(tmp_path / "in", VOLUME, modality="DX"), out)
    assert np.array_equal(pixels_in(out), [by_sorting(plane, 0, 65535) for plane in VOLUME])


def test_images_with_neither_series_nor_position_stand_alone(tmp_path, out):
    source = series(tmp_path / "in", VOLUME, SeriesInstanceUID=None, ImagePositionPatient=None)
    assert len(equalize_path(source, out).done) == 4
    assert len({d.SeriesInstanceUID for d in datasets(out)}) == 4


def test_time_points_share_one_lut(tmp_path, out):
    both = np.concatenate([VOLUME, OTHER])
    source = series(
        tmp_path / "in", both, lambda index: {"ImagePositionPatient": [0, 0, index % 4]}
    )
    equalize_path(source, out)
    assert np.array_equal(pixels_in(out), by_sorting(both, 0, 65535))
    assert np.array_equal(read(source).pixels, [VOLUME, OTHER])


def test_a_duplicate_is_counted_once(tmp_path, out):
    source = series(tmp_path / "in", VOLUME)
    shutil.copy(source / "001.dcm", source / "copy.dcm")
    recoded = pydicom.dcmread(source / "002.dcm")
    recoded.compress(uid.RLELossless, generate_instance_uid=False)
    save(recoded, source / "recoded.dcm")
    assert "counted once" in equalize_path(source, out).done[0].warnings[0]
    assert np.array_equal(pixels_in(out), EXPECTED[[0, 1, 2, 3, 1, 2]])


def test_two_different_images_that_claim_to_be_one_are_refused(tmp_path, out):
    source = series(tmp_path / "in", VOLUME)
    save(image(OTHER[0], 1), source / "other.dcm")
    assert "pixels differ" in equalize_path(source, out).failed[0].reason


@pytest.mark.parametrize("instance", [None, "1.2.3"])
def test_missing_or_repeated_uids(instance, tmp_path, out):
    (tmp_path / "in").mkdir()
    for index, plane in enumerate(VOLUME):
        dataset = image(plane, index, SeriesInstanceUID=None, SOPInstanceUID=instance)
        dataset.save_as(tmp_path / f"in/{index}")
    equalize_path(tmp_path / "in", out)
    assert np.array_equal(pixels_in(out), EXPECTED)
    assert len({d.SOPInstanceUID for d in datasets(out)}) == 4


@pytest.mark.parametrize("keep", [0, 100, 140, 400, 800, -10])
@pytest.mark.parametrize("ending", [".dcm", ""])
@pytest.mark.parametrize("member", [1, 3])
def test_a_damaged_member_fails_its_own_volume_only(keep, ending, member, tmp_path, out):
    source = series(tmp_path / "in", VOLUME)
    series(source, OTHER, prefix="other-", series="b")
    for path in list(source.iterdir()):
        path.rename(path.with_suffix(ending))
    victim = source / f"00{member}{ending}"
    victim.write_bytes(victim.read_bytes()[:keep])
    report = equalize_path(source, out)
    assert [len(report.failed), len(report.done), len(report.skipped)] == [1, 1, 0]
    assert report.failed[0].reason.startswith(victim.name)
    assert np.array_equal(pixels_in(out), by_sorting(OTHER, 0, 65535))


def test_a_stray_broken_file_does_not_fail_a_whole_series(tmp_path, out):
    source = series(tmp_path / "in", VOLUME)
    (source / "junk.dcm").write_bytes(b"junk")
    report = equalize_path(source, out)
    assert [outcome.sources for outcome in report.failed] == [("junk.dcm",)]
    assert np.array_equal(pixels_in(out), EXPECTED)

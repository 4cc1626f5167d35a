import csv
import shutil

import cv2
import numpy as np
import pydicom
import pytest

from medhisteq import OutputError, SettingsError, equalize_path
from medhisteq.core import pipeline
from tests.batch.jobs.test_label_grids import disc, write_pair
from tests.builders import enhanced, image, nifti, noise, save, series
from tests.helpers import cli, contents

SMALL = {"format": "png", "crop": "auto", "size": "40x56"}


def rows_of(path):
    with path.open(encoding="utf-8-sig", newline="") as file:
        return list(csv.DictReader(file))


def indexed(folder, out="out", **options):
    equalize_path(folder / "in", folder / out, index=folder / "index.csv", **options)
    return rows_of(folder / "index.csv")


@pytest.mark.parametrize("size", ["48", "200x90", "64x300"])
def test_a_box_lands_on_the_same_anatomy(tmp_path, size):
    boxes = {}
    for number, (y, x) in enumerate([(45, 50), (75, 110)]):
        ct = disc((y, x))[0]
        ct[y - 8, x + 10] = 500  # the window's lowest value, so that the square turns white
        scan = image(ct, series=str(number), RescaleIntercept=0)
        save(scan, tmp_path / f"in/{number}.dcm")
        boxes[scan.SOPInstanceUID] = {"y": (y - 16, y), "x": (x, x + 20)}
    options = f"--window 100..900 --crop auto --size {size} --format png --out-bits 8".split()
    cli(
        "equalize",
        tmp_path / "in",
        tmp_path / "out",
        *options,
        "--index",
        tmp_path / "i.csv",
    )
    for row in rows_of(tmp_path / "i.csv"):
        shown = cv2.imread(str(tmp_path / "out" / row["output"]), 0).astype(float)
        box = boxes.pop(row["sop_instance_uid"])
        for axis, profile in (("y", shown.max(1)), ("x", shown.max(0))):
            start, end = np.array(box[axis]) * float(row[f"scale_{axis}"]) + float(
                row[f"offset_{axis}"]
            )
            centre = np.average(np.arange(len(profile)) + 0.5, weights=profile)
            assert centre == pytest.approx((start + end) / 2, abs=0.1)
            assert profile.sum() / profile.max() == pytest.approx(end - start, abs=0.25)
    assert not boxes


@pytest.mark.parametrize("format", [None, "png"])
def test_each_slice_names_its_own_source(tmp_path, format):
    volume = noise((3, 16, 20))
    for index, name in enumerate("cab"):
        save(image(volume[index], index, PatientName="Secret^Name"), tmp_path / f"in/{name}.dcm")
    rows = indexed(tmp_path, format=format, column="InstanceNumber")
    assert [(row["output"][0], row["source"], row["slice"]) for row in rows] == [
        ("a", "a.dcm", "1"),
        ("b", "b.dcm", "2"),
        ("c", "c.dcm", "0"),
    ]
    for row in rows:
        source = pydicom.dcmread(tmp_path / "in" / row["source"])
        assert row["sop_instance_uid"] == source.SOPInstanceUID
        assert row["series_instance_uid"] == source.SeriesInstanceUID
        assert row["study_instance_uid"] == source.StudyInstanceUID
        assert int(row["InstanceNumber"]) == source.InstanceNumber
        assert ",".join(list(row.values())[8:20]) == "CT,False,16,20,0.5,0.75,16,20,1,1,0,0"
    assert "Secret" not in (tmp_path / "index.csv").read_text()


@pytest.mark.parametrize("format", ["nifti", "mhd", "tiff", "npy"])
def test_a_volume_in_one_file_has_one_row(tmp_path, format):
    series(tmp_path / "in", noise((3, 16, 20)))
    (row,) = indexed(tmp_path, format=format)
    assert (tmp_path / "out" / row["output"]).is_file()
    assert not row["output"].endswith("raw")
    assert (row["source"], row["slice"], row["sop_instance_uid"]) == ("000.dcm", "", "")
    assert row["series_instance_uid"]


def test_frames_and_time_points(tmp_path):
    save(enhanced(noise((3, 8, 8)), [1, 2, 3], [4, 0, 2]), tmp_path / "in/a.dcm")
    nifti(tmp_path / "in/b.nii", noise((8, 8, 2, 2)))
    rows = indexed(tmp_path, format="png", column="RescaleSlope")
    assert [(row["frame"], float(row["RescaleSlope"])) for row in rows[:3]] == [
        ("2", 2),
        ("3", 3),
        ("1", 1),
    ]
    assert [row["time_point"] + row["slice"] for row in rows[3:]] == ["00", "01", "10", "11"]
    assert [row["output"] for row in indexed(tmp_path, "same")] == ["a.dcm", "b.nii"]


def test_a_resumed_index_is_whole_without_finding_a_body_again(tmp_path, monkeypatch):
    write_pair(tmp_path / "in", (50, 100))
    (tmp_path / "in/broken.dcm").write_bytes(b"not a scan")
    whole = indexed(tmp_path, "first", **SMALL, column="Modality")
    assert [row["label_map"] for row in whole] == ["False", "True"]
    assert whole[0]["offset_x"] == whole[1]["offset_x"] != "0"
    (tmp_path / "index.csv").unlink()
    equalize_path(tmp_path / "in", tmp_path / "out", **SMALL)
    (tmp_path / "out/masks/case1.png").unlink()
    assert indexed(tmp_path, **SMALL, column="Modality") == whole
    monkeypatch.delattr(pipeline, "find_body")
    assert indexed(tmp_path, **SMALL, column="Modality", workers=1) == whole


def test_dask_gives_the_same_index_and_pixels(tmp_path):
    from distributed import Client

    write_pair(tmp_path / "in", (50, 100))
    local = indexed(tmp_path, "local", **SMALL)
    with Client(processes=False, n_workers=1, dashboard_address=None) as client:
        for _ in range(2):
            (tmp_path / "index.csv").unlink()
            assert indexed(tmp_path, **SMALL, scheduler=client) == local
    assert contents(tmp_path / "out") == contents(tmp_path / "local")


def test_no_cell_is_a_formula_and_text_stays_text(tmp_path):
    texts = {
        "PatientID": "=1+1",
        "StudyDescription": 'Gr\u00f6\u00dfe, "2"',
        "SliceLocation": "-12.5",
    }
    save(image(noise(), SpecificCharacterSet="ISO_IR 100", **texts), tmp_path / "in/@a.dcm")
    (row,) = indexed(tmp_path, column=[*texts, "Rows", "ViewPosition", "PixelSpacing"])
    assert (row["output"], row["source"]) == ("./@a.dcm", "./@a.dcm")
    assert list(row.values())[20:] == [
        "'=1+1",
        texts["StudyDescription"],
        "-12.5",
        "16",
        "",
        "0.5\\0.75",
    ]
    assert (tmp_path / "index.csv").read_bytes().startswith(b"\xef\xbb\xbf")
    assert len(indexed(tmp_path)) == 1


def test_other_files_are_not_replaced(tmp_path):
    source, out, index = (
        series(tmp_path / "in", noise((1, 8, 8))),
        tmp_path / "out",
        tmp_path / "i.csv",
    )
    for table in (index, source / "labels.csv"):
        table.write_text("id,label\n")
    with pytest.raises(OutputError, match="overwrite=True"):
        equalize_path(source, out, index=index)
    with pytest.raises(SettingsError, match="a source"):
        equalize_path(source, out, index=source / "labels.csv", overwrite=True)
    with pytest.raises(SettingsError, match="a source"):
        equalize_path(source, out, index=source / "labels.csv", overwrite=True, exclude="*.csv")
    assert index.read_text() == (source / "labels.csv").read_text() == "id,label\n"
    assert not out.exists()
    equalize_path(source, out, index=index, overwrite=True)
    other = series(tmp_path / "other", noise((1, 8, 8)), prefix="x")
    with pytest.raises(OutputError, match="other files"):
        equalize_path(other, tmp_path / "val", index=index)
    index.write_text(index.read_text().replace("offset_x", "offset_x,label"))
    with pytest.raises(OutputError, match="overwrite=True"):
        equalize_path(source, out, index=index)


@pytest.mark.parametrize("place", ["in", "out"])
def test_the_index_may_lie_in_the_source_or_the_destination(tmp_path, place):
    source, index = series(tmp_path / "in", noise((2, 8, 8))), tmp_path / place / "i.csv"
    for _ in range(2):
        report = equalize_path(source, tmp_path / "out", index=index, copy_other_files=True)
        assert (len(report.volumes), report.warnings, len(rows_of(index))) == (1, (), 2)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"column": "viewposition"}, "did you mean ViewPosition"),
        ({"column": "PixelData"}, "binary"),
        ({"column": "Modality", "index": None}, "needs index="),
        ({"dry_run": True}, "dry_run=True"),
        ({"index": "out/a.png"}, "CSV"),
    ],
)
def test_refusals(tmp_path, monkeypatch, options, message):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(SettingsError, match=message):
        equalize_path(
            series(tmp_path / "in", noise((1, 8, 8))), "out", **{"index": "i.csv"} | options
        )


@pytest.mark.parametrize("options", [SMALL, {}, {"format": "nifti"}, {"format": "npy"}])
@pytest.mark.parametrize("zipped", [False, True])
def test_a_choice_of_files_keeps_the_index_whole(tmp_path, options, zipped):
    for name in "ab":
        series(tmp_path / "in" / name, np.stack([disc((50, 100))[0]] * 2), series=name)
    if zipped:
        shutil.make_archive(tmp_path / "in/a", "zip", tmp_path / "in/a")
        shutil.rmtree(tmp_path / "in/a")
    options = {"column": "PatientID", "workers": 1, **options}
    whole = indexed(tmp_path, "whole", **options)
    (tmp_path / "index.csv").unlink()
    assert indexed(tmp_path, exclude="b", **options) == whole[: len(whole) // 2]
    assert indexed(tmp_path, include="b", **options) == whole
    (tmp_path / "index.csv").unlink()
    assert indexed(tmp_path, include="b", **options) == whole


def test_the_index_of_another_split_is_not_replaced(tmp_path):
    for name in "ab":
        series(tmp_path / "in" / name, noise((1, 8, 8)), series=name)
    indexed(tmp_path, "train", include="a")
    with pytest.raises(OutputError, match="other files"):
        indexed(tmp_path, "test", include="b")


def test_an_include_that_leaves_nothing_to_copy_is_warned_of(tmp_path):
    (series(tmp_path / "in", noise((1, 8, 8))) / "labels.csv").write_text("id")
    for patterns, count in ((["*.dcm"], 1), (["*.dcm", "*.csv"], 0)):
        report = equalize_path(
            tmp_path / "in", tmp_path / "out", include=patterns, copy_other_files=True
        )
        assert sum("copies nothing" in text for text in report.warnings) == count

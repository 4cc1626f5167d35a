"""An output is done while all that it depends on is unchanged."""

import json
import os
import shutil

import numpy as np
import pytest
from PIL import Image

from medhisteq import OutputError, equalize_path, fit
from medhisteq.batch.planning import dependencies
from tests.batch.destination.test_guards import MANIFEST, clean, patient
from tests.batch.jobs.test_label_grids import write_pair
from tests.batch.recording.test_index_file import indexed, rows_of
from tests.builders import enhanced, image, nifti, noise, save, series
from tests.helpers import contents


@pytest.fixture(autouse=True)
def without_workers(monkeypatch):
    monkeypatch.setattr(
        "medhisteq.batch.workers.local_pool.LocalPool.run",
        lambda pool, tasks, progress=None: ((i, task.run(1)) for i, task in enumerate(tasks)),
    )


def redone(report):
    assert report.ok, report.failed
    return [outcome.name for outcome in report.done if not outcome.unchanged]


def change_last_byte(path):
    """In place, and with the size and time that it had."""
    status, content = path.stat(), path.read_bytes()
    path.write_bytes(content[:-2] + bytes([content[-2] ^ 1]) + content[-1:])
    os.utime(path, ns=(status.st_atime_ns, status.st_mtime_ns))


@pytest.mark.parametrize("name", ["001.dcm", "b.nii"])
def test_a_change_that_keeps_size_and_time(name, tmp_path, out):
    source = patient(tmp_path / "in", "a")
    nifti(source / "b.nii", noise((8, 9, 3)))
    equalize_path(source, out)
    change_last_byte(source / name)
    assert len(redone(equalize_path(source, out))) == 1
    assert contents(out) == clean(source)
    change_last_byte(out / name)
    assert "has changed since it was written" in equalize_path(source, out).failed[0].reason


@pytest.mark.skipif(os.name == "nt", reason="Windows keeps no status-change time")
def test_files_are_read_only_after_they_were_touched(tmp_path, out, monkeypatch):
    source, read, checksum = patient(tmp_path / "in", "a"), [], dependencies.checksum
    equalize_path(source, out)
    for module in ("planning.dependencies", "destination.record"):
        monkeypatch.setattr(
            f"medhisteq.batch.{module}.checksum", lambda path: read.append(path) or checksum(path)
        )
    assert (redone(equalize_path(source, out)), read) == ([], [])
    os.utime(source / "000.dcm", (1, 1))
    for _ in range(2):
        assert (redone(equalize_path(source, out)), len(read)) == ([], 4)


@pytest.mark.parametrize(("inode", "changed"), [(0, 123), (7, 2 * 10**9)])
def test_a_status_without_an_inode_or_with_coarse_times_is_not_trusted(inode, changed):
    assert dependencies.status_hash([dependencies.Status((1, 1), inode, changed)]) == ""


@pytest.mark.parametrize("format", [None, "npy"])
def test_a_corrected_label_picture_is_replaced_unless_its_image_is_another(format, tmp_path, out):
    def draw(folder, pixels):
        (tmp_path / "in" / folder).mkdir(parents=True, exist_ok=True)
        Image.fromarray(pixels).save(tmp_path / "in" / folder / "a.png")

    options = {"format": format, "labels": "masks"}
    draw("images", noise())
    for value in (1, 2):
        draw("masks", np.eye(16, 20, dtype=np.uint8) * value)
        assert "masks/a.png" in redone(equalize_path(tmp_path / "in", out, **options))
    before = contents(out)
    assert before == clean(tmp_path / "in", **options)
    draw("images", noise(seed=1))
    draw("masks", np.eye(16, 20, dtype=np.uint8) * 3)
    assert len(equalize_path(tmp_path / "in", out, **options).failed) == 2
    assert contents(out) == before


def test_an_image_depends_on_no_other_image(tmp_path, out):
    for seed, name in enumerate(["volume", "body"]):
        nifti(tmp_path / f"in/{name}.nii", noise((8, 9, 3), seed=seed))
    equalize_path(tmp_path / "in", out, format="npy")
    nifti(tmp_path / "in/body.nii", noise((8, 9, 3), seed=2))
    assert redone(equalize_path(tmp_path / "in", out, format="npy")) == ["body.nii"]


def test_a_source_folder_that_is_renamed_to_hold_labels(tmp_path, out):
    soft_edged = np.clip(8 - np.hypot(*np.mgrid[-16:16, -15.3:16]), 0, 3).astype(np.float32) / 3
    source = nifti(tmp_path / "in/a.nii", soft_edged).parent
    assert not equalize_path(source, out).done[0].label_map
    source = source.rename(tmp_path / "labelsTr")
    assert equalize_path(source, out).done[0].label_map
    assert contents(out) == contents(source)


def test_other_settings_on_other_files_share_a_destination(tmp_path, out):
    source = tmp_path / "in"
    runs = {"a": {"scope": "slice"}, "b": {"formula": "cdf"}}
    for name in runs:
        patient(source / name, name)
    (source / "notes.txt").write_text("for both")
    for name in "abab":
        report = equalize_path(
            source, out, include=[name, "*.txt"], copy_other_files=True, **runs[name]
        )
        assert report.ok
    assert report.warning_codes == ("outputs-of-other-settings",)
    for name, options in runs.items():
        assert contents(out / name) == clean(source / name, **options)
    with pytest.raises(OutputError, match="other settings, such as a/"):
        equalize_path(source, out, **runs["b"])


def test_outputs_that_stay_keep_their_rows(tmp_path):
    for name in "abc":
        patient(tmp_path / "in" / name, name, slices=2)
    options = {"format": "png", "column": "PatientID"}
    whole = indexed(tmp_path, **options)
    shutil.rmtree(tmp_path / "in/a")
    os.truncate(tmp_path / "in/b/000.dcm", 900)
    assert indexed(tmp_path, **options) == whole
    shutil.rmtree(tmp_path / "out/a")
    assert indexed(tmp_path, **options) == whole[2:]


def test_a_row_is_not_kept_for_an_output_that_was_written_again(tmp_path, out):
    for name in "ab":
        patient(tmp_path / "in" / name, name, slices=1)
    indexed(tmp_path, format="png", size=8)
    os.utime(tmp_path / "index.csv", (1, 1))
    equalize_path(tmp_path / "in", out, format="png", overwrite=True)
    shutil.rmtree(tmp_path / "in/a")
    report = equalize_path(tmp_path / "in", out, format="png", index=tmp_path / "index.csv")
    assert "outputs-not-in-index" in report.warning_codes
    assert [row["output"] for row in rows_of(tmp_path / "index.csv")] == ["b/000.png"]


@pytest.mark.parametrize("slices", [1, 2])
def test_a_data_set_with_the_same_file_names_does_not_replace_the_index(slices, tmp_path):
    patient(tmp_path / "in", "a", slices=2)
    rows, other = indexed(tmp_path), patient(tmp_path / "other", "b", slices=slices)
    with pytest.raises(OutputError, match="index of other files"):
        equalize_path(other, tmp_path / "val", index=tmp_path / "index.csv")
    assert rows_of(tmp_path / "index.csv") == rows


@pytest.mark.parametrize(
    ("kind", "format"), [("one", "png"), ("one", "npy"), ("series", "png"), ("frames", "png")]
)
def test_a_duplicate_gets_a_picture_and_a_row(kind, format, tmp_path, out):
    source = tmp_path / "in"
    if kind == "frames":
        save(enhanced(noise((2, 8, 8)), [1, 1], [0, 2]), source / "000.dcm")
    else:
        series(source, noise((1 if kind == "one" else 3, 8, 8)))
    shutil.copy(source / "000.dcm", source / "again.dcm")
    planned = equalize_path(source, out, format=format, dry_run=True).volumes[0].outputs
    rows, files = indexed(tmp_path, format=format), contents(out)
    assert sorted(planned) == [row["output"] for row in rows] == sorted(files)
    first, again = ([r for r in rows if r["source"] == f"{n}.dcm"] for n in ("000", "again"))
    assert len(again) == 1 + (kind == "frames")
    for row, copy in zip(first, again, strict=True):
        assert copy == row | {k: row[k].replace("000", "again", 1) for k in ("output", "source")}
        assert files[copy["output"]] == files[row["output"]]
    (tmp_path / "index.csv").unlink()
    assert indexed(tmp_path, format=format) == rows
    (tmp_path / "index.csv").unlink()
    nifti(source / "z.nii", noise())
    assert indexed(tmp_path, format=format, include="z.nii")[:-1] == rows


@pytest.mark.parametrize(
    "options",
    [
        {"window": "lung"},
        {"window": "lung", "mask": "auto"},
        {"window": "header", "mask": "auto"},
        {"window": ["1..2", "3..4"], "format": "png"},
        {"lut": "of a CT"},
        {"mask": "elsewhere"},
        {"labels": "*", "crop": "auto", "format": "png"},
    ],
    ids=str,
)
def test_a_dry_run_fails_what_the_header_rules_out(options, tmp_path, out):
    absent = dict.fromkeys(["RescaleIntercept", "RescaleSlope", "WindowCenter", "WindowWidth"])
    save(image(noise(), Modality="DX", **absent), tmp_path / "in/a.dcm")
    if "lut" in options:
        options = {"lut": tmp_path / "lut.json"}
        fit(series(tmp_path / "ct", noise((2, 8, 8))), output=options["lut"])
    if options.get("mask") == "elsewhere":
        far = np.eye(4) + 900 * np.eye(4, k=3)
        options = {"mask": nifti(tmp_path / "m.nii", np.ones((4, 4, 4), np.uint8), far)}
    planned, done = (
        equalize_path(tmp_path / "in", out, dry_run=dry_run, **options) for dry_run in (True, False)
    )
    assert planned.failed[0].reason == done.failed[0].reason


def as_of_an_earlier_release(out):
    lines = [json.loads(line) for line in (out / MANIFEST).read_text().splitlines()]
    (out / MANIFEST).write_text("".join(json.dumps(x | {"release": "0.2.0"}) + "\n" for x in lines))


@pytest.mark.parametrize("missing", [0, 1])
def test_an_image_and_its_label_never_keep_crops_of_two_releases(missing, tmp_path, out):
    write_pair(tmp_path / "in", (50, 100))
    options = {"format": "png", "crop": "auto"}
    done = equalize_path(tmp_path / "in", out, **options).done
    as_of_an_earlier_release(out)
    report = equalize_path(tmp_path / "in", out, **options)
    assert (redone(report), report.warning_codes) == ([], ("outputs-of-earlier-release",))
    (out / done[missing].outputs[0]).unlink()
    report = equalize_path(tmp_path / "in", out, **options)
    assert (len(redone(report)), report.warnings) == (2, ())

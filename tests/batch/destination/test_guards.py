"""A run removes or replaces only what it wrote for the same scan, and says so."""

import json
import os
import shutil
from pathlib import Path

import numpy as np
import pytest
from PIL import Image

from medhisteq import InputError, LutFile, OutputError, equalize_path, fit, read
from tests.builders import nifti, noise, series
from tests.helpers import NIFTI, cli, contents

MANIFEST = "medhisteq-manifest.jsonl"


def patient(folder, name, slices=4, **options):
    volume = noise((slices, 16, 20), seed=sum(name.encode()))
    return series(folder, volume, **{"series": name, "PatientID": name} | options)


def clean(source, **options):
    folder = source.parent / f"clean-{os.urandom(4).hex()}"
    assert equalize_path(source, folder, **options).ok
    return contents(folder)


@pytest.fixture
def inbox(tmp_path):
    return patient(tmp_path / "in", "a")


@pytest.mark.parametrize("name", ["scans", "20240131"])
def test_a_source_in_the_work_folder_survives(name, tmp_path):
    source = patient(tmp_path / "medhisteq-work" / name, "a")
    (source.parent / "lock").write_text("mine")
    before = contents(source.parent)
    assert equalize_path(source, tmp_path).ok
    assert contents(source.parent) == before


def test_a_linked_work_folder_keeps_what_it_holds(inbox, tmp_path, out):
    before = contents(patient(tmp_path / "scratch/study", "b").parent)
    out.mkdir()
    (out / "medhisteq-work").symlink_to(tmp_path / "scratch")
    assert equalize_path(inbox, out).ok
    assert contents(tmp_path / "scratch") == before


def test_a_folder_named_like_the_work_folder_is_read(tmp_path, out):
    patient(tmp_path / "in/medhisteq-workshop", "a")
    assert len(equalize_path(tmp_path / "in", out).done) == 1


@pytest.mark.parametrize("overwrite", [False, True])
@pytest.mark.parametrize("format", [None, "nifti"])
@pytest.mark.parametrize("leaves", ["a broken link", "an empty folder"])
def test_half_a_series_on_an_offline_disk(leaves, format, overwrite, inbox, tmp_path, out):
    disk = tmp_path / "disk"
    disk.mkdir()
    for name in ("002.dcm", "003.dcm"):
        (inbox / name).rename(disk / name)
    (inbox / "rest").symlink_to(disk)
    equalize_path(inbox, out, format=format)
    before = contents(out)
    disk.rename(tmp_path / "away")
    if leaves == "an empty folder":
        disk.mkdir()
    for _ in range(2):
        report = equalize_path(inbox, out, format=format, overwrite=overwrite)
        assert not report.done
        assert "rest/002.dcm" in report.failed[0].reason
        assert contents(out) == before
    (tmp_path / "away").replace(disk)
    assert equalize_path(inbox, out, format=format).ok
    assert contents(out) == before


def test_a_deleted_subfolder_needs_overwrite(inbox, out):
    (inbox / "rest").mkdir()
    (inbox / "003.dcm").rename(inbox / "rest/003.dcm")
    equalize_path(inbox, out)
    shutil.rmtree(inbox / "rest")
    assert "overwrite=True" in equalize_path(inbox, out).failed[0].reason
    assert equalize_path(inbox, out, overwrite=True).removed == ["rest/003.dcm"]
    assert contents(out) == clean(inbox)


@pytest.mark.parametrize("also_longer", [False, True])
def test_an_old_and_a_new_name_that_are_one_file(also_longer, tmp_path, out):
    source = patient(tmp_path / "in/old", "a").parent
    equalize_path(source, out)
    (source / "old").rename(source / "new")
    (out / "new").symlink_to("old")
    if also_longer:
        patient(source / "new", "a", slices=5)
    assert equalize_path(source, out).removed == []
    assert contents(out / "new") == clean(source / "new")


def test_a_renamed_folder_takes_its_outputs_along(tmp_path, out):
    source = patient(tmp_path / "in/old", "a").parent
    equalize_path(source, out)
    (source / "old").rename(source / "new")
    assert len(equalize_path(source, out).removed) == 4
    assert contents(out) == clean(source)
    assert not (out / "old").exists()


@pytest.mark.parametrize("format", [None, "png", "nifti"])
@pytest.mark.parametrize("same_uids", [False, True])
def test_an_inbox_reused_for_another_patient(same_uids, format, inbox, out):
    equalize_path(inbox, out, format=format)
    before = contents(out)
    shutil.rmtree(inbox)
    patient(inbox, "b", slices=3, series="a" if same_uids else "b")
    for dry_run in (True, False, False):
        report = equalize_path(inbox, out, format=format, dry_run=dry_run)
        assert "another scan" in report.failed[0].reason
        assert contents(out) == before
    report = equalize_path(inbox, out, format=format, overwrite=True)
    assert sorted(report.replaced) == sorted(new := clean(inbox, format=format))
    assert contents(out) == before | new
    assert ["003" in text for text in report.warnings] == [True] * (format != "nifti")


def test_an_inbox_half_overwritten_by_another_patient(inbox, out):
    equalize_path(inbox, out)
    before = contents(out)
    patient(inbox, "b", slices=2)
    assert len(equalize_path(inbox, out).failed) == 2
    assert contents(out) == before


def test_files_without_uids_are_known_by_their_content_or_their_grid(tmp_path, out):
    def fill(seed, shift):
        for name, affine in (("edited", np.eye(4)), ("other", np.eye(4) + shift * np.eye(4, k=3))):
            nifti(tmp_path / f"in/{name}.nii", noise((8, 9, 3), seed=seed), affine)
        Image.fromarray(noise(seed=seed)).save(tmp_path / "in/picture.png")

    fill(0, 0)
    equalize_path(tmp_path / "in", out)
    fill(0, 0)
    assert [each.unchanged for each in equalize_path(tmp_path / "in", out).volumes] == [True] * 3
    fill(1, 12.5)
    report = equalize_path(tmp_path / "in", out)
    assert report.replaced == ["edited.nii"]
    assert [outcome.name for outcome in report.failed] == ["other.nii", "picture.png"]


def test_a_name_keeps_its_scan(tmp_path, out):
    source = patient(tmp_path / "in", "m", prefix="m")
    nifti(source / "t1.nii", noise((8, 9, 3)))
    equalize_path(source, out, format="nifti")
    first = contents(out)
    patient(source, "a", prefix="a")
    nifti(source / "t1.hdr", noise((8, 9, 3), seed=1))
    assert equalize_path(source, out, format="nifti", overwrite=True).replaced == []
    second = contents(out)
    assert first.items() < second.items()
    assert set(second) - set(first) == {"series-2-2.nii.gz", "t1-2.nii.gz"}
    for path in source.glob("m*"):
        path.unlink()
    report = equalize_path(source, out, format="nifti")
    assert "series-2.nii.gz" in report.warnings[0]
    assert contents(out) == second


@pytest.mark.parametrize("moved", ["source", "destination", "both"])
def test_the_guards_survive_a_copy(moved, inbox, tmp_path, out):
    equalize_path(inbox, out)
    nifti(inbox / "b.nii", noise())
    equalize_path(inbox, out)
    if moved != "source":
        out = shutil.copytree(out, tmp_path / "copy", copy_function=shutil.copyfile)
    if moved != "destination":
        inbox = inbox.rename(tmp_path / "elsewhere")
    with pytest.raises(OutputError, match="other settings"):
        equalize_path(inbox, out, scope="slice")
    assert "2 by an earlier run" in str(equalize_path(inbox, out, dry_run=True))
    (inbox / "003.dcm").unlink()
    (inbox / "b.nii").unlink()
    kept = {"b.nii": (out / "b.nii").read_bytes()}
    if moved != "destination":  # Another folder with less of a series may be a second export.
        before = contents(out)
        assert "overwrite=True" in equalize_path(inbox, out).failed[0].reason
        assert contents(out) == before
    report = equalize_path(inbox, out, overwrite=moved != "destination")
    assert report.removed == ["003.dcm"]
    assert "b.nii" in report.warnings[0]
    assert contents(out) == clean(inbox) | kept


def test_two_sources_with_equal_names_sizes_and_times(tmp_path, out):
    for seed in (0, 1):
        os.utime(nifti(tmp_path / f"{seed}/a.nii", noise(seed=seed)), ns=(0, 0))
    equalize_path(tmp_path / "0", out)
    before = contents(out)
    assert "another scan" in equalize_path(tmp_path / "1", out).failed[0].reason
    assert contents(out) == before


def test_an_edited_output_is_not_removed(inbox, out):
    equalize_path(inbox, out)
    status = (out / "003.dcm").stat()
    edited = (out / "003.dcm").read_bytes()[:-1] + b"!"
    (out / "003.dcm").write_bytes(edited)
    os.utime(out / "003.dcm", ns=(status.st_atime_ns, status.st_mtime_ns))
    (inbox / "003.dcm").unlink()
    assert "003.dcm" in equalize_path(inbox, out, overwrite=True).done[0].warnings[0]
    assert (out / "003.dcm").read_bytes() == edited


def test_removals_show_in_the_plan_and_the_summary(inbox, out):
    equalize_path(inbox, out)
    (inbox / "001.dcm").unlink()
    before = contents(out), (out / MANIFEST).read_bytes()
    planned = cli("equalize", inbox, out, "--dry-run")
    assert "remove 001.dcm" in planned.stdout
    assert "1 earlier output to remove" in planned.stderr
    assert (contents(out), (out / MANIFEST).read_bytes()) == before
    shown = cli("equalize", inbox, out).stderr
    assert "removed: 001.dcm" in shown
    assert "3 files replaced; 1 earlier output removed" in shown


@pytest.mark.parametrize("first", ["png", "mhd", "nrrd", None])
@pytest.mark.parametrize("second", ["png", "mhd", None])
def test_a_dry_run_says_exactly_what_is_removed(first, second, inbox, out):
    nifti(inbox / "a.hdr", noise((8, 9, 3)))
    equalize_path(inbox, out, format=first)
    nifti(inbox / "a.hdr", noise((8, 9, 3), seed=1))
    (inbox / "003.dcm").unlink()
    before = set(contents(out))
    planned = equalize_path(inbox, out, format=second, overwrite=True, dry_run=True)
    done = equalize_path(inbox, out, format=second, overwrite=True)
    assert set(planned.removed) == set(done.removed) == before - set(contents(out))
    assert set(planned.replaced) >= set(done.replaced)


def test_outputs_are_synced_before_the_manifest_names_them(inbox, out, monkeypatch):
    synced, fsync = set(), os.fsync

    def watching(descriptor):
        recorded = (out / MANIFEST).read_text() if (out / MANIFEST).exists() else ""
        if "000.dcm" not in recorded:
            synced.add(os.fstat(descriptor).st_ino)
        fsync(descriptor)

    monkeypatch.setattr(os, "fsync", watching)
    equalize_path(inbox, out)
    assert {path.stat().st_ino for path in (out, *out.glob("*.dcm"))} <= synced


def test_a_power_failure_that_empties_unrecorded_outputs(inbox, out):
    equalize_path(inbox, out)
    before = contents(out)
    (out / MANIFEST).write_bytes(bytes(500))
    os.truncate(out / "001.dcm", 0)
    (out / "medhisteq-work").mkdir()
    (out / "medhisteq-work/lock").touch()
    assert equalize_path(inbox, out).ok
    assert contents(out) == before


@pytest.mark.parametrize(
    "edit",
    [
        {"sources": []},
        {"sources": "000.dcm"},
        {"job": 5},
        {"part": [1, 1]},
        {"outcome": "fine"},
        {"version": "1"},
        {"settings": None},
        {"files": {"a": [1, "2", ""]}},
        {"checksums": {"000.dcm": None}},
        {"names": {"000.dcm": "../x.png"}},
        *(
            {"files": {n: [1, 2, ""]}}
            for n in ("..\\x", "C:/x", "../x", "/x", "", "a\0", "\\\\h\\x")
        ),
        {"outputs": ["../x"]},
    ],
    ids=ascii,
)
def test_an_edited_manifest_steers_nothing(edit, inbox, out):
    equalize_path(inbox, out)
    (out / MANIFEST).write_text(json.dumps(json.loads((out / MANIFEST).read_text()) | edit))
    (inbox / "003.dcm").unlink()
    before = contents(out)
    with pytest.raises(OutputError, match=r"jsonl: line 1 was edited.*Delete the manifest"):
        equalize_path(inbox, out, overwrite=True)
    assert contents(out) == before


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_manifest_saved_by_an_editor(encoding, inbox, out):
    equalize_path(inbox, out)
    (out / MANIFEST).write_text((out / MANIFEST).read_text() + "\n", encoding, newline="\r\n")
    assert equalize_path(inbox, out).done[0].unchanged


@pytest.mark.skipif(os.name == "nt", reason="Windows has no such names")
def test_names_that_only_windows_would_misread(inbox, out):
    (inbox / "000.dcm").rename(inbox / "C:\\..\\a.dcm")
    equalize_path(inbox, out)
    assert equalize_path(inbox, out).done[0].unchanged


def test_a_drive_without_inodes(tmp_path, out, monkeypatch):
    source = patient(tmp_path / "in/a", "a").parent
    patient(source / "b/c", "b")
    (source / "loop").symlink_to(source)
    expected, stat = clean(source), Path.stat

    class WithoutInode:
        st_ino = 0

        def __init__(self, status):
            self._status = status

        def __getattr__(self, name):
            return getattr(self._status, name)

    monkeypatch.setattr(Path, "stat", lambda *a, **k: WithoutInode(stat(*a, **k)))
    monkeypatch.setattr(os.path, "samestat", lambda *_: True)
    assert str(equalize_path(source, out)) == "2 done, 1 skipped, 0 failed"
    (source / "a/003.dcm").unlink()
    assert equalize_path(source, out).removed == ["a/003.dcm"]
    assert set(contents(out)) == set(expected) - {"a/003.dcm"}
    with pytest.raises(OutputError, match="is a source"):
        equalize_path(source / "a/000.dcm", source / "a", overwrite=True)


@pytest.mark.parametrize(
    "command",
    [
        "equalize m.hdr pipe.nii",
        "equalize m.hdr b.nii --report pipe.nii",
        "equalize m.hdr b.nii --save-lut pipe.nii",
        "equalize m.hdr b.nii --lut pipe.nii",
        "equalize pipe.hdr b.nii",
        "equalize m.hdr b.nii --mask pipe.hdr",
        "fit m.hdr --output pipe.nii",
        "preview m.hdr pipe.png",
    ],
)
def test_a_pipe_is_refused_not_waited_for(command, tmp_path):
    shutil.copy(nifti(tmp_path / "m.hdr", noise()), tmp_path / "pipe.hdr")
    for ending in ("nii", "img", "png"):
        os.mkfifo(tmp_path / f"pipe.{ending}")
    assert "pipe." in cli(*command.split(), "--overwrite", status=1, cwd=tmp_path).stderr
    assert all(path.is_fifo() for path in tmp_path.glob("pipe.[nip]*"))


@pytest.mark.parametrize("option", ["--mask", "--target"])
@pytest.mark.parametrize(
    ("command", "status"),
    [
        ("fit a.nii --output m.mhd", 2),
        ("fit a.nii --output data.png", 2),
        ("equalize a.nii data.png", 1),
        ("equalize a.nii b.nii --report data.png", 2),
        ("equalize a.nii b.nii --save-lut data.png", 2),
        ("preview a.nii data.png", 2),
    ],
)
def test_overwrite_spares_all_that_is_read(command, status, option, tmp_path):
    nifti(tmp_path / "a.nii", noise((16, 20)))
    (tmp_path / "data.png").write_bytes(noise((20, 16), 1, 200, np.uint8).tobytes())
    (tmp_path / "m.mhd").write_text(
        "NDims = 2\nDimSize = 16 20\nElementType = MET_UCHAR\nElementDataFile = data.png\n"
    )
    before = contents(tmp_path)
    done = cli(*command.split(), option, "m.mhd", "--overwrite", status=status, cwd=tmp_path)
    assert "a source" in done.stderr
    assert contents(tmp_path) == before


def test_a_tilde_is_the_home_folder(tmp_path, monkeypatch):
    shutil.copy(NIFTI, tmp_path / "a.nii.gz")
    (tmp_path / "here").mkdir()
    monkeypatch.chdir(tmp_path / "here")
    for variable in ("HOME", "USERPROFILE"):
        monkeypatch.setenv(variable, str(tmp_path))
    equalize_path("~/a.nii.gz", "~/out/", save_lut="~/saved.json", mask="~/a.nii.gz")
    fit("~/a.nii.gz", output="~/fitted.json")
    LutFile.load("~/fitted.json").save("~/again.json")
    assert read("~/out/a.nii.gz").pixels.shape == (24, 96, 96)
    assert {path.stem for path in tmp_path.glob("*.json")} == {"saved", "fitted", "again"}
    assert not list(Path().iterdir())
    with pytest.raises(InputError, match="No such file"):
        read("~$absent.dcm")


def test_keeping_levels_without_saving_them_warns(inbox, out):
    assert "--save-lut" in cli("equalize", inbox, out, "--keep-levels").stderr.splitlines()[0]
    assert not equalize_path(inbox, out, keep_levels=True, save_lut=out / "a.json").warnings


@pytest.mark.parametrize("format", [None, "nifti"])
def test_a_second_disc_with_part_of_a_series_removes_nothing(format, inbox, tmp_path, out):
    equalize_path(inbox, out, format=format)
    before, part = contents(out), shutil.copytree(inbox, tmp_path / "second/in")
    for path in sorted(part.iterdir())[2:]:
        path.unlink()
    for _ in range(2):
        assert "overwrite=True" in equalize_path(part, out, format=format).failed[0].reason
        assert contents(out) == before
    assert equalize_path(part, out, format=format, overwrite=True).ok
    assert contents(out) == clean(part, format=format)


def test_other_content_with_the_same_size_and_time_is_noticed(tmp_path, out):
    (tmp_path / "in").mkdir()
    for seed in (1, 2):
        os.utime(nifti(tmp_path / "in/s.nii", noise((8, 8, 4), seed=seed)), (1e9, 1e9))
        assert equalize_path(tmp_path / "in", out, overwrite=True).ok
        assert contents(out) == clean(tmp_path / "in")


def test_a_file_managers_litter_does_not_fill_an_empty_mount_point(inbox, out):
    (inbox / "disk").mkdir()
    moved = [path.rename(inbox / "disk" / path.name) for path in sorted(inbox.glob("*.dcm"))[2:]]
    equalize_path(inbox, out)
    before = contents(out)
    for path in moved:
        path.unlink()
    (inbox / "disk/.DS_Store").touch()
    assert not equalize_path(inbox, out, overwrite=True).ok
    assert contents(out) == before


def test_a_duplicate_folder_may_be_deleted(tmp_path, out):
    copy = shutil.copytree(patient(tmp_path / "in/a", "a"), tmp_path / "in/copy")
    equalize_path(tmp_path / "in", out)
    shutil.rmtree(copy)
    assert len(equalize_path(tmp_path / "in", out).removed) == 4
    assert contents(out) == clean(tmp_path / "in")


def test_an_edited_last_line_is_not_taken_for_a_torn_one(inbox, out):
    equalize_path(inbox, out)
    (out / MANIFEST).write_text((out / MANIFEST).read_text().replace('"done"', "done"))
    with pytest.raises(OutputError, match="line 1 was edited"):
        equalize_path(inbox, out)

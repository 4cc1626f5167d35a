import errno
import json
import os
import shutil
from pathlib import Path

import numpy as np
import pytest

from medhisteq import OutputError, SettingsError, equalize_path
from medhisteq.batch.destination import workspace
from medhisteq.batch.workers import headers
from tests.builders import nifti, noise, series
from tests.helpers import CT, NIFTI, ROOT, by_sorting, cli, contents, pixels_in

MANIFEST = "medhisteq-manifest.jsonl"


@pytest.fixture
def tree(tmp_path):
    source = tmp_path / "tree"
    series(source / "patient ü/ct", noise((4, 16, 20)))
    series(source / "patient ü/ct", noise((3, 16, 20), seed=1), prefix="b", series="b")
    nifti(source / "mr/t1.nii.gz", noise((8, 9, 3)))
    (source / "notes.txt").write_text("not a scan")
    return source


def manifest(folder):
    return [json.loads(line) for line in (folder / MANIFEST).read_text().splitlines()]


def times(folder):
    return {name: (folder / name).stat().st_mtime_ns for name in contents(folder)}


def test_layout_is_mirrored_and_recorded(tree, out):
    report = equalize_path(tree, out, out_bits=12)
    assert set(contents(out)) == set(contents(tree)) - {"notes.txt"}
    assert str(report) == "3 done, 1 skipped, 0 failed"
    for line, outcome in zip(manifest(out), report.volumes, strict=True):
        assert line["version"] == 1
        assert [line[key] for key in ("outcome", "reason", "settings")] == [
            outcome.outcome,
            outcome.reason,
            outcome.settings,
        ]
        assert (tuple(line["sources"]), tuple(line["outputs"])) == (
            outcome.sources,
            outcome.outputs,
        )
    assert report.done[0].settings["out_bits"] == "12"
    assert "PHANTOM" not in (out / MANIFEST).read_text()


def test_bytes_do_not_depend_on_workers(tree, tmp_path, monkeypatch):
    equalize_path(tree, tmp_path / "one", workers=1)
    monkeypatch.setattr(headers, "_WORTH_SPREADING", 1)
    monkeypatch.setattr(headers, "_FILES_PER_TASK", 3)
    equalize_path(tree, tmp_path / "many", workers=3)
    assert contents(tmp_path / "one") == contents(tmp_path / "many")


def test_one_series_across_folders(ct, out):
    (ct / "rest").mkdir()
    for path in sorted(ct.glob("*.dcm"))[5:]:
        path.rename(ct / "rest" / path.name)
    assert len(equalize_path(ct, out).done) == 1
    assert np.array_equal(pixels_in(out / "rest"), by_sorting(pixels_in(CT), 0, 4095)[5:])


def test_links_hidden_files_and_odd_entries(ct, out):
    (ct / "loop").symlink_to(ct)
    (ct / "self").symlink_to(ct / "self")
    (ct / "._01.dcm").write_bytes(b"\0\5\x16\7")
    shutil.copytree(CT, ct / ".trash")
    os.mkfifo(ct / "pipe")
    shutil.copy(NIFTI, os.fsencode(ct) + b"/caf\xe9\n\x1b[2J.nii.gz")
    shown = cli("equalize", ct, out).stderr
    assert "2 done, 5 skipped, 0 failed" in shown
    assert len(contents(out)) == 13


def test_an_unreadable_folder_fails_loudly(tree, out, monkeypatch):
    scandir = os.scandir

    def refusing(path):
        if str(path).endswith("tree/mr"):
            raise PermissionError(errno.EACCES, "Permission denied")
        return scandir(path)

    monkeypatch.setattr(os, "scandir", refusing)
    report = equalize_path(tree, out)
    assert [outcome.message for outcome in report.failed] == [
        "mr: cannot be read: Permission denied"
    ]
    assert len(report.done) == 2


def test_a_destination_inside_the_source(ct):
    for name in ("out", "out", "other"):
        assert len(equalize_path(ct, ct / name).done) == 1
        assert len(contents(ct / name)) == 12


def test_no_output_replaces_a_source(tmp_path):
    source = tmp_path / "in"
    for path in ("a.nii", "in/a.nii"):
        nifti(source / path, noise())
    before = contents(source)
    assert "is a source" in equalize_path(source, tmp_path, overwrite=True).failed[0].reason
    with pytest.raises(OutputError, match="is a source"):
        equalize_path(source / "a.nii", source, overwrite=True)
    with pytest.raises(SettingsError, match="a source"):
        equalize_path(
            source / "a.nii", tmp_path / "b.nii", save_lut=source / "a.nii", overwrite=True
        )
    assert contents(source) == before


def test_names_after_conversion_never_collide_or_escape(tmp_path, out):
    source = series(tmp_path / "in", noise((2, 16, 20)), SeriesDescription="../../x")
    series(source, noise((2, 16, 20)), prefix="b", series="b")
    for name in ("a.nii", "a.nii.gz", "A.hdr"):
        nifti(source / name, noise())
    assert equalize_path(source, out, format="nifti").ok
    assert set(contents(out)) == {
        f"{stem}.nii.gz" for stem in ("a", "A-2", "a-3", "series-2", "series-2-2")
    }


def test_a_second_run_redoes_only_what_is_missing_or_changed(tree, tmp_path, out):
    equalize_path(tree, out)
    before = times(out)
    assert all(outcome.unchanged for outcome in equalize_path(tree, out).done)
    (out / "patient ü/ct/001.dcm").unlink()
    os.truncate(out / "patient ü/ct/002.dcm", 500)
    nifti(tree / "mr/t1.nii.gz", noise((8, 9, 3), seed=5))
    assert sum(outcome.unchanged for outcome in equalize_path(tree, out).done) == 1
    assert {Path(n).name for n, time in times(out).items() if time != before[n]} == {
        "001.dcm",
        "002.dcm",
        "t1.nii.gz",
    }
    (tree / "patient ü/ct/003.dcm").unlink()
    equalize_path(tree, out)
    equalize_path(tree, tmp_path / "clean")
    assert contents(out) == contents(tmp_path / "clean")


def test_a_torn_or_lost_manifest_costs_only_time(tree, out):
    equalize_path(tree, out)
    before, whole = times(out), (out / MANIFEST).read_bytes()
    for keep in (len(whole) // 2, 0):
        (out / MANIFEST).write_bytes(whole[:keep])
        assert equalize_path(tree, out).ok
        assert (times(out), (out / MANIFEST).read_bytes()) == (before, whole)


def test_a_version_1_manifest_is_still_understood(ct, out):
    out.mkdir()
    (out / "01.dcm").write_bytes(b"made earlier")
    os.utime(out / "01.dcm", ns=(10**18, 10**18))
    shutil.copy(ROOT / "tests/samples/manifest-v1.jsonl", out / MANIFEST)
    with pytest.raises(OutputError, match="other settings"):
        equalize_path(ct, out)


def test_other_settings_never_mix_silently(tree, out):
    equalize_path(tree, out)
    before = contents(out)
    with pytest.raises(OutputError, match=r"other settings.*overwrite=True"):
        equalize_path(tree, out, scope="slice")
    assert contents(out) == before
    shutil.rmtree(tree / "mr")
    report = equalize_path(tree, out, scope="slice", overwrite=True)
    assert report.warnings == ("1 outputs of other settings remain, such as mr/t1.nii.gz",)
    assert sum(content != before[name] for name, content in contents(out).items()) == 7


def test_a_changed_mask_is_a_changed_setting(tmp_path, out):
    source = nifti(tmp_path / "in/a.nii", noise()).parent
    equalize_path(source, out, mask=nifti(tmp_path / "m.nii", noise(high=3)))
    with pytest.raises(OutputError, match="other settings"):
        equalize_path(source, out, mask=nifti(tmp_path / "m.nii", noise(high=5)))


def test_someone_elses_file_is_replaced_only_on_request(ct, out):
    equalize_path(ct, out)
    (out / "05.dcm").write_text("my notes")
    assert "overwrite=True" in equalize_path(ct, out).failed[0].reason
    assert (out / "05.dcm").read_text() == "my notes"
    assert equalize_path(ct, out, overwrite=True).ok
    assert np.array_equal(pixels_in(out), by_sorting(pixels_in(ct), 0, 4095))


def test_even_an_empty_file_is_someone_elses(tmp_path):
    (tmp_path / "a.nii").touch()
    with pytest.raises(OutputError, match="overwrite=True"):
        equalize_path(NIFTI, tmp_path / "a.nii")


def test_a_dry_run_prints_the_plan_and_writes_nothing(tree, out):
    done = cli("equalize", tree, out, "--dry-run", "--format", "nrrd")
    assert "mr/t1.nii.gz -> mr/t1.nrrd" in done.stdout
    assert "3 planned" in done.stderr
    assert not out.exists()


def test_a_second_run_at_the_same_time_is_refused(ct, out):
    with workspace.workspace(out / "medhisteq-work"):
        assert "another run" in cli("equalize", ct, out, status=1).stderr
    assert not out.exists()

import os
import shutil
import sys
import threading
import zipfile
from contextlib import nullcontext
from pathlib import Path

import numpy as np
import pytest

import medhisteq
from medhisteq import OutputError, equalize_path
from medhisteq.batch.destination import placing
from medhisteq.core.paths import absolute, long_form, short_form, windows_name
from medhisteq.formats.atomic import write_whole
from tests.builders import image, noise, save, series
from tests.helpers import by_sorting, contents, pixels_in

WINDOWS = sys.platform == "win32"
VOLUME = noise((3, 8, 8))


@pytest.fixture
def source(tmp_path):
    series(tmp_path / "in", VOLUME)
    return tmp_path / "in"


def test_no_output_passes_through_a_private_folder(source, out, monkeypatch):
    """Windows gives such a folder an owner-only ACL, which its files keep when they are moved."""
    (source / "notes.txt").write_bytes(b"notes")
    modes, mkdir = [], os.mkdir
    monkeypatch.setattr(os, "mkdir", lambda p, mode=0o777: (modes.append(mode), mkdir(p, mode)))
    equalize_path(source, out, format="nifti", copy_other_files=True)
    medhisteq.write(medhisteq.read(source), out / "volume.mhd")
    assert (out / "notes.txt").exists()
    assert set(modes) <= {0o777}


def test_a_series_with_an_open_file_is_replaced_whole_or_not_at_all(source, out):
    equalize_path(source, out)
    with (out / "001.dcm").open("rb"):
        report = equalize_path(source, out, out_bits=12, overwrite=True)
    if WINDOWS:
        assert "001.dcm: is open in another program" in report.failed[0].reason
        np.testing.assert_array_equal(pixels_in(out), by_sorting(VOLUME, 0, 65535))
        equalize_path(source, out, out_bits=12, overwrite=True)
    np.testing.assert_array_equal(pixels_in(out), by_sorting(VOLUME, 0, 4095))


def test_a_file_that_is_open_for_a_moment_is_waited_for(tmp_path):
    (path := tmp_path / "lut.json").write_bytes(b"old")
    scanner = threading.Timer(0.1, path.open("rb").close)
    scanner.start()
    write_whole(path, b"new", overwrite=True)
    scanner.join()
    assert path.read_bytes() == b"new"


@pytest.mark.parametrize(
    ("name", "allowed"),
    [
        *[(name, name) for name in ("IM1", "a.b.dcm", "CONTRAST", "com10.dcm", "x.nul", "肺")],
        ("CON", "CON_"),
        ("aux.nii.gz", "aux_.nii.gz"),
        ("Lpt1 .dcm", "Lpt1_ .dcm"),
        ("12:30 T1?.dcm", "12_30 T1_.dcm"),
        ("a\tb", "a_b"),
        ("Jr. ", "Jr_"),
    ],
)
def test_names_that_windows_forbids(name, allowed):
    assert windows_name(name) == allowed


def test_every_member_of_an_archive_arrives_whatever_its_name(tmp_path, out):
    names = ["./im1", "IM1", "nul", "nul_", "aux/con.dcm", "a:b/c?.dcm", "a_b/c_.dcm", "end."]
    volume = noise((len(names), 8, 8))
    with zipfile.ZipFile(tmp_path / "cd.zip", "w") as archive:
        for index, name in enumerate(names):
            save(image(volume[index], index), tmp_path / "slice")
            archive.writestr(f"cd/{name}", (tmp_path / "slice").read_bytes())
    [done] = equalize_path(tmp_path / "cd.zip", out).done
    if WINDOWS:
        names = ["im1", "IM1-2", "nul_", "nul_-2", "aux_/con_.dcm", "a_b/c_.dcm", "a_b/c_-2.dcm"]
        names.append("end_")
    assert set(done.outputs) == {f"cd/{name.removeprefix('./')}" for name in names}
    np.testing.assert_array_equal(medhisteq.read(out).pixels, by_sorting(volume, 0, 65535))


@pytest.mark.parametrize("name", ["nul.nii", "aux/scan.nii", "scan:1.nii"])
def test_windows_refuses_a_destination_that_is_no_ordinary_file(name, source, out):
    def refused():
        return pytest.raises(OutputError, match="not allow the name") if WINDOWS else nullcontext()

    with refused():
        equalize_path(source, out / name)
    with refused():
        medhisteq.write(medhisteq.read(source), out / name, overwrite=True)
    assert out.exists() != WINDOWS


def test_names_that_differ_in_case_never_replace_each_other(tmp_path, out, monkeypatch):
    """As from a Linux disk to a memory stick. On Windows, an archive's names are told apart."""
    with zipfile.ZipFile(tmp_path / "cd.zip", "w") as archive:
        for index, name in enumerate(["im1", "IM1"]):
            save(image(VOLUME[index], index), tmp_path / "slice")
            archive.write(tmp_path / "slice", name)
    assert placing.ignores_case(tmp_path) == (tmp_path / "CD.ZIP").exists()
    monkeypatch.setattr(placing, "ignores_case", lambda folder: True)
    report = equalize_path(tmp_path / "cd.zip", out)
    assert len(contents(out)) == (2 if WINDOWS else 0)
    assert WINDOWS or "is one file with" in report.failed[0].reason


@pytest.mark.parametrize(
    ("short", "long"),
    [(r"C:\scans\a.dcm", r"\\?\C:\scans\a.dcm"), (r"\\pacs\cd\a.dcm", r"\\?\UNC\pacs\cd\a.dcm")],
)
def test_the_long_form_of_a_windows_path(short, long):
    assert long_form(short) == long_form(long) == long
    assert long_form(short.replace("\\a.", "/b/../a.")) == long
    assert short_form(f"{long}: is one file with {long}") == f"{short}: is one file with {short}"


def test_paths_of_over_260_characters(source, tmp_path, monkeypatch):
    """Wine has no such limit, so this also checks the form in which the files are named."""
    deep = tmp_path.joinpath(*["folder" * 10] * 5)
    shutil.copytree(source, absolute(deep / "in"))
    moved, replace = [], Path.replace
    monkeypatch.setattr(Path, "replace", lambda *pair: moved.extend(pair) or replace(*pair))
    equalize_path(deep / "in", deep / "out", save_lut=deep / "lut.json", index=deep / "index.csv")
    equalize_path(deep / "in", deep / "again", lut=deep / "lut.json")
    medhisteq.write(medhisteq.read(deep / "again"), deep / "again.mhd")
    for name in ("out", "again.mhd"):
        pixels = medhisteq.read(deep / name).pixels
        np.testing.assert_array_equal(pixels, by_sorting(VOLUME, 0, 65535))
    assert {str(path).startswith("\\\\?\\") for path in moved} == {WINDOWS}

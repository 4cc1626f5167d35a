import numpy as np
import pytest
from click.testing import CliRunner

from medhisteq import equalize, read
from medhisteq.batch.outcome import Report
from medhisteq.cli.commands import commands
from tests.helpers import CT, NIFTI


def run(*arguments, status=0):
    result = CliRunner().invoke(commands, list(map(str, arguments)), catch_exceptions=False)
    assert result.exit_code == status
    return result.output


def test_windows_are_joined(tmp_path):
    windows = ["brain", "-600,1500", "1%..99%"]
    flags = [word for window in windows for word in ("--window", window)]
    assert "only the last" not in run("equalize", NIFTI, tmp_path / "a.nrrd", *flags)
    expected = np.stack([equalize(read(NIFTI), window=one).pixels for one in windows], -1)
    assert np.array_equal(read(tmp_path / "a.nrrd").pixels, expected)


def test_another_option_warns_and_keeps_the_last(tmp_path):
    said = run("equalize", NIFTI, tmp_path / "a.nii", "--out-bits", "12", "--out-bits=8")
    assert "warning: --out-bits is given as 12 and as 8; only the last is used" in said
    assert read(tmp_path / "a.nii").pixels.max() == 255
    assert "--bin-size is given" in run("histogram", NIFTI, "--bin-size", 50, "--bin-size", 100)


@pytest.mark.parametrize(
    "flags",
    [
        "--format tif --format tiff",
        "--window lung --window lung",
        "--exclude *.a --exclude *.b",
        "--overwrite --overwrite",
    ],
)
def test_a_repeat_that_loses_nothing_is_quiet(flags, out):
    said = run("equalize", CT, out, "--dry-run", *flags.split())
    assert "only the last" not in said and " + " not in said


def test_the_exit_status_follows_the_report(monkeypatch, tmp_path):
    monkeypatch.setattr(Report, "ok", False)
    said = run("equalize", NIFTI, tmp_path / "a.nii", "--strict", status=1)
    assert "1 done" in said and "--strict does not allow" in said and "nothing to" not in said

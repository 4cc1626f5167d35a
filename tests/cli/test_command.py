import json
import os
import subprocess
import sys

import numpy as np
import pytest

from tests.builders import image, noise, save
from tests.helpers import COMMAND, CT, NIFTI, cli, contents, pixels_in


def test_a_run_ends_with_a_plain_summary(out):
    done = cli("equalize", CT, out)
    assert done.stdout == ""
    assert done.stderr.startswith("1 done, 0 skipped, 0 failed; 12 files in")
    assert cli("equalize", NIFTI, out, "--quiet").stderr == ""
    assert (out / "chest.nii.gz").exists()


@pytest.mark.skipif(sys.platform == "win32", reason="needs a pseudo-terminal")
def test_a_terminal_gets_a_progress_bar(out):
    screen, terminal = os.openpty()
    environment = os.environ | {"TERM": "xterm"}
    with subprocess.Popen([*COMMAND, "equalize", CT, out], stderr=terminal, env=environment):
        shown = b""
        while b"1 done" not in shown:
            shown += os.read(screen, 4096)
    for descriptor in (screen, terminal):
        os.close(descriptor)
    assert all(part in shown for part in (b"100%", b"B/s", b"left"))


@pytest.mark.parametrize(
    ("source", "destination", "status", "cause"),
    [
        ("cut.dcm", "new/a.dcm", 1, "truncated"),
        ("cut.nii.gz", "new/a.nii.gz", 1, "truncated"),
        ("notes.txt", "new", 1, "not an image"),
        ("absent", "new", 1, "No such file"),
        ("empty", "new", 1, "nothing to equalize"),
        ("ct", "ct/../ct", 2, "destination is the source"),
        ("ct/01.dcm", "ct/01.dcm", 2, "destination is the source"),
        ("ct", "notes.txt", 2, "must be a folder"),
    ],
)
def test_bad_input_gets_one_message_and_changes_nothing(
    source, destination, status, cause, ct, tmp_path
):
    (tmp_path / "cut.dcm").write_bytes((CT / "01.dcm").read_bytes()[:9000])
    (tmp_path / "cut.nii.gz").write_bytes(NIFTI.read_bytes()[:90000])
    (tmp_path / "notes.txt").write_text("hello")
    (tmp_path / "empty").mkdir()
    before = contents(tmp_path)
    (line,) = cli("equalize", source, destination, status=status, cwd=tmp_path).stderr.splitlines()
    assert cause in line
    assert source.split("/")[-1] in line or destination in line
    assert contents(tmp_path) == before
    assert not (tmp_path / "new").exists()


@pytest.mark.parametrize(
    "options", [["--tiles", "4"], ["--window", "kidney"], ["--clip-limit", "0.01"], ["--nonsense"]]
)
def test_wrong_usage(options, out):
    assert options[0] in cli("equalize", CT, out, *options, status=2).stderr


def test_version_names_the_kernels():
    assert (
        "NumPy kernels" in cli("--version", env=os.environ | {"MEDHISTEQ_KERNELS": "numpy"}).stdout
    )
    assert "Examples:" in cli("equalize", "--help").stdout


def test_histogram_in_modality_units():
    values = pixels_in(CT).astype(int) - 1024
    table = json.loads(cli("histogram", CT, "--format", "json", "--bin-size", 100).stdout)
    assert table["counts"]["count"] == np.histogram(values, [*table["values"], 9999])[0].tolist()
    shares = np.unique(values, return_counts=True)[1] / values.size
    assert table["entropy_bits"] == pytest.approx(-(shares * np.log2(shares)).sum())
    assert (table["depth"], table["range"]) == ("12-bit unsigned", [values.min(), values.max()])
    assert cli("histogram", CT, "--format", "csv", "--cumulative").stdout.endswith(
        f"{values.max()},{values.size}\n"
    )


def test_histogram_of_padding_and_colour(tmp_path):
    pixels = noise(low=1)
    pixels[:4] = 0
    bars = cli(
        "histogram",
        save(image(pixels, PixelPaddingValue=0), tmp_path / "a.dcm"),
        env=os.environ | {"PYTHONIOENCODING": "ascii"},
    ).stdout
    assert "25.0%" in bars
    assert "####" in bars
    colour = image(np.full((2, 2, 3), [1, 2, 2], np.uint8), modality="US", photometric="RGB")
    assert (
        cli("histogram", save(colour, tmp_path / "b.dcm"), "--format", "csv").stdout
        == "value,red,green,blue\n1,4,0,0\n2,0,4,4\n"
    )

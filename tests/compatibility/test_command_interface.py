"""The flags, exit statuses and machine-readable output of docs/command.md. More may be added."""

import json
import subprocess
import sys

import pytest

from tests.compatibility import runs
from tests.compatibility.interface import (
    HISTOGRAMS,
    SUBCOMMANDS,
    as_flags,
    command,
    flags,
    histogram,
)
from tests.compatibility.outputs import digests, headers
from tests.compatibility.releases import FIRST, RELEASES, each, each_release

SIGNALLED_RUN = """
import os, runpy, sys

number, sent = int(sys.argv.pop(1)), []

def watch(name, arguments):
    if name == "open" and str(arguments[0]).endswith(".dcm") and not sent:
        sent.append(number)
        os.kill(os.getpid(), number)

sys.addaudithook(watch)
runpy.run_module("medhisteq", run_name="__main__")
"""


@each_release
@pytest.mark.parametrize("subcommand", SUBCOMMANDS)
def test_flags(release, subcommand):
    assert release.pinned("interface")["flags"][subcommand].items() <= flags(subcommand).items()


def test_version():
    assert command("--version").startswith("medhisteq ")


@pytest.mark.parametrize(
    ("case", "options"),
    [
        ("ct to 8-bit png", "--format png --out-bits 8"),
        ("ct mask file clahe", "--method clahe --tiles 2 --clip-limit 2 --mask {}/mask.nii.gz"),
    ],
)
def test_equalize(case, options, sources, out):
    options = [word.format(sources) for word in options.split()]
    assert command("equalize", sources / "ct", out, *options, "--workers", 1, "--quiet") == ""
    assert digests(out) == FIRST.pinned("files")[case]


@each("BY_COMMAND")
def test_flags_mean_what_the_options_do(release, name, sources, out):
    source, options = release.table("FILES")[name]
    words = as_flags(runs.with_paths(options, sources, out))
    command("equalize", sources / source, f"{out}/", *words, "--workers", 1)
    assert digests(out) == release.pinned("files")[name]
    assert headers(out) == release.pinned("headers")[name]


def test_fit_and_apply(sources, tmp_path, out):
    lut, cohort = tmp_path / "lut.json", (sources / "ct", sources / "signed")
    command("fit", *cohort, "--window", "40,400", "--out-bits", 12, "--output", lut, "--workers", 1)
    command("equalize", sources / "plain.nii", f"{out}/", "--lut", lut)
    assert digests(out) == FIRST.pinned("fitted")["window"]["plain.nii"]


def test_restore(released, sources, out):
    run = released / "reversible/dicom"
    command("restore", run / "out", out, "--lut", run / "luts.json")
    assert digests(out) == digests(sources / "ct")


def test_a_dry_run_prints_the_plan_and_writes_nothing(sources, out):
    assert "000.dcm" in command("equalize", sources / "ct", out, "--dry-run")
    assert not out.exists()


def test_status_1_for_a_failed_or_missing_input(sources, tmp_path, out):
    folder = tmp_path / "in"
    folder.mkdir()
    command("equalize", folder, out, status=1)
    command("histogram", folder / "absent.dcm", status=1)
    (folder / "good.png").write_bytes((sources / "16.png").read_bytes())
    (folder / "short.png").write_bytes((sources / "16.png").read_bytes()[:200])
    command("equalize", folder, out, "--workers", 1, status=1)
    assert list(digests(out)) == ["good.png"]


@pytest.mark.parametrize(
    "options", ["--no-such-flag", "--out-bits 7", "--tiles 4", "--size 0", "--column Rows"]
)
def test_status_2_for_wrong_usage(options, sources, out):
    command("equalize", sources / "ct", out, *options.split(), status=2)
    assert not out.exists()


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
@pytest.mark.parametrize("number", ["2", "15"], ids=["SIGINT", "SIGTERM"])
def test_status_130_after_an_interruption(number, sources, out):
    arguments = [number, "equalize", sources / "ct", out, "--workers", "1"]
    done = subprocess.run([sys.executable, "-c", SIGNALLED_RUN, *arguments], timeout=300)
    assert done.returncode == 130


@pytest.mark.parametrize("name", HISTOGRAMS)
def test_histogram_json(name, sources):
    new = json.loads(histogram(name, sources))
    for release in RELEASES.values():
        old = dict(release.pinned("interface")["histograms"][name])
        assert old["version"] == 1
        assert new["entropy_bits"] == pytest.approx(old.pop("entropy_bits"))
        assert {key: new[key] for key in old} == old


def test_histogram_csv(sources):
    new = histogram("ct", sources, "csv").splitlines()
    for release in RELEASES.values():
        assert new == release.pinned("interface")["csv"]

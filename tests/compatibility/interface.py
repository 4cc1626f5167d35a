"""Describe signatures and flags as a caller sees them."""

import inspect
import pkgutil
import re
import subprocess
import sys

CALLABLES = (
    *("equalize", "clahe", "body_mask", "otsu_threshold", "read", "equalize_path", "restore"),
    *("fit", "preview", "Histogram.of", "Histogram.normalized", "Histogram.cumulative"),
    *("Lut.from_histogram", "Lut.apply", "LutFile.load", "LutFile.save"),
)
TRANSFORMS = (
    *("monai:Equalize", "monai:Equalize.__call__", "monai:Equalized", "monai:Equalized.__call__"),
    "torchio:Equalize",
)
SUBCOMMANDS = ("equalize", "fit", "restore", "histogram", "preview")


def parameters(name):
    """[name, kind, default] of each parameter but `**options`, which may become keywords."""
    path = f"medhisteq.integrations.{name}" if ":" in name else f"medhisteq:{name}"
    return [
        [p.name, p.kind.name, "required" if p.default is p.empty else repr(p.default)]
        for p in inspect.signature(pkgutil.resolve_name(path)).parameters.values()
        if p.kind is not p.VAR_KEYWORD
    ]


def command(*arguments, status=0):
    done = subprocess.run(
        [sys.executable, "-m", "medhisteq", *map(str, arguments)],
        capture_output=True,
        text=True,
        timeout=300,
    )
    assert "Traceback" not in done.stderr
    assert done.returncode == status, done.stderr
    return done.stdout


def flags(subcommand):
    """Each flag in the help, and whether it takes a value."""
    found = re.findall(r"^  (?:-\w, )?(--[a-z-]+)( \S)?", command(subcommand, "--help"), re.M)
    return {flag: bool(value) for flag, value in found}


HISTOGRAMS = {
    "ct": ("ct", "--bin-size", 250),
    "padding": ("signed", "--bin-size", 500, "--cumulative", "--volume", 0, "--workers", 1),
    "bits": ("16.png", "--bin-size", 512, "--bits", 12),
    "colour": ("rgb.png", "--bin-size", 64),
}


def histogram(name, sources, format="json"):
    source, *options = HISTOGRAMS[name]
    return command("histogram", sources / source, *options, "--format", format)

"""Describe signatures and flags as a caller sees them."""

import inspect
import pkgutil
import re
import subprocess
import sys
from functools import cache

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


@cache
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


def as_flags(options):
    """The command's spelling of the options of `equalize_path`."""
    words = []
    for name, value in options.items():
        flag = f"--{name.replace('_', '-')}"
        for one in value if isinstance(value, list) else [value]:
            words.append(flag if one is True else f"{flag}={one}")
    return words


def attributes(sources, out):
    """The type of each public attribute, for one object of each class that a caller gets."""
    import medhisteq

    volume = medhisteq.read(sources / "ct")
    report = medhisteq.equalize_path(sources / "ct", out, workers=1)
    histogram = medhisteq.Histogram.of(volume.pixels)
    objects = {
        "Volume": volume,
        "Depth": volume.depth,
        "Report": report,
        "Outcome": report.done[0],
        "Histogram": histogram,
        "Lut": medhisteq.Lut.from_histogram(histogram),
        "LutFile": medhisteq.fit(volume),
    }
    return {
        f"{title}.{name}": type(getattr(value, name)).__name__
        for title, value in objects.items()
        for name in dir(value)
        if not name.startswith("_")
    }

"""What editors and type checkers see is what `Settings` declares."""

import inspect
import re
import subprocess
import sys
from dataclasses import fields
from typing import get_args

import numpy as np
import pytest

import medhisteq
from medhisteq.core.options import declaration, parsing, subsets, types, windows
from tests.helpers import ROOT, cli

DEFAULTS = {option.name: option.default for option in fields(declaration.Options)}
NOT_FOR_CLAHE = ("formula", "target", "lut", "keep_levels", "display_only")


def keywords(function):
    """Those of the signature, and those of the TypedDict that it unpacks."""
    parameters = inspect.signature(function).parameters.values()
    named = {p.name for p in parameters if p.kind is p.KEYWORD_ONLY}
    (rest,) = (p.annotation for p in parameters if p.kind is p.VAR_KEYWORD)
    (typed,) = get_args(rest)
    assert not typed.__required_keys__
    return (named | typed.__optional_keys__) & set(DEFAULTS) | typed.__optional_keys__


@pytest.mark.parametrize(
    ("function", "declared"),
    [
        (medhisteq.equalize, subsets.DATASET_OPTIONS),
        (
            medhisteq.clahe,
            set(subsets.DATASET_OPTIONS) - {"method", "preset", *NOT_FOR_CLAHE},
        ),
        (medhisteq.equalize_path, subsets.EQUALIZE_OPTIONS),
        (medhisteq.fit, subsets.FIT_OPTIONS),
        (medhisteq.restore, (*subsets.RESTORE_OPTIONS, "lut")),
        (medhisteq.preview, subsets.PREVIEW_OPTIONS),
    ],
)
def test_each_function_shows_exactly_its_options(function, declared):
    assert keywords(function) == set(declared)


def test_the_transforms_show_exactly_their_options():
    assert types.TransformOptions.__optional_keys__ == set(subsets.TRANSFORM_OPTIONS)


@pytest.mark.parametrize("name", subsets.IMAGE_OPTIONS)
def test_equalize_has_the_declared_default_documents_it_and_passes_it_on(name):
    assert inspect.signature(medhisteq.equalize).parameters[name].default == DEFAULTS[name]
    assert f"\n    {name} : " in inspect.cleandoc(medhisteq.equalize.__doc__).replace(
        "\n", "\n    "
    )
    with pytest.raises(medhisteq.MedHistEqError):
        medhisteq.equalize(np.eye(4), **{name: "no such value"})


def test_the_literals_name_every_preset_and_alias():
    assert set(get_args(types.WindowPreset)) == set(windows.WINDOW_PRESETS)
    assert set(get_args(types.FormatAlias)) == set(parsing._FORMAT_ALIASES)


def test_help_lists_every_option_once_under_a_heading():
    lines = cli("equalize", "--help").stdout.splitlines()
    headings = [line[:-1] for line in lines if line.endswith(":") and line[0] != " "]
    flags = [line.split()[0] for line in lines if line.startswith("  --")]
    assert headings == list(declaration.HEADINGS)
    assert sorted(flags) == sorted(map(declaration.flag, DEFAULTS))


USER_CODE = """
from pathlib import Path
import nibabel, numpy, pydicom, medhisteq

array = numpy.zeros((4, 4), numpy.uint16)
lut = medhisteq.fit([Path("a"), array], window=(40, 400))
medhisteq.equalize(array, mask=array > 0, target=pydicom.Dataset()).reshape(-1)
medhisteq.equalize(medhisteq.read("a"), lut=lut).pixels
medhisteq.equalize_path("a", Path("b"), format="png", mask="auto", labels=["*_seg*"])
medhisteq.equalize(array, scope="slices")  # wrong
medhisteq.clahe(array, mask=3)  # wrong
medhisteq.equalize_path("a", "b", out_bit=8)  # wrong
medhisteq.restore("a", "b", lut="c", compress="zip")  # wrong
medhisteq.preview("a", lut=array)  # wrong
"""


def test_a_type_checker_finds_wrong_options_and_nothing_else(tmp_path):
    pytest.importorskip("mypy")
    (tmp_path / "user.py").write_text(USER_CODE)
    command = [sys.executable, "-m", "mypy", "--follow-imports=silent", str(tmp_path / "user.py")]
    output = subprocess.run(command, capture_output=True, text=True, cwd=ROOT, check=False).stdout
    found = set(map(int, re.findall(r"user\.py:(\d+): error", output)))
    wrong = {n for n, line in enumerate(USER_CODE.splitlines(), 1) if line.endswith("# wrong")}
    assert found == wrong, output

"""The examples in the docs and the docstrings run as they stand."""

import doctest
import importlib
import re
import shlex
import shutil

import pytest

from medhisteq.core.options.settings import EQUALIZE_OPTIONS, flag
from medhisteq.core.options.windows import WINDOW_PRESETS
from tests.helpers import ROOT, cli


@pytest.fixture(autouse=True)
def checkout(tmp_path, monkeypatch):
    shutil.copytree(ROOT / "test_data", tmp_path / "test_data")
    monkeypatch.chdir(tmp_path)


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (ROOT / page).read_text(), re.DOTALL)


@pytest.mark.parametrize(
    "module", ["api.images", "api.files", "core.counting.histogram", "core.curves.lut"]
)
def test_docstrings(module):
    failed, attempted = doctest.testmod(importlib.import_module(f"medhisteq.{module}"))
    assert attempted
    assert not failed


@pytest.mark.parametrize(
    "code",
    blocks("docs/recipes.md", "python") + blocks("README.md", "python"),
    ids=lambda code: code[:30],
)
def test_python_recipes(code, capsys):
    exec(code, {})
    assert capsys.readouterr().out.splitlines() == re.findall(
        r"^ *print\(.*  # (.*)", code, re.MULTILINE
    )


@pytest.mark.parametrize("code", blocks("docs/transforms.md", "python"), ids=lambda code: code[:30])
def test_transform_recipes(code, capsys, monkeypatch):
    monkeypatch.setenv("NO_ALBUMENTATIONS_UPDATE", "1")  # or its import goes online
    pytest.importorskip(re.match(r"(?:from|import) (\w+)", code)[1])
    test_python_recipes(code, capsys)


@pytest.mark.parametrize("page", ["README.md", "docs/recipes.md"])
def test_shell_recipes(page):
    commands = re.findall(r"(?:^|bin/)medhisteq (.*)", "".join(blocks(page, "sh")), re.MULTILINE)
    assert commands
    for command in commands:
        cli(*shlex.split(command, comments=True))


def test_every_option_and_preset_is_documented():
    options, methods = ((ROOT / f"docs/{name}.md").read_text() for name in ("command", "methods"))
    assert [name for name in EQUALIZE_OPTIONS if f"`{flag(name)}" not in options] == []
    assert all(
        f"| `{name}` | {level} | {width} |" in methods
        for name, (level, width) in WINDOW_PRESETS.items()
    )

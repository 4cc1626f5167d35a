import ast
import subprocess
import sys

import pytest

import medhisteq
from tests.helpers import ROOT

LAYERS = ["core", "formats", "report", "batch", "api", "integrations", "cli"]
FORMAT_LIBRARIES = {"pydicom", "nibabel", "SimpleITK", "tifffile", "imagecodecs", "PIL"}


def imports(layer):
    for path in (ROOT / "medhisteq" / layer).rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.Import):
                yield from (alias.name.split(".") for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                assert not node.level
                yield from ([*node.module.split("."), alias.name] for alias in node.names)


@pytest.mark.parametrize("layer", LAYERS)
def test_a_layer_imports_only_from_those_below(layer):
    used = {parts[1] for parts in imports(layer) if parts[0] == "medhisteq"}
    assert used <= set(LAYERS[: LAYERS.index(layer) + 1])


def test_core_knows_no_format_and_formats_know_no_method():
    assert not {parts[0] for parts in imports("core")} & FORMAT_LIBRARIES
    assert not [
        parts
        for parts in imports("formats")
        if "method" in parts[-2:][0] or "equalization" in parts
    ]


@pytest.mark.parametrize(
    ("code", "also_absent"),
    [
        ("import medhisteq.cli.main", ["numpy", "rich"]),
        (
            "import medhisteq, numpy; medhisteq.equalize(numpy.arange(4))",
            ["pydicom", "nibabel", "scipy"],
        ),
        ("from medhisteq import *", []),
    ],
)
def test_heavy_libraries_load_only_when_needed(code, also_absent):
    loaded = subprocess.check_output(
        [sys.executable, "-c", f"{code}; import sys; print(*sys.modules)"], text=True
    )
    assert not {"torch", "matplotlib", "SimpleITK", "skimage", "dask", *also_absent} & set(
        loaded.split()
    )


def test_every_public_name_is_documented():
    reference = (ROOT / "docs/python.md").read_text()
    assert [name for name in medhisteq.__all__ if f"`{name}" not in reference] == []

import ast
import re
import subprocess
import sys
from graphlib import TopologicalSorter

import pytest

import medhisteq
from medhisteq.formats.registry import FORMATS
from tests.helpers import ROOT

# Each part may import only from those before it.
LAYERS = ["core", "formats", "inputs", "report", "batch", "api", "integrations", "cli"]
CORE = ["version", "errors", "array_type", "lazy", "printable", "paths", "spool", "threads"]
CORE += ["options", "kernels", "volume", "counting", "masks", "resizing", "curves", "selection"]
CORE += ["diagnostics", "methods", "settings", "auto_preset", "pipeline"]
BATCH = ["outcome", "workers", "planning", "reversible", "jobs", "destination", "recording"]
BATCH += ["run", "fitting"]
FORMAT_LIBRARIES = {"pydicom", "nibabel", "SimpleITK", "tifffile", "imagecodecs", "PIL"}
MODULES = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): path
    for path in (ROOT / "medhisteq").rglob("*.py")
}


def imported_by(module):
    """Also inside functions, where a lazy import could hide a cycle."""
    for node in ast.walk(ast.parse(MODULES[module].read_text("utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert not node.level
            names = (f"{node.module}.{alias.name}" for alias in node.names)
            yield from (name if name in MODULES else node.module for name in names)


def parts_used(by, inside):
    """The parts of the package `inside` that the package or module `by` imports."""
    own = (module for module in MODULES if f"{module}.".startswith(f"{by}."))
    names = (name for module in own for name in imported_by(module) if name.startswith(inside))
    return {name.removeprefix(inside).split(".")[0] for name in names}


@pytest.mark.parametrize(
    ("package", "order"),
    [("medhisteq.", LAYERS), ("medhisteq.core.", CORE), ("medhisteq.batch.", BATCH)],
)
def test_a_part_imports_only_from_those_before_it(package, order):
    parts = {name.removeprefix(package).split(".")[0] for name in MODULES if package in name}
    assert parts - {"__main__"} == set(order)
    for index, part in enumerate(order):
        assert parts_used(package + part, package) <= set(order[: index + 1]), part


def test_no_import_cycles():
    graph = {module: set(imported_by(module)) & set(MODULES) for module in MODULES}
    assert set(TopologicalSorter(graph).static_order()) == set(MODULES)


def test_core_knows_no_format_and_formats_know_no_method():
    # SimpleITK interpolates for the resampling.
    assert parts_used("medhisteq.core", "") & FORMAT_LIBRARIES == {"SimpleITK"}
    methods = parts_used("medhisteq.formats", "medhisteq.core.methods.")
    assert methods <= {"restoring"}  # for what a LUT file stores


def format_names_in(module):
    """Each line that spells a format's name, or asks which module implements a format."""
    for node in ast.walk(ast.parse(MODULES[module].read_text("utf-8"))):
        if isinstance(node, ast.Constant):
            found = node.value in FORMATS
        elif isinstance(node, ast.Name | ast.Attribute):
            name = node.id if isinstance(node, ast.Name) else node.attr
            found = name in ("DICOM", "module") or name.endswith("_FORMATS")
        else:
            found = False
        if found:
            yield f"{module}:{node.lineno}"


@pytest.mark.parametrize("package", ["medhisteq.batch.", "medhisteq.cli."])
def test_a_format_is_asked_what_it_holds_and_not_for_its_name(package):
    modules = (module for module in MODULES if module.startswith(package))
    assert [line for module in modules for line in format_names_in(module)] == []


def test_tests_mirror_the_package():
    folders = (path.parent.relative_to(ROOT / "tests") for path in ROOT.glob("tests/**/test_*.py"))
    assert {str(f) for f in folders if not (ROOT / "medhisteq" / f).is_dir()} == {
        "compatibility",
        "platforms",
    }


def test_the_architecture_page_names_only_files_that_exist():
    named = re.findall(r"`([\w/]+\.(?:py|c))`", (ROOT / "docs/architecture.md").read_text("utf-8"))
    files = [p.as_posix() for top in ("medhisteq", "tests") for p in (ROOT / top).rglob("*.*")]
    assert named
    assert [name for name in named if not any(f.endswith(f"/{name}") for f in files)] == []


@pytest.mark.parametrize(
    ("code", "also_absent"),
    [
        ("import medhisteq.cli.main", ["numpy", "rich"]),
        (
            "import medhisteq, numpy; medhisteq.equalize(numpy.arange(4))",
            ["pydicom", "nibabel", "scipy", "medhisteq.batch"],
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
    reference = (ROOT / "docs/reference.md").read_text("utf-8")
    assert set(medhisteq.__all__) <= set(re.findall(r"medhisteq\.(\w+)", reference))

"""The examples in the docs and the docstrings run as they stand."""

import doctest
import math
import re
import shlex
import shutil
from pathlib import Path

import nibabel
import numpy as np
import pydicom
import pytest
from PIL import Image

import medhisteq
from medhisteq.core.options.declaration import flag
from medhisteq.core.options.subsets import EQUALIZE_OPTIONS
from medhisteq.core.options.windows import WINDOW_PRESETS
from test_data import examples
from tests.helpers import ROOT, cli


@pytest.fixture(autouse=True)
def checkout(tmp_path, monkeypatch):
    shutil.copytree(ROOT / "test_data", tmp_path / "test_data")
    monkeypatch.chdir(tmp_path)


# Each has its own test.
DATA_SETS = ("An X-ray data set", "An nnU-Net tree", "A CD export", "Input for a model")


def blocks(page, language, heading=None):
    sections = (ROOT / page).read_text("utf-8").split("\n## ")
    chosen = [
        s for s in sections if (s.startswith(heading) if heading else not s.startswith(DATA_SETS))
    ]
    return re.findall(rf"```{language}\n(.*?)```", "".join(chosen), re.DOTALL)


def follow(heading):
    """Run a recipe's commands and then its Python, and return that code's variables."""
    examples.main(Path("examples"))
    for command in "".join(blocks("docs/recipes.md", "sh", heading)).splitlines():
        cli(*shlex.split(command)[1:])
    exec("".join(blocks("docs/recipes.md", "python", heading)), variables := {})
    return variables


def test_the_x_ray_recipe():
    first, second = follow("An X-ray data set")["boxes"]
    for name, x, y, width, height in (first, second):
        pixels = np.asarray(Image.open(f"out/train/{name}"))
        inside = pixels[math.ceil(y) : int(y + height), math.ceil(x) : int(x + width)]
        assert pixels.shape == (64, 64)
        assert inside.min() > 230 > np.median(pixels)


def test_the_nnunet_recipe():
    follow("An nnU-Net tree")
    source, out = Path("examples/Dataset001"), Path("out/Dataset002")
    for name in ("dataset.json", "labelsTr/chest_1.nii.gz"):
        assert (out / name).read_bytes() == (source / name).read_bytes()
    voxels = np.asarray(nibabel.load(out / "imagesTs/chest_3_0000.nii.gz").dataobj)
    assert (voxels.min(), voxels.max()) == (0, 65535)


def test_the_recipes_for_a_model():
    follow("Input for a model")
    shapes = {
        name: {np.asarray(Image.open(path)).shape for path in Path("out", name).rglob("*.png")}
        for name in ("rgb", "cropped")
    }
    assert shapes == {"rgb": {(192, 192, 3)}, "cropped": {(128, 64)}}
    for array in map(np.load, (Path("out/floats", name) for name in ("1.npy", "2.npy"))):
        assert (array.squeeze().shape, array.dtype) == ((224, 224), np.float32)
        assert 0 <= array.min() < 0.1 < 0.9 < array.max() <= 1
    scan = nibabel.as_closest_canonical(nibabel.load("test_data/chest.nii.gz"))
    expected = np.clip((scan.get_fdata()[::-1, ::-1, 0].T + 160) / 400, 0, 1) * 255
    np.testing.assert_allclose(Image.open("out/slices/chest/0001.png"), expected, atol=0.51)


def test_the_cd_recipe():
    follow("A CD export")
    slices = [pydicom.dcmread(path) for path in Path("out/pacs/DICOM/SE1").iterdir()]
    assert [(s.SeriesNumber, s.SeriesDescription) for s in slices] == [(902, "Lung, equalized")] * 6
    [volume] = map(nibabel.load, Path("out/volumes").rglob("*.nii.gz"))
    assert (volume.shape, volume.header.get_zooms()) == ((64, 64, 8), (6, 6, 5))


@pytest.mark.parametrize("name", [name for name in medhisteq.__all__ if name != "__version__"])
def test_a_public_name_has_docstrings_whose_docstringrun(name):
    public = getattr(medhisteq, name)
    members = [
        getattr(public, key)
        for key, member in vars(public).items()
        if not key.startswith("_") and hasattr(member, "__get__")
    ]
    assert [one for one in (public, *members) if not one.__doc__] == []
    for docstring in doctest.DocTestFinder().find(public):
        assert not doctest.DocTestRunner().run(docstring).failed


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
    options, windows = (
        (ROOT / f"docs/{name}.md").read_text("utf-8") for name in ("command", "windows")
    )
    assert [name for name in EQUALIZE_OPTIONS if f"`{flag(name)}" not in options] == []
    assert all(
        f"| `{name}` | {level} | {width} |" in windows
        for name, (level, width) in WINDOW_PRESETS.items()
    )

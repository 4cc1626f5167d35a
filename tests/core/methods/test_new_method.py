"""A method is one new module, and one line that lists it."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import medhisteq
from tests.builders import series

TOY = '''
from dataclasses import dataclass

import numpy as np

from medhisteq.core.methods.base import Method


@dataclass(frozen=True)
class ToyMethod(Method):
    """White where a pixel lies above the median of what is counted, and else black."""

    def map(self, selection, output):
        median = selection.histograms.counted.quantile(0.5)
        for block in selection.stack.blocks():
            values = output.buffer(block.span)
            values[...] = np.where(block.values() > median, output.values.high, output.values.low)
            yield output.finish(block.span, values)
'''
PIXELS = np.random.default_rng(0).permutation(3 * 8 * 10).reshape(3, 8, 10).astype(np.uint16)
WHITE = PIXELS >= 120


@pytest.fixture(scope="module")
def python(tmp_path_factory):
    """Runs Python with a copy of the package that has the toy method."""
    root = tmp_path_factory.mktemp("with-toy")
    core = shutil.copytree(Path(medhisteq.__file__).parent, root / "medhisteq") / "core"
    (core / "methods/toy_method.py").write_text(TOY)
    types, line = core / "options/types.py", "Method: TypeAlias = Literal["
    types.write_text(types.read_text("utf-8").replace(line, line + '"toy", '), "utf-8")
    np.save(root / "pixels.npy", PIXELS)

    def run(*arguments):
        environment = os.environ | {"PYTHONPATH": str(root)}
        command = [sys.executable, *map(str, arguments)]
        return subprocess.run(command, cwd=root, env=environment, capture_output=True, text=True)

    return run


def saved_by(python, code, tmp_path):
    start = "import numpy as np, medhisteq; pixels = np.load('pixels.npy')"
    done = python("-c", f"{start}; {code}; np.save({str(tmp_path / 'result')!r}, result)")
    assert done.returncode == 0, done.stderr
    return np.load(tmp_path / "result.npy")


def test_it_works_on_arrays_with_the_other_stages(python, tmp_path):
    code = "result = medhisteq.equalize(pixels, method='toy', mask=pixels < 100, out_bits=8)"
    np.testing.assert_array_equal(saved_by(python, code, tmp_path), (PIXELS >= 50) * 255)


def test_it_works_on_files(python, tmp_path, out):
    series(tmp_path / "in", PIXELS)
    done = python("-m", "medhisteq", "equalize", tmp_path / "in", out, "--method", "toy")
    assert done.returncode == 0, done.stderr
    result = medhisteq.read(out)
    np.testing.assert_array_equal(result.pixels, WHITE * result.depth.high)


def test_it_works_in_a_transform(python, tmp_path):
    pytest.importorskip("torch")
    code = (
        "import torch; from medhisteq.integrations.torch import Equalize; "
        "result = Equalize(method='toy', spatial_dims=3)(torch.tensor(pixels / 1))"
    )
    np.testing.assert_array_equal(saved_by(python, code, tmp_path), WHITE)


@pytest.mark.parametrize("option", ["--keep-levels", "--tiles=4"])
def test_what_it_cannot_be_combined_with_follows_from_its_declaration(python, option, out):
    done = python("-m", "medhisteq", "equalize", ".", out, "--method", "toy", option)
    assert done.returncode == 2
    assert f"{option.partition('=')[0]} cannot be combined with --method toy" in done.stderr

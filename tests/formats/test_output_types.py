"""The manual's table of output types and ranges, cell by cell."""

import re

import numpy as np
import pytest

from medhisteq import equalize, equalize_path, read
from tests.builders import image, nifti, save
from tests.helpers import ROOT

INPUTS = {
    "8-bit unsigned": np.uint8,
    "8-bit signed": np.int8,
    "12-bit unsigned DICOM": np.uint16,
    "12-bit signed DICOM": np.int16,
    "16-bit unsigned": np.uint16,
    "16-bit signed": np.int16,
    "32-bit integers": np.int32,
    "floats": np.float32,
}
COLUMNS = [("own", ".nii.gz", ".nrrd", ".mha"), (".png", ".tif", ".npy"), (".jpg",)]
# Flat blocks of 8 x 8 pixels, which JPEG keeps exactly.
BLOCKS = np.kron(np.arange(100).reshape(10, 10), np.ones((8, 8)))


def table():
    section = (ROOT / "docs/formats.md").read_text().split("## The output's type and range")[1]
    rows = re.findall(r"(?m)^\| ([^|]+) \| (`.*) \|$", section.split("\n## ")[0])
    cells = r"`(\w+)`, (-?\d+) to (\d+)"
    return {
        kind: [(name, int(low), int(high)) for name, low, high in re.findall(cells, row)]
        for kind, row in rows
    }


def described(pixels):
    return pixels.dtype.name, pixels.min(), pixels.max()


def test_every_row_is_tried():
    assert list(table()) == list(INPUTS)


@pytest.mark.parametrize("kind", INPUTS)
def test_row(kind, tmp_path):
    pixels, row = BLOCKS.astype(INPUTS[kind]), table()[kind]
    if "DICOM" in kind:
        source = save(image(pixels, bits=12), tmp_path / "a.dcm")
    else:
        source = nifti(tmp_path / "a.nii", pixels.T)

    def written(ending, **options):
        path = tmp_path / f"b{source.suffix if ending == 'own' else ending}"
        equalize_path(source, path, overwrite=True, **options)
        return described(np.load(path) if ending == ".npy" else read(path).pixels)

    assert described(equalize(read(source)).pixels) == row[0]
    for endings, cell in zip(COLUMNS, row, strict=True):
        assert [written(ending) for ending in endings] == [cell] * len(endings)
    for ending in (".nii.gz", ".npy"):
        assert written(ending, out_bits=8) == ("uint8", 0, 255)
        assert written(ending, out_bits=12) == ("uint16", 0, 4095)

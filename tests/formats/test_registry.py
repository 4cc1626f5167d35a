"""What the formats declare is checked against what their files really hold."""

from dataclasses import fields
from pathlib import Path
from typing import get_args

import numpy as np
import pytest

from medhisteq.core.options import types
from medhisteq.core.volume.geometry import Geometry
from medhisteq.core.volume.layout import Depth, Layout, Rescale
from medhisteq.core.volume.stack import Stack
from medhisteq.formats import registry
from medhisteq.formats.base import OutputImage
from medhisteq.formats.dicom.writing.writer import SeriesOptions
from medhisteq.formats.registry import FORMATS
from medhisteq.formats.writing import save, write_file

READ_BACK = [name for name, format in FORMATS.items() if format.readable and not format.is_series]
PIXELS = np.random.default_rng(0).integers(0, 100, (1, 6, 8), dtype=np.uint8)


def stack(pixels=PIXELS, **facts):
    return Stack.of(
        pixels, Layout((1, *pixels.shape), pixels.dtype, Depth.of(pixels.dtype), **facts)
    )


def saved(tmp_path, name, source):
    path = tmp_path / f"a{FORMATS[name].endings[0]}"
    warnings = save(source, "", name, path, overwrite=False)
    return registry.identify(path).open().stack, [warning.code for warning in warnings]


def test_the_format_option_offers_every_declared_format():
    assert set(get_args(types.Format)) == set(FORMATS)


def test_dicom_declares_the_options_that_its_writer_takes():
    for option in fields(SeriesOptions):
        assert registry.formats_taking(option.name) == ("dicom",)
    assert registry.options_not_taken("dicom") == ("quality",)


@pytest.mark.parametrize("name", READ_BACK)
def test_position_rescale_and_loss_are_as_declared(tmp_path, name):
    affine = np.eye(4)
    affine[:3, 3] = 10, 20, 30
    facts = {"geometry": Geometry.from_affine(affine, 1, True, 0), "rescales": (Rescale(2, 3),)}
    if FORMATS[name].only_bits:  # Modality values take 16 bits at least.
        del facts["rescales"]
    source = stack(**facts)
    read, codes = saved(tmp_path, name, source)
    geometry, rescale = read.layout.geometry, read.layout.rescale(0)
    is_placed = bool(geometry) and np.allclose(geometry.origins[0], (10, 20, 30))
    assert is_placed == FORMATS[name].holds_position
    assert (rescale.slope == 2) == FORMATS[name].holds_rescale
    expected = PIXELS * 2.0 + 3 if "rescales" in facts else PIXELS
    assert np.array_equal(rescale(read.load()[0]), expected) == FORMATS[name].lossless
    assert codes == ([] if FORMATS[name].lossless else ["lossy-format"])


@pytest.mark.parametrize("name", READ_BACK)
def test_padding_is_kept_or_warned_of(tmp_path, name):
    read, codes = saved(tmp_path, name, stack(rescales=(Rescale(padding=(7, 7)),)))
    assert (read.layout.rescale(0).padding == (7, 7)) == FORMATS[name].holds_padding
    assert ("padding-not-kept" in codes) != FORMATS[name].holds_padding


@pytest.mark.parametrize(
    ("is_exact", "expected"), [(False, [0, 127, 255]), (True, [-128, -1, 127])]
)
def test_only_values_for_display_are_shifted_to_suit_a_format(tmp_path, is_exact, expected):
    signed = stack(np.array([[[-128, -1, 127]]], np.int8))
    write_file(OutputImage(None, signed, "", is_exact=is_exact), None, "npy", tmp_path / "a.npy")
    assert np.load(tmp_path / "a.npy").tolist() == [expected]


@pytest.mark.parametrize("ending", [".nii.gz", ".hdr", ".img.gz", ".nrrd", ".nhdr", ".mha", ".mhd"])
def test_the_files_of_an_output_are_known_beforehand(tmp_path, ending):
    path = tmp_path / f"a{ending}"
    save(stack(), "", registry.format_by_ending(path), path, overwrite=False)
    files = registry.files_written(path, lambda: True)
    assert set(files) == set(tmp_path.iterdir())
    assert tuple(map(Path, registry.identify(files[0]).files)) == files

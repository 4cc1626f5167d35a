"""No run loses a record, and no output is restored from another's."""

import json
import re
import shutil
import subprocess
import time

import nibabel
import numpy as np
import pytest
import SimpleITK as sitk
import tifffile

from medhisteq import InputError, OutputError, equalize_path, fit, read, restore
from medhisteq.formats.luts import lut_file
from tests.builders import nifti, noise, stored
from tests.helpers import COMMAND

VOXELS = noise((9, 8, 3), 0, 900, np.int16)


@pytest.fixture(autouse=True)
def here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def run(source, destination, **options):
    options = {"keep_levels": True, "save_lut": "luts.json", "workers": 1} | options
    report = equalize_path(source, destination, **options)
    assert report.ok
    return [warning for outcome in report.done for warning in outcome.warnings]


def back(source, destination, lut="luts.json"):
    return restore(source, destination, lut=lut, workers=1)


def write(path, pixels):
    if path.suffix == ".nii":
        order = ">" if pixels.dtype.byteorder == ">" else "<"
        header = nibabel.Nifti1Header(endianness=order)
        image = nibabel.Nifti1Image(pixels, np.eye(4), header, dtype=pixels.dtype)
        image.header.set_slope_inter(2.5, -3)
        nibabel.save(image, path)
    elif path.suffix == ".tif":
        tifffile.imwrite(path, pixels, photometric="minisblack")
    else:
        sitk.WriteImage(sitk.GetImageFromArray(pixels.astype(pixels.dtype.name)), path)


def bits(path):
    pixels = stored(path) if path.suffix == ".nii" else None
    if path.suffix == ".tif":
        pixels = tifffile.imread(path)
    elif pixels is None:
        pixels = sitk.GetArrayFromImage(sitk.ReadImage(path))
    return pixels.dtype.name, pixels.astype(pixels.dtype.name).tobytes()


@pytest.mark.parametrize("ending", [".nii", ".nrrd", ".mha", ".tif", ".png"])
def test_equalizing_twice_keeps_both_ways_back(ending, tmp_path):
    source, once, twice = (tmp_path / name / f"a{ending}" for name in ("s", "out", "out2"))
    source.parent.mkdir()
    write(source, noise())
    run(source, once)
    run(once, twice)
    for number, (output, original) in enumerate([(once, source), (twice, once)]):
        back(output, restored := tmp_path / f"{number}{ending}")
        assert bits(restored) == bits(original)


def two_slopes(tmp_path):
    for name, slope in (("a", 0.5), ("b", 8)):
        nifti(tmp_path / f"in/{name}.nii", VOXELS, scaling=(slope, 0))
    run("in", "out")


def swap(folder):
    for old, new in ("ac", "ba", "cb"):
        (folder / f"{old}.nii").rename(folder / f"{new}.nii")


def test_swapped_names_do_not_swap_originals(tmp_path):
    two_slopes(tmp_path)
    swap(tmp_path / "out")
    assert back("out", "back").ok
    assert (tmp_path / "back/a.nii").read_bytes() == (tmp_path / "in/b.nii").read_bytes()


def test_the_file_of_a_scan_with_the_same_output_is_refused(tmp_path):
    for name, slope in (("a", 0.5), ("b", 8)):
        source = nifti(tmp_path / f"{name}.nii", VOXELS, scaling=(slope, 0))
        run(source, f"{name}/pet.nii", save_lut=f"{name}.json")
    with pytest.raises(InputError, match="another original"):
        back("a/pet.nii", "back.nii", "b.json")


def test_unmarked_twins_are_told_apart_only_by_their_manifest(tmp_path):
    for number, (name, slope) in enumerate((("a", 0.5), ("b", 8))):
        nifti(tmp_path / f"in/{name}.nii", noise((9, 8, 3), 0, 12, np.int16), scaling=(slope, 0))
        if number:  # so that the outputs differ in their times
            time.sleep(0.02)
        run("in", "out", keep_levels=False)
    manifest = tmp_path / "out/medhisteq-manifest.jsonl"
    assert back("out", "back").ok
    assert (tmp_path / "back/b.nii").read_bytes() == (tmp_path / "in/b.nii").read_bytes()
    swap(tmp_path / "out")
    assert len(back("out", "swapped").failed) == 2
    manifest.unlink()
    assert "several recorded" in back("out", "bare").failed[0].reason


def test_overwrite_with_other_settings_keeps_records_and_serves_lut(tmp_path):
    source = nifti(tmp_path / "a.nii", VOXELS)
    fit(source, output="luts.json", out_bits=8)
    run(source, "first.nii", overwrite=True)
    with pytest.raises(OutputError, match="overwrite=True"):
        run(source, "second.nii", out_bits=12)
    run(source, "second.nii", out_bits=12, overwrite=True)
    mappings = json.loads((tmp_path / "luts.json").read_text())["mappings"]
    assert [m["output"] for m in mappings] == ["second.nii", "first.nii"]
    assert "out_bits" not in mappings[1]["settings"]
    for name in ("first", "second"):
        back(f"{name}.nii", f"{name}-back.nii")
        assert (tmp_path / f"{name}-back.nii").read_bytes() == source.read_bytes()
    equalize_path(source, "applied.nii", lut="luts.json")
    assert np.array_equal(stored("applied.nii"), stored("second.nii"))


def test_a_lut_file_of_a_later_version_is_not_overwritten(tmp_path):
    (tmp_path / "luts.json").write_text('{"format": "medhisteq-lut", "version": 99}')
    with pytest.raises(OutputError, match="not replaced"):
        run(nifti(tmp_path / "a.nii", VOXELS), "out.nii", overwrite=True)


def test_parallel_runs_share_a_linked_file(tmp_path):
    (tmp_path / "kept").mkdir()
    (tmp_path / "luts.json").symlink_to("kept/real.json")
    for n in range(4):
        nifti(tmp_path / f"{n}.nii", VOXELS + n)
    options = ["--keep-levels", "--save-lut", "luts.json", "--quiet"]
    runs = [
        subprocess.Popen([*COMMAND, "equalize", f"{n}.nii", f"out/{n}.nii", *options])
        for n in range(4)
    ]
    assert [process.wait() for process in runs] == [0] * 4
    assert [path.name for path in (tmp_path / "kept").iterdir()] == ["real.json"]
    assert (tmp_path / "luts.json").is_symlink()
    assert back("out", "back").ok
    assert all(np.array_equal(stored(f"back/{n}.nii"), VOXELS + n) for n in range(4))


def test_the_same_command_saves_what_an_interrupted_one_did_not(tmp_path):
    two_slopes(tmp_path)
    whole = (tmp_path / "luts.json").read_bytes()
    (tmp_path / "luts.json").rename(tmp_path / "medhisteq-partial-luts.json.lock")
    for _ in range(2):
        run("in", "out")
        assert (tmp_path / "luts.json").read_bytes() == whole
    assert not list(tmp_path.glob("medhisteq-*"))


def test_a_full_file_is_refused_early_or_keeps_what_fits(tmp_path, monkeypatch):
    run(nifti(tmp_path / "first.nii", VOXELS), "first-out.nii")
    before = (tmp_path / "luts.json").read_bytes()
    monkeypatch.setattr(lut_file, "_MOST_BYTES", len(before) * 3 // 2)
    with pytest.raises(OutputError, match="too large"):
        two_slopes(tmp_path)
    assert not (tmp_path / "out").exists()
    assert (tmp_path / "luts.json").read_bytes() == before
    with pytest.raises(OutputError, match="lacks 1 records"):
        run("in", "out", save_lut="new.json")
    assert len(back("out", "back", "new.json").done) == 1
    monkeypatch.setattr(lut_file, "_MOST_BYTES", 100)
    shutil.rmtree("out")
    with pytest.raises(InputError, match="too large"):
        run("in/a.nii", "out/a.nii", save_lut="small.json")


@pytest.mark.parametrize("ending", [".nii", ".nrrd", ".mha", ".tif"])
@pytest.mark.parametrize("seed", range(8))
def test_whole_floats_return_bit_for_bit(ending, seed, tmp_path):
    rng = np.random.default_rng(seed)
    pixels = np.rint(rng.normal(0, 20, (5, 6, 7))) * [1, 2.0**70][seed % 3 == 2]  # has both zeros
    options = [{}, {"scope": "slice"}, {}, {"out_bits": 16}][seed % 4]
    if "out_bits" not in options:
        pixels[1, 2, :3], pixels[2], pixels[..., 0] = -np.nan, np.nan, np.nan
    write(source := tmp_path / f"a{ending}", pixels.astype(["<f4", ">f8", ">f4", "<f8"][seed // 2]))
    assert not run(source, f"out{ending}", **options)
    back(f"out{ending}", restored := tmp_path / f"back{ending}")
    assert bits(restored) == bits(source)
    assert np.array_equal(read(restored).pixels, read(source).pixels, equal_nan=True)


@pytest.mark.parametrize(
    ("odd", "output", "options", "cause"),
    [
        (np.inf, "out.nii", {}, "infinite"),
        (np.nan, "out.nii", {"out_bits": 16}, "NaN"),
        (1, "out.nrrd", {}, "written as nrrd"),
    ],
)
def test_what_is_not_reversible_is_announced_at_once(odd, output, options, cause, tmp_path):
    pixels = VOXELS.astype(np.float32)
    pixels[0, 0, 0] = odd
    warnings = run(nifti(tmp_path / "a.nii", pixels), output, **options)
    assert re.search(f"not reversible.*{cause}", " ".join(warnings))
    with pytest.raises(InputError, match=cause):
        back(output, f"back-{output}")


def test_vectors_that_would_read_as_colour_are_announced():
    sitk.WriteImage(sitk.GetImageFromArray(noise((2, 6, 7, 3), 0, 99, np.int16), True), "a.mha")
    assert "read as colour" in run("a.mha", "bytes.mha", out_bits=8)[0]
    assert not run("a.mha", "out.mha", overwrite=True)
    back("out.mha", "back.mha")
    assert np.array_equal(read("back.mha").pixels, read("a.mha").pixels)

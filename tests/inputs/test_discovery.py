from unicodedata import normalize

import pytest
import tifffile

from medhisteq import equalize_path
from medhisteq.formats.dicom.volumes import incomplete_series
from medhisteq.inputs.discovery import numbered_pictures, volumes_in
from tests.builders import image, nifti, noise, save, series


def test_numbered_pictures_of_one_size_are_taken_for_slices(tmp_path):
    for k in range(3):
        shapes = {"slice": (8, 9), "stack": (2, 8, 9), "hand": (8, 9 + k), "abc"[k]: (8, 9)}
        for name, shape in shapes.items():
            tifffile.imwrite(
                tmp_path / f"{name}{9 + k}.tif", noise(shape), photometric="minisblack"
            )
        nifti(tmp_path / f"volume{k}.nii", noise((8, 9, 1)))
    (group,) = numbered_pictures(volumes_in(tmp_path))
    assert {scan.files[0].stem for scan in group} == {"slice9", "slice10", "slice11"}


@pytest.mark.parametrize(("scope", "count"), [("volume", 1), ("slice", 0), (None, 0)])
def test_numbered_pictures_are_not_stacked_silently(scope, count, tmp_path, out):
    for k in range(3):
        tifffile.imwrite(tmp_path / f"IM{k}.tif", noise())
    report = equalize_path(tmp_path, out, scope=scope, dry_run=True)
    assert report.warning_codes.count("slices-not-stacked") == count


@pytest.mark.parametrize(
    ("names", "lost", "content"),
    [
        (["0A1B2C3D", "EE9BC4AA", "DEADBEEF"], 1, b""),
        (["0A1B2C3D", "EE9BC4AA", "DEADBEEF"], 2, b"overwritten"),
        ([f"{k}f3c9a7e-5b{k}d-4c8a-9e6f-a1b2c3d4e5f{k}" for k in "0a7"], 0, b""),
        (["xKqw", "Zr7t", "PLmn"], 1, bytes(900)),
    ],
)
def test_a_wiped_slice_holds_its_series_back(names, lost, content, tmp_path, out):
    folder = series(tmp_path / "in", noise((3, 8, 8)))
    for path, name in zip(sorted(folder.iterdir()), names, strict=True):
        path.rename(folder / name)
    (folder / names[lost]).write_bytes(content)
    (folder / "finished.txt").touch()
    report = equalize_path(folder, out)
    assert not report.done
    assert names[lost] in report.failed[0].message
    assert [outcome.name for outcome in report.skipped] == ["finished.txt"]


def test_each_sidecar_is_looked_at_once(tmp_path, monkeypatch):
    for k in range(20):
        save(image(noise((4, 4)), series=str(k)), tmp_path / f"{k}.dcm")
        (tmp_path / f"{k}.json").write_text("{}")
    seen, pattern = [], incomplete_series._pattern
    monkeypatch.setattr(incomplete_series, "_pattern", lambda p: seen.append(p) or pattern(p))
    assert len(volumes_in(tmp_path)) == 20
    assert len(seen) == 40


@pytest.mark.parametrize(("stored", "typed"), [("NFC", "NFD"), ("NFD", "NFC")])
def test_patterns_match_whatever_the_unicode_form(stored, typed, tmp_path, out):
    for name in ("Schädel.nii", "Knie.nii"):
        nifti(tmp_path / "in" / normalize(stored, name), noise((4, 4, 2)))
    (done,) = equalize_path(tmp_path / "in", out, include=normalize(typed, "Schä*")).done
    assert done.name == normalize(stored, "Schädel.nii")

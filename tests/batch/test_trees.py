"""Masks for each scan, other files, patterns and several sources."""

import json
import os
import shutil
import zipfile

import nibabel
import numpy as np
import pytest

from medhisteq import (
    InputError,
    SettingsError,
    equalize,
    equalize_path,
    fit,
    preview,
    read,
    restore,
)
from tests.builders import nifti, noise, series, stored
from tests.helpers import by_sorting, cli, contents

SHAPE = (12, 10, 4)
MANIFEST = "medhisteq-manifest.jsonl"


def scan(case):
    return noise(SHAPE, seed=case)


def mask(case):
    inside = np.zeros(SHAPE, np.uint8)
    inside[case : case + 5, 2:8] = 2
    return inside


def expected(case, drawn=None):
    return by_sorting(scan(case), 0, 65535, mask(case if drawn is None else drawn) > 0)


def files(folder):
    return {p.relative_to(folder).as_posix() for p in folder.rglob("*") if p.is_file()} - {MANIFEST}


@pytest.fixture
def tree(tmp_path):
    root = tmp_path / "Dataset001"
    for case in range(3):
        nifti(root / f"imagesTr/c_{case}_0000.nii.gz", scan(case))
        nifti(root / f"labelsTr/c_{case}.nii.gz", mask(case))
    about = {"channel_names": {"0": "CT"}, "file_ending": ".nii.gz"}
    (root / "dataset.json").write_text(json.dumps(about))
    return root


@pytest.fixture
def study(tmp_path):
    series(tmp_path / "study/a", noise((6, 8, 8)), SeriesInstanceUID="1.2.3")
    series(tmp_path / "study/b", noise((4, 8, 8), seed=1), SeriesInstanceUID="1.2.4")
    return tmp_path / "study"


def run(tree, out, **options):
    return equalize_path(tree, out, mask=tree / "labelsTr", out_bits=16, **options)


def redone(report):
    return [outcome.name for outcome in report.done if not outcome.unchanged]


def test_an_nnunet_tree_in_one_command(tree, out):
    done = cli("equalize", tree, out, "--mask", tree / "labelsTr", "--copy-other-files")
    assert files(out) == files(tree)
    for name in files(tree):
        assert ((out / name).read_bytes() == (tree / name).read_bytes()) != ("images" in name)
    assert "channel CT" in done.stderr
    assert "1 other file copied" in done.stderr
    assert "file_ending" not in done.stderr


def test_each_scan_is_counted_in_its_own_mask(tree, out):
    assert run(tree, out).ok
    for case in range(3):
        assert np.array_equal(stored(out / f"imagesTr/c_{case}_0000.nii.gz"), expected(case))


def test_a_changed_mask_redoes_only_its_scan(tree, out):
    run(tree, out)
    nifti(tree / "labelsTr/c_1.nii.gz", mask(5))
    assert redone(run(tree, out)) == ["imagesTr/c_1_0000.nii.gz", "labelsTr/c_1.nii.gz"]
    assert np.array_equal(stored(out / "imagesTr/c_1_0000.nii.gz"), expected(1, drawn=5))
    assert redone(run(tree, out)) == []


@pytest.mark.parametrize("dry_run", [False, True])
def test_a_scan_with_no_mask_or_two_fails_by_name(tree, out, dry_run):
    (tree / "labelsTr/c_0.nii.gz").unlink()
    nifti(tree / "labelsTr/c_1.nii", mask(1))
    none, two = run(tree, out, dry_run=dry_run).failed
    assert none.message.startswith("imagesTr/c_0_0000.nii.gz: no mask")
    assert two.message.startswith("imagesTr/c_1_0000.nii.gz: 2 masks")


def test_a_damaged_mask_fails_only_its_scan(tree, out):
    (tree / "labelsTr/c_2.nii.gz").write_bytes(b"")
    report = equalize_path(tree / "imagesTr", out, mask=tree / "labelsTr")
    [failed] = report.failed
    assert failed.name == "c_2_0000.nii.gz"
    assert "c_2.nii.gz" in failed.reason
    assert "unexpected" not in failed.reason


def test_one_mask_in_the_source_arrives_as_a_label_map(tmp_path, out):
    source = tmp_path / "in"
    nifti(source / "a.nii", scan(0))
    nifti(source / "drawn.nii", mask(0))
    report = equalize_path(source, out, mask=source / "drawn.nii", images="*", out_bits=16)
    assert [outcome.label_map for outcome in report.done] == [False, True]
    assert (out / "drawn.nii").read_bytes() == (source / "drawn.nii").read_bytes()
    equalize_path(source, tmp_path / "one.nii", mask=source / "drawn.nii", out_bits=16)
    assert np.array_equal(stored(tmp_path / "one.nii"), expected(0))


def test_masks_may_lie_among_the_scans(tmp_path, out):
    for case in range(2):
        nifti(tmp_path / f"in/case_{case}/imaging.nii", scan(case))
        nifti(tmp_path / f"in/case_{case}/segmentation.nii", mask(case))
    assert equalize_path(tmp_path / "in", out, mask=tmp_path / "in", out_bits=16).ok
    assert np.array_equal(stored(out / "case_1/imaging.nii"), expected(1))
    assert np.array_equal(stored(out / "case_1/segmentation.nii"), mask(1))


def test_a_folder_with_one_series_is_one_mask(study, tmp_path, out):
    series(tmp_path / "drawn", np.ones((6, 8, 8), np.uint16))
    report = equalize_path(study, out, mask=tmp_path / "drawn")
    assert (len(report.done), report.warnings) == (2, ())


def test_a_folder_with_one_case_s_mask_gets_a_warning(tree, out):
    for case in (1, 2):
        (tree / f"labelsTr/c_{case}.nii.gz").unlink()
    assert "used for all" in run(tree, out).warnings[0]


def test_a_zipped_tree_with_its_masks(tree, tmp_path, out):
    with zipfile.ZipFile(archive := tmp_path / "set.zip", "w") as packed:
        for name in files(tree):
            packed.write(tree / name, name)
    assert run(archive, out, copy_other_files=True).ok
    assert files(out) == files(tree)
    assert np.array_equal(stored(out / "imagesTr/c_2_0000.nii.gz"), expected(2))
    assert not run(archive, out, exclude="c_1*").warnings


def test_fit_takes_a_folder_or_a_list_of_masks(tree):
    scans, masks = (sorted((tree / name).iterdir()) for name in ("imagesTr", "labelsTr"))
    counted = np.concatenate([scan(case)[mask(case) > 0] for case in range(3)])
    arrays = [mask(case) for case in range(3)]
    fits = [
        fit(tree, mask=tree / "labelsTr", out_bits=16),
        fit(tree, mask=masks, out_bits=16),
        fit(scans[::-1], mask=masks[::-1], out_bits=16),
        fit(scans, mask=[array.T for array in arrays], out_bits=16),
        fit(map(scan, range(3)), mask=arrays, out_bits=16),
        fit(list(map(nibabel.load, scans)), mask=arrays, out_bits=16),
        fit(list(map(nibabel.load, scans)), mask=masks, out_bits=16),
    ]
    for lut in fits:
        result = equalize(counted[None], lut=lut)[0]
        assert np.array_equal(result, by_sorting(counted, 0, 65535))
    for sources in (scans, iter(scans)):
        with pytest.raises(SettingsError, match="one for each source"):
            fit(sources, mask=masks[:2])
    masks[0].unlink()
    with pytest.raises(InputError, match=r"c_0_0000.nii.gz: no mask"):
        fit(tree, mask=tree / "labelsTr")
    assert fit(tree, mask=tree / "labelsTr", exclude="c_0_*")


def test_preview_finds_the_scan_s_mask(tree):
    def shown(drawn):
        figure = preview(tree / "imagesTr/c_1_0000.nii.gz", mask=tree / drawn)
        return [image.get_array().tolist() for axes in figure.axes for image in axes.images]

    assert shown("labelsTr") == shown("labelsTr/c_1.nii.gz") != shown("labelsTr/c_2.nii.gz")


def test_copies_are_recorded_and_guarded_like_outputs(tree, out):
    (table := tree / "cases.csv").write_text("a")
    planned = run(tree, out, copy_other_files=True, dry_run=True)
    assert "2 other files to copy" in str(planned)
    assert not out.exists()
    run(tree, out, copy_other_files=True)
    lines = [json.loads(line) for line in (out / MANIFEST).read_text().splitlines()]
    assert [line["outputs"] for line in lines if line.get("copied")] == [
        ["cases.csv"],
        ["dataset.json"],
    ]
    assert not run(tree, out).warnings
    table.write_text("ab")
    (out / "dataset.json").write_text("edited")
    report = run(tree, out, copy_other_files=True)
    assert redone(report) == report.replaced == ["cases.csv"]
    assert "overwrite=True" in report.failed[0].reason
    assert (out / "dataset.json").read_text() == "edited"


def test_a_file_ending_that_no_longer_holds(tree, out):
    report = equalize_path(tree, out, format="nrrd", copy_other_files=True)
    assert "file_ending is .nii.gz, but the outputs end in .nrrd" in report.done[0].warnings[1]


def test_on_dask(tree, tmp_path, out):
    distributed = pytest.importorskip("distributed")
    sources, options = sorted(tree.iterdir()), {"mask": tree / "labelsTr", "exclude": "c_0*"}
    equalize_path(sources, tmp_path / "here", copy_other_files=True, **options)
    with distributed.Client(processes=False, n_workers=1, dashboard_address=None) as client:
        assert equalize_path(sources, out, copy_other_files=True, scheduler=client, **options).ok
        assert str(fit(tree, scheduler=client, **options)) == str(fit(tree, **options))
    assert contents(out) == contents(tmp_path / "here")


def test_copying_needs_folders(tree, tmp_path):
    with pytest.raises(SettingsError, match="folder on both sides"):
        equalize_path(tree / "imagesTr/c_0_0000.nii.gz", tmp_path / "a.nii", copy_other_files=True)


def test_restore_takes_the_same_options(tree, tmp_path, out):
    lut, back = tmp_path / "luts.json", tmp_path / "back"
    run(tree, out, copy_other_files=True, keep_levels=True, save_lut=lut)
    assert restore(out, back, lut=lut, copy_other_files=True, exclude="c_0*").ok
    assert files(back) == {name for name in files(tree) if "c_0" not in name}
    assert np.array_equal(stored(back / "imagesTr/c_1_0000.nii.gz"), scan(1))


def test_patterns_choose_files_and_remove_nothing(tree, out):
    report = equalize_path(tree, out, include=["imagesTr", "none"], exclude="c_1*")
    assert files(out) == {"imagesTr/c_0_0000.nii.gz", "imagesTr/c_2_0000.nii.gz"}
    assert [text.split(" matches")[0] for text in report.warnings] == ["include='none'"]
    assert not equalize_path(tree, out, include="c_1*", overwrite=True).warnings
    assert len(files(out)) == 4


def test_a_pattern_that_splits_a_series_is_pointed_out(study, out):
    last = max((study / "a").iterdir())
    [warning] = equalize_path(study, out, exclude=f"a/{last.name}").warnings
    assert "leaves out 1 of this series' files" in warning
    [warning] = equalize_path(sorted((study / "a").iterdir())[:4], out / "listed").warnings
    assert "leaves out 2 of this series' files" in warning


@pytest.mark.parametrize("overwrite", [False, True])
@pytest.mark.parametrize("by_pattern", [False, True])
def test_part_of_a_series_never_takes_the_place_of_the_whole(study, out, overwrite, by_pattern):
    equalize_path(study / "a", out)
    before, paths = contents(out), sorted((study / "a").iterdir())
    source, exclude = (study / "a", paths[-1].name) if by_pattern else (paths[:-1], None)
    [failed] = equalize_path(source, out, exclude=exclude, overwrite=overwrite).failed
    assert "take the whole series" in failed.reason
    assert contents(out) == before
    assert equalize_path(paths, out).ok
    assert contents(out) == before


def test_a_scan_that_is_left_out_keeps_its_converted_name(tmp_path, out):
    for number, prefix in enumerate("ab"):
        volume = noise((3, 8, 8), seed=number)
        series(tmp_path / "in", volume, prefix=prefix, SeriesInstanceUID=f"1.2.{number}")
    for pattern in ("a*", "b*"):
        equalize_path(tmp_path / "in", out, format="nifti", include=pattern, overwrite=True)
    assert len(files(out)) == 2


def test_several_sources_mirror_the_folder_that_they_share(study, tmp_path, out):
    equalize_path(study, tmp_path / "whole")
    given = [study / "b", study / "a/../a", study / "b", min((study / "b").iterdir())]
    assert len(equalize_path(given, out).done) == 2
    assert contents(out) == contents(tmp_path / "whole")
    shutil.copytree(study / "b", study / "unused")
    series(study / "c", noise((2, 8, 8)), SeriesInstanceUID="1.2.5")
    report = equalize_path([study / "a", study / "c"], out, overwrite=True)
    assert (len(redone(report)), report.removed, report.warnings) == (1, [], ())


def test_the_files_of_a_series_by_a_wildcard(study, tmp_path):
    paths, whole = sorted((study / "a").iterdir()), tmp_path / "whole.nii"
    equalize_path(study / "a", whole)
    cli("equalize", *paths, tmp_path / "shell.nii")
    equalize_path(f"{study}/a/*", tmp_path / "own.nii")
    for name in ("shell.nii", "own.nii"):
        assert (tmp_path / name).read_bytes() == whole.read_bytes()
    for source in (paths[::-1], iter(paths), f"{study}/a/*"):
        assert np.array_equal(read(source).pixels, noise((6, 8, 8)))


def test_a_wildcard_that_now_matches_the_destination_resumes(study):
    equalize_path(study / "*", study / "out")
    report = equalize_path(study / "*", study / "out")
    assert (len(report.done), redone(report)) == (2, [])


def test_a_name_with_brackets_is_no_wildcard(tmp_path):
    nifti(tmp_path / "a[1].nii", scan(0))
    nifti(tmp_path / "a1.nii", scan(1))
    assert np.array_equal(read(tmp_path / "a[1].nii").pixels, scan(0).T)


def test_a_lone_path_lacks_its_destination(study):
    assert "Missing argument 'DESTINATION'" in cli("equalize", study, status=2).stderr


def test_wrong_lists_of_sources(study, out):
    for sources in ([], [study, 3], None, os.fsencode(study)):
        with pytest.raises(SettingsError):
            equalize_path(sources, out)
    for destination in (study, study / "b"):
        with pytest.raises(SettingsError, match="the destination is the source"):
            equalize_path([study / "a", study / "b"], destination)
    with pytest.raises(InputError, match="missing"):
        equalize_path([study / "a", study / "missing"], out)
    assert not out.exists()

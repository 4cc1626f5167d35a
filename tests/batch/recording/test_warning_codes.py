"""A warning's code reaches the report and the manifest, and comes back on a second run."""

import json

import pytest

from medhisteq import OutputError, equalize_path
from tests.builders import noise, series


@pytest.fixture
def tree(tmp_path):
    source = series(tmp_path / "in", [noise()])
    (source / "dataset.json").write_text('{"channel_names": {"0": "CT"}}')
    return source


def edit_manifest(folder, change):
    path = folder / "medhisteq-manifest.jsonl"
    lines = [json.loads(line) for line in path.read_text().splitlines()]
    path.write_text("".join(json.dumps(change(line)) + "\n" for line in lines))


def test_codes_are_recorded_and_come_back(tree, out):
    for unchanged in (False, True):
        report = equalize_path(tree, out, copy_other_files=True, keep_uids=True)
        copy = report.volumes[1]
        assert (copy.warning_codes, copy.unchanged) == (("dataset-names-ct",), unchanged)
        assert report.warning_codes == ("uids-kept",)
        assert [type(text) for text in report.warnings + copy.warnings] == [str, str]
    lines = (out / "medhisteq-manifest.jsonl").read_text().splitlines()
    assert json.loads(lines[1])["warning_codes"] == ["dataset-names-ct"]


def test_a_dry_run_has_them(tree, out):
    report = equalize_path(tree, out, copy_other_files=True, dry_run=True)
    assert report.volumes[1].warning_codes == ("dataset-names-ct",)


def test_a_manifest_without_codes_loads(tree, out):
    before = equalize_path(tree, out, copy_other_files=True).volumes[1]
    edit_manifest(out, lambda line: {k: v for k, v in line.items() if k != "warning_codes"})
    after = equalize_path(tree, out, copy_other_files=True).volumes[1]
    assert (after.unchanged, after.warnings, after.warning_codes) == (True, before.warnings, ("",))


@pytest.mark.parametrize("codes", ["a", [1], ["a", "b"]])
def test_damaged_codes_are_refused(codes, tree, out):
    equalize_path(tree, out, copy_other_files=True)
    edit_manifest(out, lambda line: line | {"warning_codes": codes} if line["warnings"] else line)
    with pytest.raises(OutputError, match="warning_codes"):
        equalize_path(tree, out, copy_other_files=True)

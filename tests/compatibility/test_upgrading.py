"""What this release adds to resuming a destination of an earlier one."""

import json
import os

import pydicom
import pytest

import medhisteq
from tests.compatibility.cases_0_1_0 import DESTINATIONS
from tests.compatibility.outputs import MANIFEST
from tests.compatibility.releases import RELEASES, each_release
from tests.compatibility.test_destinations import assert_whole, left, state  # noqa: F401

# ruff: noqa: F811


@pytest.mark.parametrize("name", DESTINATIONS)
def test_finished_outputs_stay_with_a_warning_until_they_are_overwritten(name, left):
    job = left(name)
    for _ in range(2):
        assert "of medhisteq 0.1.0 stay" in job.run().warnings[0]
    report = job.run(overwrite=True)
    assert_whole(job, report)
    assert not any(volume.unchanged for volume in report.done)
    assert not job.run().warnings


@pytest.mark.parametrize("name", DESTINATIONS)
def test_without_their_manifest_they_are_known_by_their_content(name, left):
    job = left(name)
    (job.out / MANIFEST).unlink()
    assert_whole(job, job.run())


@pytest.mark.parametrize("name", DESTINATIONS)
def test_one_that_was_cut_in_half_is_written_again(name, left):
    job = left(name)
    path = job.out / min(job.clean)
    os.truncate(path, path.stat().st_size - 40)
    assert_whole(job, job.run())


@pytest.mark.parametrize("with_manifest", [True, False])
def test_an_edited_header_is_not_taken_for_the_first_releases(with_manifest, left):
    job = left("dicom")
    dataset = pydicom.dcmread(job.out / "a/001.dcm")
    dataset.PatientName = ""
    dataset.save_as(job.out / "a/001.dcm")
    if not with_manifest:
        (job.out / MANIFEST).unlink()
    before = state(job.out / "a")
    assert len(job.run().failed) == 1
    assert state(job.out / "a") == before


def test_a_picture_with_something_appended_stays(left):
    job = left("png")
    (job.out / MANIFEST).unlink()
    with (job.out / min(job.clean)).open("ab") as file:
        file.write(b"notes")
    assert len(job.run().done) == job.volumes - 1


@pytest.mark.parametrize("release", [RELEASES["0.2.0"]], ids=["0.2.0"])
def test_an_earlier_automatic_mask_is_warned_of_until_it_is_overwritten(left):
    job = left("crop")

    def warnings(**options):
        report = medhisteq.equalize_path(job.source, job.out, workers=1, **job.options | options)
        assert report.ok
        return "".join(text for text in report.warnings if "of medhisteq 0.2.0 stay" in text)

    for _ in range(2):
        assert "automatic mask and crop may differ from new outputs'; overwrite=True" in warnings()
    assert warnings(overwrite=True) == warnings() == ""


@each_release
def test_a_manifest_is_migrated_once(left):
    job = left("dicom")
    job.run()
    lines = map(json.loads, (job.out / MANIFEST).read_text().splitlines())
    assert all(line["contents"] for line in lines if line["outputs"])
    for path in job.source.rglob("*"):  # The old fingerprints were made of these times.
        os.utime(path, (1, 1))
    assert [volume.unchanged for volume in job.run().done] == [True] * job.volumes

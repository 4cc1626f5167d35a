"""Destinations that the release finished, or left behind when it was killed.

A manifest holds hashes of the source's absolute path. As unpacked, each is that of a source and a
destination that were moved. With the hashes made anew, it is that of a run that stayed in place.
"""

import json
import os
from types import SimpleNamespace

import pydicom
import pytest

import medhisteq
from tests.compatibility.archive import rehash, unpack
from tests.compatibility.file_cases import DESTINATIONS, KILLS
from tests.compatibility.pixels import MANIFEST, digests, images, pinned

KINDS = {name: name for name in DESTINATIONS} | {name: kill[0] for name, kill in KILLS.items()}
WITH_RECORDS = [name for name in KINDS if name != "dicom-staged"]
VOLUMES = 5


@pytest.fixture
def left(tmp_path, released):
    def prepare(name, moved=False):
        folder = tmp_path.resolve()
        times_kept = unpack(folder, "sources/tree/", f"destinations/{name}/")
        if not times_kept:
            pytest.skip("this file system does not keep times to the nanosecond")
        source, out = folder / "sources/tree", folder / "destinations" / name
        if not moved:
            rehash(out / MANIFEST, pinned("path_hashes"), source)

        def run(**options):
            options |= DESTINATIONS[KINDS[name]]
            return medhisteq.equalize_path(source, out, workers=1, **options)

        clean = digests(released / "destinations" / KINDS[name])
        return SimpleNamespace(source=source, out=out, run=run, clean=clean)

    return prepare


def lines(out):
    """The manifest's whole lines."""
    return [json.loads(line) for line in (out / MANIFEST).read_text().split("\n")[:-1]]


def state(folder):
    return {name: (p.read_bytes(), p.stat().st_mtime_ns) for name, p in images(folder).items()}


def assert_whole(job, report):
    assert report.ok
    assert len(report.done) == VOLUMES
    assert digests(job.out) == job.clean
    assert not (job.out / "medhisteq-work").exists()
    series = [
        {pydicom.dcmread(job.out / n).SeriesInstanceUID for n in volume.outputs}
        for volume in report.done
        if volume.outputs[0].endswith(".dcm")
    ]
    assert all(len(uids) == 1 for uids in series)
    assert len(set().union(*series)) == len(series)


@pytest.mark.parametrize("name", KILLS)
def test_the_killed_runs_are_half_finished(name, released):
    out = released / "destinations" / name
    recorded = {output for line in lines(out) for output in line["outputs"]}
    assert (out / "medhisteq-work/lock").exists()
    assert set(images(out)) < set(images(released / "destinations" / KINDS[name]))
    assert bool(recorded) == bool(set(images(out)) - recorded) == (name in WITH_RECORDS)
    assert (out / MANIFEST).read_bytes()[-1:].strip() != b"" or "torn" not in name


@pytest.mark.parametrize("moved", [False, True], ids=["in place", "moved"])
@pytest.mark.parametrize("name", KINDS)
def test_the_same_command_finishes_the_run(name, moved, left):
    job = left(name, moved)
    before = state(job.source)
    assert_whole(job, job.run())
    again = job.run()
    assert [volume.unchanged for volume in again.done] == [True] * VOLUMES
    assert state(job.source) == before


@pytest.mark.parametrize("name", WITH_RECORDS)
def test_finished_jobs_are_not_done_again(name, left):
    job = left(name)
    finished = {output for line in lines(job.out) for output in line["outputs"]}
    before = state(job.out)
    report = job.run()
    assert finished <= {n for volume in report.done if volume.unchanged for n in volume.outputs}
    after = state(job.out)
    assert all(after[output] == before[output] for output in finished)


@pytest.mark.parametrize("moved", [False, True], ids=["in place", "moved"])
@pytest.mark.parametrize("name", WITH_RECORDS)
def test_other_settings_are_refused(name, moved, left):
    job = left(name, moved)
    before = state(job.out)
    with pytest.raises(medhisteq.OutputError):
        job.run(formula="cdf")
    assert state(job.out) == before


@pytest.mark.parametrize("name", DESTINATIONS)
def test_overwrite_replaces_outputs_of_other_settings(name, left, out):
    job = left(name)
    assert job.run(scope="slice", overwrite=True).ok
    medhisteq.equalize_path(job.source, out, scope="slice", workers=1, **DESTINATIONS[name])
    assert digests(job.out) == digests(out) != job.clean


@pytest.mark.parametrize("name", DESTINATIONS)
def test_a_missing_output_is_written_again(name, left):
    job = left(name)
    (job.out / min(job.clean)).unlink()
    assert_whole(job, job.run())


def test_an_output_that_was_cut_short_is_written_again(left):
    job = left("dicom")
    os.truncate(job.out / "a/001.dcm", 100)
    assert_whole(job, job.run())


@pytest.mark.parametrize("name", DESTINATIONS)
def test_an_edited_output_fails_its_job_and_stays(name, left):
    job = left(name)
    edited = job.out / min(job.clean)
    edited.write_bytes(b"someone's work")
    report = job.run()
    assert (len(report.failed), len(report.done)) == (1, VOLUMES - 1)
    assert edited.read_bytes() == b"someone's work"


def test_the_output_of_a_removed_source_is_removed(left):
    job = left("dicom")
    (job.source / "a/003.dcm").unlink()
    assert job.run().ok
    assert set(images(job.out)) == set(job.clean) - {"a/003.dcm"}


@pytest.mark.parametrize("name", DESTINATIONS)
def test_a_new_manifest_says_what_the_old_one_did(name, released, sources, out):
    def facts(folder):
        keys = ("sources", "outputs", "outcome", "settings")
        return sorted([line[key] for key in keys] for line in lines(folder) if "sources" in line)

    medhisteq.equalize_path(sources / "tree", out, workers=1, **DESTINATIONS[name])
    assert facts(out) == facts(released / "destinations" / name)
    assert digests(out) == digests(released / "destinations" / name)

"""Destinations that a release finished, or left behind when it was killed.

A manifest holds hashes of the source's absolute path. As unpacked, each is that of a source and a
destination that were moved. With the hashes made anew, it is that of a run that stayed in place.
"""

import json
import os
from types import SimpleNamespace

import pydicom
import pytest

import medhisteq
from tests.compatibility import runs
from tests.compatibility.archive import rehash, unpack
from tests.compatibility.outputs import MANIFEST, digests, images
from tests.compatibility.releases import assert_same, each, each_release

# Damage is dealt with alike under all settings, so it is tried on the default ones.
each_format = pytest.mark.parametrize("name", ["dicom", "nifti", "png"])


def has_records(name):
    return name != "dicom-staged"


def is_plain(name):
    return name.split("-")[0] in ("dicom", "nifti", "png") and has_records(name)


@pytest.fixture
def left(tmp_path, release, released):
    def prepare(name, moved=False):
        folder = tmp_path.resolve()
        times_kept = unpack(release, folder, "sources/tree/", f"destinations/{name}/")
        if not times_kept:
            pytest.skip("this file system does not keep times to the nanosecond")
        source, out = folder / "sources/tree", folder / "destinations" / name
        if not moved:
            rehash(out / MANIFEST, release.pinned("path_hashes"), source)
        kind, parts = kind_of(release, name), release.table("IN_PARTS").get(name)
        own = runs.with_paths(release.table("DESTINATIONS")[kind], released / "sources", out)

        def run(**options):
            return runs.equalize(source, out, own | options, parts)

        finished = released / "destinations" / kind
        return SimpleNamespace(
            release=release,
            source=source,
            out=out,
            options=own,
            parts=parts,
            run=run,
            finished=finished,
            clean=digests(finished),
            volumes=sum(line["outcome"] == "done" for line in lines(finished)),
        )

    return prepare


def kind_of(release, name):
    """The name of the finished destination with the same options."""
    kills = release.table("KILLS")
    return kills[name][0] if name in kills else name


def lines(out):
    """The manifest's whole lines."""
    return [json.loads(line) for line in (out / MANIFEST).read_text().split("\n")[:-1]]


def state(folder):
    files = images(folder) | {path.name: path for path in folder.glob("*.txt")}
    return {name: (path.read_bytes(), path.stat().st_mtime_ns) for name, path in files.items()}


def assert_whole(job, report):
    assert report.ok
    assert len(report.done) == job.volumes
    assert_same(job.release, job.out, job.finished)
    assert not (job.out / "medhisteq-work").exists()
    series = [
        {pydicom.dcmread(job.out / n).SeriesInstanceUID for n in volume.outputs}
        for volume in report.done
        if volume.outputs[0].endswith(".dcm")
    ]
    assert all(len(uids) == 1 for uids in series)
    assert len(set().union(*series)) == len(series)


@each("KILLS")
def test_the_killed_runs_are_half_finished(release, name, released):
    out = released / "destinations" / name
    recorded = {output for line in lines(out) for output in line["outputs"]}
    assert (out / "medhisteq-work/lock").exists()
    finished = set(images(released / "destinations" / kind_of(release, name)))
    assert recorded < finished
    assert set(images(out)) <= finished
    assert bool(recorded) == bool(set(images(out)) - recorded) == has_records(name)
    assert (out / MANIFEST).read_bytes()[-1:].strip() != b"" or "torn" not in name


def assert_finishes(job):
    """Returns the report of the run that finished it."""
    before = state(job.source)
    report = job.run()
    assert_whole(job, report)
    again = job.run()
    assert [volume.unchanged for volume in again.done] == [True] * job.volumes
    assert state(job.source) == before
    return report


@each("DESTINATIONS", "KILLS")
def test_the_same_command_does_only_what_is_left(name, left):
    job = left(name)
    finished = {output for line in lines(job.out) for output in line["outputs"]}
    before = state(job.out)
    report = assert_finishes(job)
    assert finished <= {n for volume in report.done if volume.unchanged for n in volume.outputs}
    after = state(job.out)
    assert all(after[output] == before[output] for output in finished)


@each("MOVED")
def test_the_same_command_finishes_the_run_after_a_move(name, left):
    assert_finishes(left(name, moved=True))


@pytest.mark.parametrize("moved", [False, True], ids=["in place", "moved"])
@each("DESTINATIONS", "KILLS", only=is_plain)
def test_other_settings_are_refused(name, moved, left):
    job = left(name, moved)
    before = state(job.out)
    with pytest.raises(medhisteq.OutputError):
        job.run(formula="cdf")
    assert state(job.out) == before


@each_release
@each_format
def test_overwrite_replaces_outputs_of_other_settings(name, left, out):
    job = left(name)
    assert job.run(scope="slice", overwrite=True).ok
    runs.equalize(job.source, out, job.options | {"scope": "slice"}, job.parts)
    assert digests(job.out) == digests(out) != job.clean


@each_release
@each_format
def test_a_missing_output_is_written_again(name, left):
    job = left(name)
    (job.out / min(job.clean)).unlink()
    assert_whole(job, job.run())


@each_release
def test_an_output_that_was_cut_short_is_written_again(left):
    job = left("dicom")
    os.truncate(job.out / "a/001.dcm", 100)
    assert_whole(job, job.run())


@each_release
@each_format
def test_an_edited_output_fails_its_job_and_stays(name, left):
    job = left(name)
    edited = job.out / min(job.clean)
    edited.write_bytes(b"someone's work")
    report = job.run()
    assert (len(report.failed), len(report.done)) == (1, job.volumes - 1)
    assert edited.read_bytes() == b"someone's work"


@each_release
def test_the_output_of_a_removed_source_is_removed(left):
    job = left("dicom")
    (job.source / "a/003.dcm").unlink()
    assert job.run().ok
    assert set(images(job.out)) == set(job.clean) - {"a/003.dcm"}


@each("DESTINATIONS")
def test_a_new_manifest_says_what_the_old_one_did(release, name, released, sources, out):
    def facts(folder):
        keys = ("sources", "outputs", "outcome", "settings")
        return sorted([line[key] for key in keys] for line in lines(folder) if "sources" in line)

    options, parts = release.table("DESTINATIONS")[name], release.table("IN_PARTS").get(name)
    runs.run(("tree", options), sources, out, parts)
    assert facts(out) == facts(released / "destinations" / name)
    assert_same(release, out, released / "destinations" / name)


@each("INDEXED")
def test_an_index_is_added_to_a_finished_run(name, left):
    job = left(name)
    job.options["index"].unlink()
    report = job.run()
    assert all(volume.unchanged for volume in report.done)
    assert_whole(job, report)


@each("KILLS", only=lambda name: name.startswith("reversible"))
def test_a_resumed_reversible_run_is_restored_exactly(name, left, out):
    job = left(name)
    assert job.run().ok
    assert medhisteq.restore(job.out, out, lut=job.options["save_lut"], workers=1).ok
    originals = digests(job.source)
    assert digests(out) == {name: originals[name] for name in job.clean}

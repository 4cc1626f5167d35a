"""No history of runs, kills, failures, edits, renames and offline disks loses anything.

After any of them, a run that succeeds leaves what a fresh run would, for every source that it has.
"""

import csv
import errno
import gzip
import os
import shutil
import tempfile
from contextlib import contextmanager, nullcontext, suppress
from functools import partial
from itertools import count
from pathlib import Path
from unittest import mock

import nibabel
import numpy as np
import pydicom
import pytest
from hypothesis import HealthCheck, Phase, settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, initialize, precondition, rule

from medhisteq import OutputError, equalize_path, restore
from medhisteq.batch.workers.local_pool import LocalPool
from tests.builders import nifti, noise, series
from tests.compatibility.outputs import digest, stored

pytestmark = pytest.mark.skipif(not hasattr(os, "fork"), reason="kills a forked process")

FOLDERS = st.sampled_from(["a", "b", "a/c"])
REVERSIBLE = {"keep_levels": True}
OPTIONS = [REVERSIBLE, REVERSIBLE | {"scope": "slice"}, {}, {"format": "nifti"}, {"format": "png"}]
ONE_MASK, OWN_MASKS = {"mask": "one"}, {"mask": "own", "include": "p?"}
ARRAYS = {"format": "npy", "index": True}
OPTIONS += [ONE_MASK, OWN_MASKS, ARRAYS, {"format": "png", "size": 6, "index": True}]
CASES = st.sampled_from(["p1", "p2"])
UNZIPPED = (10**18, 10**18)  # An archive gives all of its files one time.
PICK = st.integers(0, 1000)


def files_in(folder):
    """Each file's bytes. Links are not followed, so every file shows once."""
    return {
        (Path(parent) / name).relative_to(folder).as_posix(): (Path(parent) / name).read_bytes()
        for parent, _, names in os.walk(folder)
        for name in names
        if "medhisteq-" not in parent + name and not (Path(parent) / name).is_symlink()
    }


def values_in(paths):
    """Modality values by other readers, in an order that names play no part in."""
    if paths[0].suffix != ".dcm":
        return [nibabel.load(paths[0]).get_fdata().tolist()]
    slices = sorted(map(pydicom.dcmread, paths), key=lambda dataset: dataset.InstanceNumber)
    return [(d.pixel_array * d.RescaleSlope + d.RescaleIntercept).tolist() for d in slices]


def content_of(path):
    """Without its compression, whose bytes can differ between equal runs."""
    if path.suffix == ".png":
        return digest(stored(path))
    return gzip.decompress(path.read_bytes()) if path.suffix == ".gz" else path.read_bytes()


def rows_in(index):
    if not index.exists():
        return {}
    with index.open(newline="") as file:
        return {row.pop("output"): row for row in csv.DictReader(file)}


class History(RuleBasedStateMachine):
    def __init__(self):
        super().__init__()
        self.home, self.numbers = Path(tempfile.mkdtemp()), count()
        self.source, self.out = self.home / "inputs/source", self.home / "out"
        self.disk, self.luts = self.home / "inputs/disk", self.home / "luts.json"
        for folder in (self.source, self.out, self.disk):
            folder.mkdir(parents=True)
        self.options, self.offline = REVERSIBLE, None
        self.foreign = set()  # the content of files that no run wrote
        self.patients = {}  # by the content of a source or an output
        self.promised = {}  # outputs that were called reversible, and their original values
        self.mask, self.index = self.home / "mask.nii", self.home / "index.csv"
        self.indexed = {}  # the content of each output when the index listed it
        self.cases = {}  # the patient of each folder with an image and its label map
        self.during_jobs = nullcontext
        self.save_the_mask(0)
        self.pool = mock.patch.object(LocalPool, "run", self.in_this_process)
        self.pool.start()

    def in_this_process(self, tasks, progress=None):
        for index, task in enumerate(tasks):
            with self.during_jobs():
                result = task.run(1)
            yield index, result

    def teardown(self):
        try:
            self.check_restores(self.promised)
        finally:
            self.pool.stop()
            shutil.rmtree(self.home)

    def fresh(self):
        return self.home / f"inputs/{next(self.numbers)}"

    def scans(self):
        paths = (
            Path(p) / n for p, _, names in os.walk(self.source, followlinks=True) for n in names
        )
        return sorted(path for path in paths if path.is_file())

    @initialize(options=st.sampled_from(OPTIONS))
    def start(self, options):
        self.options = options
        self.patient_arrives("a", "dicom", 4)
        self.patient_arrives("b", "nifti", 2)
        for case in ("p1", "p2"):
            self.cases[case] = next(self.numbers)
            self.write_case(case, "ct.nii", noise((9, 8, 3), seed=self.cases[case]))
            self.correct_a_label(case)
        self.run(False, None)

    def write_case(self, case, name, voxels, flipped=False):
        affine = np.eye(4) + self.cases[case] * np.eye(4, k=3)
        if flipped:
            affine[0] = [-1, 0, 0, affine[0, 3] + len(voxels) - 1]
        path = nifti(self.source / case / name, voxels, affine)
        os.utime(path, ns=UNZIPPED)
        self.patients[path.read_bytes()] = self.cases[case]

    @rule(case=CASES)
    def correct_a_label(self, case):
        """It is stored flipped, so that a picture of it depends on its image."""
        labels, number = np.zeros((9, 8, 3), np.uint8), next(self.numbers)
        labels[: 2 + number % 3, 2:6] = 1 + number
        self.write_case(case, "ct_mask.nii", labels, flipped=True)

    @rule(case=CASES)
    def edit_an_image(self, case):
        self.write_case(case, "ct.nii", noise((9, 8, 3), seed=next(self.numbers)))

    @rule(overwrite=st.booleans())
    def swap_two_folders(self, overwrite):
        spare = (self.source / "p1").rename(self.fresh())
        (self.source / "p2").rename(self.source / "p1")
        spare.rename(self.source / "p2")
        self.cases = {"p1": self.cases["p2"], "p2": self.cases["p1"]}
        self.run(overwrite, None)

    @rule(version=st.integers(0, 1))
    def save_the_mask(self, version):
        """Stripes along the second axis, in a box that holds every scan."""
        stripes = np.zeros((2, 200, 2), np.uint8)
        stripes[:, version::2] = 1
        affine = np.diag([1000.0, 2, 1000, 1])
        affine[:3, 3] = -500, -200.25, -500
        nifti(self.mask, stripes, affine)
        self.mask_version = version

    @rule(case=CASES, trouble=st.sampled_from(["unreadable image", "mask saved again"]))
    def run_with_passing_trouble(self, case, trouble):
        """The case's outputs are deleted first, so that the run has work to do."""
        image, path_open, version = self.source / case / "ct.nii", Path.open, self.mask_version

        def failing_open(path, *args, **kwargs):
            if path == image:
                raise OSError(errno.EIO, os.strerror(errno.EIO), str(path))
            return path_open(path, *args, **kwargs)

        @contextmanager
        def other_mask():
            self.save_the_mask(1 - version)
            yield
            self.save_the_mask(version)

        shutil.rmtree(self.out / case, ignore_errors=True)
        unreadable = partial(mock.patch.object, Path, "open", failing_open)
        self.during_jobs = other_mask if trouble == "mask saved again" else unreadable
        self.equalize(False, None)
        self.during_jobs = nullcontext
        self.run(False, None)

    @precondition(lambda self: not self.offline)
    @rule(
        folder=FOLDERS, kind=st.sampled_from(["dicom", "beside", "nifti"]), size=st.integers(2, 4)
    )
    def patient_arrives(self, folder, kind, size):
        """Under the last one's names, or beside them. NIfTI files differ only in slope."""
        patient, staged = next(self.numbers), self.fresh()
        if kind == "nifti":
            affine = np.eye(4) + patient * np.eye(4, k=3)
            nifti(staged / "scan.nii", noise((9, 8, size)), affine, scaling=(patient + 1, 0))
        else:
            volume, prefix = noise((size, 8, 9), seed=patient), "0" * (kind == "beside")
            series(staged, volume, prefix=prefix, series=str(patient), PatientID=str(patient))
        self.patients |= dict.fromkeys(files_in(staged).values(), patient)
        shutil.copytree(staged, self.source / folder, dirs_exist_ok=True)

    @precondition(lambda self: self.scans())
    @rule(pick=PICK, action=st.sampled_from(["delete", "rename", "to the disk"]))
    def change_a_source(self, pick, action):
        path = (scans := self.scans())[pick % len(scans)]
        if action == "delete":
            path.unlink()
        elif action == "rename":
            path.rename(path.with_stem(f"r{next(self.numbers)}"))
        elif not self.offline:
            with suppress(FileExistsError):
                (self.source / "linked").symlink_to(self.disk)
            path.rename(self.disk / f"d{next(self.numbers)}{path.suffix}")

    @rule(old=st.sampled_from("ab"), new=st.sampled_from("abd"), link=st.booleans())
    def rename_a_folder(self, old, new, link):
        if (self.source / old).exists() and not (self.source / new).exists():
            (self.source / old).rename(self.source / new)
            if link and (self.out / old).exists() and not os.path.lexists(self.out / new):
                (self.out / new).symlink_to(old)

    @rule(mount_point=st.booleans())
    def switch_the_disk(self, mount_point):
        if self.offline:
            self.offline.replace(self.disk)
            self.offline = None
        else:
            self.offline = self.disk.rename(self.fresh())
            if mount_point:
                self.disk.mkdir()

    @rule(what=st.sampled_from(["move the source", "copy the source", "copy the destination"]))
    def relocate(self, what):
        copy = {"symlinks": True, "copy_function": shutil.copyfile}
        if what == "move the source":
            self.source = self.source.rename(self.fresh())
        elif what == "copy the source":
            self.source = shutil.copytree(self.source, self.fresh(), **copy)
        else:
            self.out = shutil.copytree(self.out, self.home / f"out{next(self.numbers)}", **copy)

    @rule(pick=PICK)
    def leave_a_foreign_file(self, pick):
        names = [*files_in(self.out), "medhisteq-work/20240131/notes", "a/003.dcm", "notes"]
        path, content = self.out / names[pick % len(names)], b"mine %d" % next(self.numbers)
        with suppress(FileExistsError):  # below a broken link
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_bytes(content)
            self.foreign.add(content)

    @rule(options=st.sampled_from(OPTIONS), overwrite=st.booleans())
    def run_with_other_settings(self, options, overwrite):
        previous, self.options = self.options, options
        if not self.run(overwrite, None):
            self.options = previous

    @rule(kill_at=st.integers(0, 12))
    def run_and_be_killed(self, kill_at):
        self.run(False, kill_at)

    @rule()
    def run_again(self):
        self.run(False, None)

    @rule(kill_at=st.none() | st.integers(0, 12))
    def run_with_overwrite(self, kill_at):
        self.run(True, kill_at)

    def run(self, overwrite, kill_at):
        notes = self.out / "medhisteq-work/20240131/notes"
        inputs, before = (files_in(self.home / "inputs"), notes.exists()), files_in(self.out)
        report = self.equalize(overwrite, kill_at)
        after = files_in(self.out)
        assert (files_in(self.home / "inputs"), notes.exists()) == inputs
        present = {self.patients[path.read_bytes()] for path in self.scans()}
        away = {self.patients[c] for c in files_in(self.offline).values()} if self.offline else ()
        told = (
            {(self.out / n).resolve() for n in (*report.removed, *report.replaced)}
            if report
            else {}
        )
        for outcome in report.done if report else ():
            patient = self.patients[(self.source / outcome.sources[0]).read_bytes()]
            self.patients |= {(self.out / n).read_bytes(): patient for n in outcome.outputs}
        for name, content in before.items():
            if after.get(name) == content:
                continue
            assert kill_at is not None or (self.out / name).resolve() in told, name
            if name not in after or not overwrite:
                assert content not in self.foreign, name
            if content in self.patients and (name not in after or not overwrite):
                patient = self.patients[content]
                assert patient in present, name
                assert self.patients.get(after.get(name), patient) == patient, name
                assert name in after or "linked" not in name or patient not in away, name
        if report and self.options.get("keep_levels"):
            self.check_restores(self.promise(report))
        if report and report.ok:
            self.check_equals_a_fresh_run(report)
        if report and report.done and "index" in self.options:
            self.check_the_index_keeps_its_rows(report)
        return report

    def check_equals_a_fresh_run(self, report):
        """Outputs are compared by their sources, since a converted scan keeps its first name."""

        def results(report, out, index):
            rows = rows_in(index) if "index" in self.options else {}
            return {
                outcome.sources: [(content_of(out / n), rows.get(n)) for n in outcome.outputs]
                for outcome in report.done
            }

        out = self.home / f"fresh{next(self.numbers)}"
        index, luts = out.with_suffix(".csv"), out.with_suffix(".json")
        fresh = equalize_path(self.source, out, **self.arguments(index, luts))
        assert fresh.ok
        own, expected = results(report, self.out, self.index), results(fresh, out, index)
        assert own.keys() == expected.keys()
        assert [sources for sources in own if own[sources] != expected[sources]] == []

    def check_the_index_keeps_its_rows(self, report):
        rows, files = rows_in(self.index), files_in(self.out)
        assert all((self.out / name).exists() for name in rows)
        if not any("no row" in warning for warning in report.warnings):
            assert {n for n, content in self.indexed.items() if files.get(n) == content} <= {*rows}
        self.indexed = {name: files[name] for name in rows.keys() & files.keys()}

    def arguments(self, index, luts):
        options = self.options | {"quiet": True}
        if "mask" in options:
            options["mask"] = self.mask if options["mask"] == "one" else self.source
        if "index" in options:
            options["index"] = index
        return options | ({"save_lut": luts} if options.get("keep_levels") else {})

    def equalize(self, overwrite, kill_at):
        options = self.arguments(self.index, self.luts) | {"overwrite": overwrite}
        if kill_at is None:
            try:
                return equalize_path(self.source, self.out, **options)
            except OutputError as error:
                assert "overwrite=True" in str(error)
                return None
        if child := os.fork():
            os.waitpid(child, 0)
            return None
        steps = count()

        def dying(call):
            return lambda *a, **k: os._exit(9) if next(steps) == kill_at else call(*a, **k)

        try:
            os.replace, os.unlink = dying(os.replace), dying(os.unlink)
            equalize_path(self.source, self.out, **options)
        finally:
            os._exit(0)

    def promise(self, report):
        promises = {
            tuple(
                (Path(name).suffix, (self.out / name).read_bytes()) for name in outcome.outputs
            ): (values_in([self.source / name for name in outcome.sources]))
            for outcome in report.done
            if not outcome.label_map
            if not any("restore" in warning for warning in outcome.warnings)
        }
        self.promised |= promises
        return promises

    def check_restores(self, promises):
        for files, original in promises.items():
            folder = self.home / f"restoring{next(self.numbers)}"
            (folder / "in").mkdir(parents=True)
            for number, (ending, content) in enumerate(files):
                (folder / f"in/{number}{ending}").write_bytes(content)
            report = restore(folder / "in", folder / "out", lut=self.luts)
            assert report.ok, report.failed
            assert values_in([folder / "out" / n for n in report.done[0].outputs]) == original


@pytest.mark.parametrize(
    ("options", "steps"),
    [
        ({}, [("swap_two_folders", False), ("run_with_overwrite", None)]),
        (ARRAYS, [("run_with_passing_trouble", "p1", "unreadable image")]),
        (ONE_MASK, [("run_with_passing_trouble", "p1", "mask saved again")]),
        (ARRAYS, [("correct_a_label", "p1")]),
        (OWN_MASKS, [("correct_a_label", "p1")]),
        (ARRAYS, [("edit_an_image", "p1")]),
        (ARRAYS, [("change_a_source", 4, "delete")]),
    ],
    ids=["swap", "failure", "one mask", "label", "own mask", "image", "index"],
)
def test_a_short_history_ends_in_a_run_that_succeeds(options, steps):
    history = History()
    try:
        history.start(options)
        for name, *arguments in steps:
            getattr(history, name)(*arguments)
        report = history.run(False, None)
        assert report.ok, report.failed
        assert not any("no row" in warning for warning in report.warnings)
    finally:
        history.teardown()


TestHistory = History.TestCase
TestHistory.settings = settings(
    max_examples=int(os.environ.get("MEDHISTEQ_HISTORIES", "30")),
    stateful_step_count=25,
    deadline=None,
    derandomize=True,
    database=None,
    phases=[Phase.generate],  # shrinking a history takes many minutes
    suppress_health_check=list(HealthCheck),
)

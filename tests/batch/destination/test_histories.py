"""Random histories of runs, kills, renames, copies, links and offline disks lose nothing."""

import os
import shutil
import tempfile
from contextlib import suppress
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

pytestmark = pytest.mark.skipif(not hasattr(os, "fork"), reason="kills a forked process")

FOLDERS = st.sampled_from(["a", "b", "a/c"])
REVERSIBLE = {"keep_levels": True}
OPTIONS = [REVERSIBLE, REVERSIBLE | {"scope": "slice"}, {}, {"format": "nifti"}, {"format": "png"}]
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


def in_this_process(pool, tasks, progress=None):
    return ((index, task.run(1)) for index, task in enumerate(tasks))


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
        self.pool = mock.patch.object(LocalPool, "run", in_this_process)
        self.pool.start()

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
        return report

    def equalize(self, overwrite, kill_at):
        options = self.options | {"overwrite": overwrite, "quiet": True}
        options |= {"save_lut": self.luts} if options.get("keep_levels") else {}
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

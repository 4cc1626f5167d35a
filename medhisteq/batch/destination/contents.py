"""What a destination holds, and whose it is. Only this decides what may be replaced or removed."""

import os
from collections.abc import Collection, Iterable, Iterator
from dataclasses import replace
from pathlib import Path

from medhisteq.batch.destination.manifest import Manifest
from medhisteq.batch.destination.record import Record, WrittenFile
from medhisteq.batch.jobs.result import JobResult
from medhisteq.batch.outcome import FAILED, Outcome, with_warnings
from medhisteq.batch.planning.dependencies import Snapshot, Status, is_untouched, status_hash
from medhisteq.batch.planning.hashes import short_hash
from medhisteq.batch.planning.plan import Job
from medhisteq.core.errors import MedHistEqWarning, OutputError
from medhisteq.core.paths import resolved
from medhisteq.formats.atomic import check_regular, exists_error
from medhisteq.inputs.walk import Identities, Identity, Stamp, identity


class Destination:
    def __init__(
        self,
        folder: Path,
        manifest: Manifest,
        protected: Identities,
        source: str,
        settings: str,
        overwrite: bool,
    ) -> None:
        """`source` and `settings` are hashes that identify this run's."""
        self.folder, self.manifest, self._protected = folder, manifest, protected
        self._source, self._settings, self._overwrite = source, settings, overwrite
        self._records = manifest.records
        self._owners = {name: job for job, record in self._records.items() for name in record.files}
        self._claims: dict[Identity, str] = {}  # this run's outputs, and the job of each
        self._seen: set[str] = set()

    def check_same_settings(self, jobs: list[Job]) -> None:
        """Refuse a run that would replace outputs of other settings. Others may lie beside it.

        Earlier releases kept a destination to one set of settings, and their outputs still do.
        """
        keys = {job.key for job in jobs} | {k for k, r in self._records.items() if r.is_outdated}
        planned = {name for job in jobs for volume in job.volumes for name in volume.outputs}
        other = [n for n in self._with_other_settings() if n in planned or self._owners[n] in keys]
        if other and not self._overwrite:
            raise OutputError(
                f"{self.folder}: holds outputs of other settings, such as {other[0]}; "
                "choose another destination, or add --overwrite to replace them"
            )

    def leftover_warnings(
        self, jobs: list[Job], left_out: Collection[str], due: Collection[str]
    ) -> Iterator[MedHistEqWarning]:
        """About the earlier outputs that remain. A dry run has not done the jobs that are `due`."""
        planned = {n for job in jobs if job.key in due for v in job.volumes for n in v.outputs}

        def remaining(names: Iterable[str]) -> list[str]:
            return sorted(n for n in names if n not in planned and self._owners[n] not in due)

        outdated = [record for record in self._records.values() if record.is_outdated]
        if names := remaining(self._files_of(outdated)):
            yield _outdated_warning(names, [self._records[self._owners[name]] for name in names])
        if other := remaining(self._with_other_settings()):
            yield MedHistEqWarning(
                "outputs-of-other-settings",
                f"{len(other)} outputs of other settings remain, such as {other[0]}",
            )
        keys = {job.key for job in jobs}.union(left_out)
        gone = (r for k, r in self._records.items() if r.source == self._source and k not in keys)
        if orphans := remaining({*self._files_of(gone)}.difference(other)):
            yield MedHistEqWarning(
                "outputs-without-source",
                f"{len(orphans)} outputs remain whose scan is no longer in the source, such as "
                f"{orphans[0]}; delete them if they are not wanted",
            )

    def _files_of(self, records: Iterable[Record]) -> list[str]:
        return [n for record in records for n in record.files if (self.folder / n).is_file()]

    def _with_other_settings(self) -> list[str]:
        """The outputs here that other settings made. A copy depends on none."""
        return sorted(
            name
            for record in self._records.values()
            for name, file in record.files.items()
            if file.settings != self._settings and not record.outcomes[0].copied
            if (self.folder / name).is_file()
        )

    def is_outdated(self, job: Job) -> bool:
        return job.key in self._records and self._records[job.key].is_outdated

    def is_done(self, job: Job) -> bool:
        """Whether an earlier run did all of the job, and nothing that it depends on has changed."""
        if not (record := self._records.get(job.key)):
            return False
        job = job.following(record.has_label_map)
        if record.fingerprint != job.fingerprint(self._settings):
            return False
        if any(o.outcome == FAILED or {*o.outputs} - record.files.keys() for o in record.outcomes):
            return False
        if self._overwrite and record.is_outdated:
            return False
        if not is_untouched(job.dependencies, record.inputs.statuses):
            inputs = Snapshot.of(job.dependencies)
            if inputs.contents != record.inputs.contents:
                return False
            record.inputs = inputs
        paths = {name: self.folder / name for name in record.files}
        if not is_untouched(paths.values(), record.output_statuses):
            if not all(file.is_at(paths[name]) for name, file in record.files.items()):
                return False
            self._note_statuses(record)
        return True

    def keep(self, job: Job) -> list[Outcome]:
        """Take over the outcomes of a job that is done."""
        record = self._records[job.key]
        record.source = self._source
        self.claim(job, record.files)
        return record.outcomes

    def _note_statuses(self, record: Record) -> None:
        statuses = {name: Status.of(self.folder / name) for name in record.files}
        record.output_statuses = status_hash(statuses.values())
        for name, status in statuses.items():
            if status:
                record.files[name] = record.files[name]._replace(stamp=status.stamp)

    def claim(self, job: Job, names: Collection[str]) -> None:
        """Keep the run's other jobs from replacing or removing these files, under any name."""
        self._seen.add(job.key)
        self._claims |= {own: job.key for name in names if (own := identity(self.folder / name))}

    def check_usable(self, job: Job, name: str) -> None:
        """Raise if no option lets the job write under a name that exists."""
        path = self.folder / name
        own = identity(path)
        if own in self._protected:
            raise OutputError(
                f"{path}: is a source, which is never changed; choose another destination"
            )
        check_regular(path)
        if own and self._claims.get(own, job.key) != job.key:
            raise OutputError(
                f"{path}: another volume is written to this name; rename one of the sources"
            )

    def earlier_outputs(self, job: Job) -> dict[Identity | None, WrittenFile]:
        """By identity, since a link or a change of case gives one file a second name."""
        files = self._records[job.key].files if job.key in self._records else {}
        return {own: file for name, file in files.items() if (own := identity(self.folder / name))}

    def check_replaceable(self, job: Job, name: str, earlier: WrittenFile | None) -> None:
        """Raise unless the job wrote the file for the same scan, or the user allows it."""
        path = self.folder / name
        if self._overwrite or (earlier and earlier.is_at(path)):
            return
        if self.holds_another_scan(job, name):
            raise OutputError(
                f"{path}: was made from another scan, or from another version of this one; "
                "choose another destination, or add --overwrite to replace it"
            )
        if earlier:
            raise OutputError(
                f"{path}: has changed since it was written; add --overwrite to replace it"
            )
        raise exists_error(path)

    def holds_another_scan(self, job: Job, name: str) -> bool:
        owner = self._owners.get(name, job.key)
        return owner != job.key and any(self._records[owner].instances.values())

    def with_stale_outputs(self, outcome: Outcome, job: Job, outputs: Collection[str]) -> Outcome:
        """Add the earlier outputs that the job no longer has: as removed, or as a warning."""
        removable: list[str] = []
        edited: list[MedHistEqWarning] = []
        record = self._records.get(job.key)
        unwanted = {n: f for n, f in record.files.items() if n not in outputs} if record else {}
        spellings = {_spelling(self.folder / name) for name in outputs if unwanted}
        for name, file in unwanted.items():
            path = self.folder / name
            own = identity(path)
            # Without inodes, only the spelling tells that two names may be one file.
            is_output = own in self._claims or (
                isinstance(own, str) and _spelling(path) in spellings
            )
            if own is None or is_output or own in self._protected:
                continue
            # A copied destination of the first release has only sizes to go by.
            plausible = file.checksum is None and path.stat().st_size == file.stamp.size
            if file.is_at(path) or (self._overwrite and plausible and path.is_file()):
                removable.append(name)
            else:
                text = f"its earlier output {name} is stale, but may have been edited and stays"
                edited.append(MedHistEqWarning("stale-output-kept", text))
        return with_warnings(replace(outcome, removed=tuple(removable)), edited)

    def record(self, job: Job, outcomes: list[Outcome], done: JobResult) -> None:
        """After a failure, the job's earlier outputs stay on record, with what they came from."""
        job = job.following(any(outcome.label_map for outcome in outcomes))
        record = Record(self._source, job.fingerprint(self._settings), outcomes, inputs=done.inputs)
        earlier, record.voxel_grid = self._records.get(job.key), done.voxel_grid
        failed = any(outcome.outcome == FAILED for outcome in outcomes)
        if earlier and earlier.files and failed:
            record = replace(earlier, outcomes=outcomes)
            self.claim(job, record.files)
        for volume, outcome in zip(job.volumes, outcomes, strict=True):
            if outcome.outcome != FAILED:
                record.instances |= {name: done.instances[name] for name in volume.sources}
                record.names |= volume.names
            for name in outcome.outputs:
                if stamp := Stamp.of(self.folder / name):
                    record.files[name] = WrittenFile(stamp, self._settings, done.checksums[name])
                if self._owners.get(name, job.key) != job.key:
                    self._records[self._owners[name]].files.pop(name, None)
                self._owners[name] = job.key
        if not failed:
            self._note_statuses(record)
        self._seen.add(job.key)
        self.manifest.add(job.key, record)

    def close(self, without_volume: list[Outcome]) -> None:
        """Record the files that held no volume, and forget what is gone from both sides."""
        for job, record in list(self._records.items()):
            if job in self._seen:
                continue
            files = {n: f for n, f in record.files.items() if os.path.lexists(self.folder / n)}
            had_outputs = any(outcome.outputs for outcome in record.outcomes)
            if not files and (record.source == self._source or had_outputs):
                del self._records[job]
            else:
                self._records[job] = replace(record, files=files)
        for outcome in without_volume:
            key = short_hash(self._source, outcome.sources)
            self._records[key] = Record(self._source, "", [outcome])


def _outdated_warning(names: list[str], records: list[Record]) -> MedHistEqWarning:
    releases = " and ".join(sorted({record.release for record in records}))
    settings = [record.outcomes[0].settings for record in records]
    automatic = [name for name in ("mask", "crop") if any(s.get(name) == "auto" for s in settings)]
    unlike = f", and their automatic {' and '.join(automatic)} may differ from new outputs'"
    return MedHistEqWarning(
        "outputs-of-earlier-release",
        f"{len(names)} outputs of medhisteq {releases} stay as they are, such as {names[0]}"
        f"{unlike if automatic else ''}; --overwrite makes them again, with the corrections since",
    )


def _spelling(path: Path) -> str:
    return str(resolved(path)).casefold()

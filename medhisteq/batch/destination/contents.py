"""What a destination holds, and whose it is. Only this decides what may be replaced or removed."""

import os
from collections.abc import Collection, Iterator
from dataclasses import replace
from pathlib import Path

from medhisteq.batch.destination.manifest import Manifest
from medhisteq.batch.destination.matching import missing_sources, was_swapped
from medhisteq.batch.destination.record import Record, WrittenFile
from medhisteq.batch.outcome import FAILED, Outcome, with_warnings
from medhisteq.batch.planning.hashes import checksum, short_hash
from medhisteq.batch.planning.instances import instances_of
from medhisteq.batch.planning.plan import Job
from medhisteq.core.errors import InputError, MedHistEqWarning, OutputError
from medhisteq.core.paths import resolved
from medhisteq.core.version import FIRST_RELEASE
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
        self._older: list[str] = []  # finished outputs of the first release

    def check_same_settings(self) -> None:
        if (other := self._with_other_settings()) and not self._overwrite:
            raise OutputError(
                f"{self.folder}: holds outputs of other settings, such as {other[0]}; "
                "choose another destination, or add --overwrite to replace them"
            )

    def leftover_warnings(
        self, jobs: list[Job], left_out: Collection[str], dry_run: bool
    ) -> Iterator[MedHistEqWarning]:
        """About the earlier outputs that remain after these jobs, but for records `left_out`."""
        other = [] if dry_run else self._with_other_settings()
        if self._older:
            yield MedHistEqWarning(
                "outputs-of-earlier-release",
                f"{len(self._older)} outputs of medhisteq {FIRST_RELEASE} stay as they are, such "
                f"as {min(self._older)}; --overwrite makes them again, with the corrections since",
            )
        if other:
            yield MedHistEqWarning(
                "outputs-of-other-settings",
                f"{len(other)} outputs of other settings remain, such as {other[0]}",
            )
        planned = [name for job in jobs if dry_run for v in job.volumes for name in v.outputs]
        if orphans := sorted({*self._without_source(jobs, left_out)} - {*other, *planned}):
            yield MedHistEqWarning(
                "outputs-without-source",
                f"{len(orphans)} outputs remain whose scan is no longer in the source, such as "
                f"{orphans[0]}; delete them if they are not wanted",
            )

    def _with_other_settings(self) -> list[str]:
        """The outputs here that other settings made."""
        return sorted(
            name
            for record in self._records.values()
            for name, file in record.files.items()
            if file.settings != self._settings and (self.folder / name).is_file()
        )

    def _without_source(self, jobs: list[Job], left_out: Collection[str]) -> list[str]:
        """The outputs here whose scan this source once held."""
        keys = {job.key for job in jobs}.union(left_out)
        return sorted(
            name
            for key, record in self._records.items()
            if record.source == self._source and key not in keys
            for name in record.files
            if (self.folder / name).is_file()
        )

    def is_from_first_release(self, job: Job) -> bool:
        record = self._records.get(job.key)
        return bool(record and record.files and not record.identifies_scan)

    def finished(self, job: Job) -> list[Outcome] | None:
        """An earlier run's outcomes, if it did all of this job and nothing has changed since."""
        record = self._records.get(job.key)
        if not record:
            return None
        is_older = record.fingerprint != job.fingerprint(self._settings)
        if is_older and (
            self._overwrite or record.fingerprint != job.first_release_fingerprint(self._settings)
        ):
            return None
        if any(o.outcome == FAILED for o in record.outcomes) or was_swapped(job, record):
            return None
        if not {name for o in record.outcomes for name in o.outputs} <= record.files.keys():
            return None
        files = {}
        for name, file in record.files.items():
            path = self.folder / name
            if (stamp := Stamp.of(path)) is None or (stamp != file.stamp and not file.is_at(path)):
                return None
            known = checksum(path) if file.checksum is None else file.checksum
            files[name] = WrittenFile(stamp, file.settings, known)
        instances = record.instances if record.identifies_scan else instances_of(job)
        record.source, record.files, record.instances = self._source, files, instances
        self.claim(job, files)
        self._older += files if is_older else ()
        return record.outcomes

    def check_whole(self, job: Job, root: Path, unreadable: Collection[Path]) -> None:
        """Refuse to do a series again without images that its outputs were made from."""
        record = self._records.get(job.key)
        missing = missing_sources(job, record, root) if record and record.files else []
        paths = sorted({p for name in missing for p in (root / name, *(root / name).parents)})
        blocker = next((path for path in paths if path in unreadable or _is_empty(path)), None)
        if record and (blocker or (missing and not self._overwrite)):
            self.claim(job, record.files)
            remedy = "add --overwrite to go on without them"
            if blocker:
                remedy = f"bring back {blocker}, or delete it and {remedy}"
            raise InputError(
                f"{len(missing):,} of its images are out of reach or were replaced by others, such "
                f"as {missing[0]}, so its outputs stay as they are; {remedy}"
            )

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
        return owner != job.key and self._records[owner].identifies_scan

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
            # A copied destination of release 0.1.0 has only sizes to go by.
            plausible = file.checksum is None and path.stat().st_size == file.stamp.size
            if file.is_at(path) or (self._overwrite and plausible and path.is_file()):
                removable.append(name)
            else:
                text = f"its earlier output {name} is stale, but may have been edited and stays"
                edited.append(MedHistEqWarning("stale-output-kept", text))
        return with_warnings(replace(outcome, removed=tuple(removable)), edited)

    def record(
        self,
        job: Job,
        outcomes: list[Outcome],
        checksums: dict[str, int],
        instances: dict[str, str],
    ) -> None:
        """After a failure, the job's earlier outputs stay on record, with what they came from."""
        record = Record(self._source, job.fingerprint(self._settings), outcomes)
        earlier = self._records.get(job.key)
        if earlier and earlier.files and any(outcome.outcome == FAILED for outcome in outcomes):
            record.files, record.names = dict(earlier.files), dict(earlier.names)
            record.instances = dict(earlier.instances)
        for volume, outcome in zip(job.volumes, outcomes, strict=True):
            if outcome.outcome != FAILED:
                record.instances |= {name: instances[name] for name in volume.sources}
                record.names |= zip(volume.name_keys, volume.outputs, strict=False)
            for name in outcome.outputs:
                if stamp := Stamp.of(self.folder / name):
                    record.files[name] = WrittenFile(stamp, self._settings, checksums[name])
                if self._owners.get(name, job.key) != job.key:
                    self._records[self._owners[name]].files.pop(name, None)
                self._owners[name] = job.key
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


def _is_empty(path: Path) -> bool:
    """As a mount point is while its disk is offline. File managers leave their own files there."""
    if not (os.access(path, os.R_OK) and path.is_dir()):
        return False
    names = (entry.name.lower() for entry in path.iterdir())
    return all(name.startswith(".") or name in ("thumbs.db", "desktop.ini") for name in names)


def _spelling(path: Path) -> str:
    return str(resolved(path)).casefold()

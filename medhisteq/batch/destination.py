"""Move finished outputs into place without losing anything, and know what is there already."""

import errno
import shutil
from dataclasses import replace
from pathlib import Path

from medhisteq.batch.manifest import Manifest, Record
from medhisteq.batch.outcome import DONE, Outcome
from medhisteq.batch.plan import Job, short_hash
from medhisteq.batch.walk import Identities, Stamp, identity
from medhisteq.core.errors import OutputError
from medhisteq.core.version import VERSION
from medhisteq.formats.atomic import exists_error

_CHUNK = 1 << 20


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
        self._folder, self._manifest, self._protected = folder, manifest, protected
        self._source, self._settings, self._overwrite = source, settings, overwrite
        self._owners = {
            name: job
            for job, record in manifest.records.items()
            if record.source == source
            for name in record.files
        }
        self._claims: dict[str, str] = {}
        self._seen: set[str] = set()

    def with_other_settings(self) -> list[str]:
        """The outputs here that other settings made."""
        return sorted(
            name
            for record in self._manifest.records.values()
            for name, (stamp, settings) in record.files.items()
            if settings != self._settings and Stamp.of(self._folder / name) == stamp
        )

    def finished(self, job: Job) -> list[Outcome] | None:
        """An earlier run's outcomes, if it did all of this job and nothing has changed since."""
        record = self._manifest.records.get(job.key)
        if not record or record.fingerprint != self._fingerprint(job):
            return None
        if any(outcome.outcome != DONE for outcome in record.outcomes):
            return None
        if any(Stamp.of(self._folder / name) != stamp for name, (stamp, _) in record.files.items()):
            return None
        self._seen.add(job.key)
        self._claims |= dict.fromkeys(record.files, job.key)
        return record.outcomes

    def place(self, job: Job, staged: dict[str, str]) -> None:
        """Move all of a job's files, or raise before moving any if one may not be replaced."""
        moves = {n: Path(p) for n, p in staged.items() if self._needs_move(job, n, Path(p))}
        self._claims |= dict.fromkeys(staged, job.key)
        for parent in {(self._folder / name).parent for name in moves}:
            parent.mkdir(parents=True, exist_ok=True)
        for name, path in moves.items():
            _move(path, self._folder / name)

    def record(self, job: Job, outcomes: list[Outcome]) -> None:
        """Outputs that the job wrote before and no longer has go, unless it failed this time."""
        files = {
            name: (stamp, self._settings)
            for outcome in outcomes
            for name in outcome.outputs
            if (stamp := Stamp.of(self._folder / name))
        }
        earlier = self._manifest.records.get(job.key)
        for name, (stamp, settings) in earlier.files.items() if earlier else ():
            path = self._folder / name
            if name in files or name in self._claims or Stamp.of(path) != stamp:
                continue
            if all(o.outcome == DONE for o in outcomes) and identity(path) not in self._protected:
                path.unlink()
            else:
                files[name] = stamp, settings
        self._seen.add(job.key)
        self._manifest.add(job.key, Record(self._source, self._fingerprint(job), outcomes, files))

    def close(self, loose: list[Outcome]) -> None:
        """Record the files that held no volume, and forget what is gone from both sides."""
        records = self._manifest.records
        for job, record in list(records.items()):
            if record.source == self._source and job not in self._seen:
                files = {
                    n: v for n, v in record.files.items() if Stamp.of(self._folder / n) == v[0]
                }
                records[job] = replace(
                    record, files=files, fingerprint=record.fingerprint * (files == record.files)
                )
                if not files:
                    del records[job]
        for outcome in loose:
            records[short_hash(self._source, outcome.sources)] = Record(self._source, "", [outcome])
        self._manifest.rewrite()

    def _fingerprint(self, job: Job) -> str:
        names = [(item.sources, item.outputs) for item in job.items]
        return short_hash(VERSION, self._settings, names, list(job.stamps.values()))

    def _needs_move(self, job: Job, name: str, staged: Path) -> bool:
        path = self._folder / name
        if self._claims.get(name, job.key) != job.key:
            raise OutputError(
                f"{path}: another volume is written to this name; rename one of the sources"
            )
        stamp = Stamp.of(path)
        if stamp is None and not path.is_symlink():
            return True
        if identity(path) in self._protected or path.is_dir():
            what = "a folder" if path.is_dir() else "a source, which is never changed"
            raise OutputError(f"{path}: is {what}; choose another destination")
        owner = self._manifest.records.get(self._owners.get(name, ""))
        recorded = owner.files.get(name, (None,))[0] if owner else None
        if stamp and _is_start_of(path, staged):
            if stamp.size == staged.stat().st_size:
                return False  # as after a run that was killed before it could record this file
            if recorded:
                return True  # ours, but cut short
        if self._overwrite or (recorded and recorded == stamp):
            return True
        raise exists_error(path)


def _is_start_of(existing: Path, staged: Path) -> bool:
    """Whether replacing `existing` loses nothing: it is `staged`, whole or cut short."""
    with existing.open("rb") as old, staged.open("rb") as new:
        while chunk := old.read(_CHUNK):
            if chunk != new.read(len(chunk)):
                return False
    return True


def _move(staged: Path, path: Path) -> None:
    try:
        staged.replace(path)
    except OSError as error:
        if error.errno != errno.EXDEV:
            raise
        # Part of the destination is another file system, which a rename cannot reach.
        partial = path.with_name(f"medhisteq-partial-{path.name[-200:]}")
        try:
            shutil.copyfile(staged, partial)
            partial.replace(path)
        finally:
            partial.unlink(missing_ok=True)

"""`medhisteq-manifest.jsonl`: one line for each volume. See docs/batch.md."""

import json
from collections import defaultdict
from dataclasses import dataclass, field
from pathlib import Path, PurePosixPath
from typing import Any

from medhisteq.batch.outcome import DONE, Outcome
from medhisteq.batch.walk import Stamp
from medhisteq.core.errors import OutputError
from medhisteq.formats.atomic import write_whole

_VERSION = 1


@dataclass
class Record:
    """What is known of one job."""

    source: str  # a hash of the source folder, since several may share a destination
    fingerprint: str  # of everything that its outputs depend on
    outcomes: list[Outcome]
    files: dict[str, tuple[Stamp, str]] = field(default_factory=dict)  # and their settings' hash


class Manifest:
    """Lines are appended as jobs end, so a killed run loses nothing; the end of a run tidies up."""

    def __init__(self, path: Path | None) -> None:
        self._path = path
        self.records: dict[str, Record] = {}
        if path and path.exists():
            try:
                self._load(path.read_bytes())
            except OSError as error:
                raise OutputError(f"{path}: cannot be read: {error.strerror}") from error

    def add(self, job: str, record: Record) -> None:
        self.records[job] = record
        if self._path:
            with self._path.open("ab") as file:
                file.write(b"".join(_lines(job, record)))

    def rewrite(self) -> None:
        if self._path:
            ordered = sorted(
                self.records.items(), key=lambda pair: (pair[1].outcomes[0].sources, pair[0])
            )
            lines = (line for job, record in ordered for line in _lines(job, record))
            write_whole(self._path, b"".join(lines), overwrite=True)

    def _load(self, content: bytes) -> None:
        gathered: dict[str, list[Any]] = defaultdict(list)
        for text in content.splitlines():
            try:
                line = json.loads(text)
                if line["version"] != _VERSION:
                    raise OutputError(
                        f"{self._path}: its version is not known to this release; upgrade medhisteq"
                    )
                job, (index, count) = line["job"], line["part"]
                del gathered[job][index:]  # a torn record may come before its replacement
                gathered[job].append(line)
                if len(gathered[job]) == count:
                    self.records[job] = _record(gathered.pop(job))
            except (ValueError, KeyError, TypeError, AttributeError):
                continue  # torn by a kill or a full disk; its job is simply done again


def _lines(job: str, record: Record) -> list[bytes]:
    lines = []
    for index, outcome in enumerate(record.outcomes):
        line = {
            "version": _VERSION,
            "sources": outcome.sources,
            "outputs": outcome.outputs,
            "settings": outcome.settings,
            "outcome": outcome.outcome,
            "reason": outcome.reason,
            "warnings": outcome.warnings,
            "job": job,
            "part": [index, len(record.outcomes)],
        }
        if index == 0:
            files = {name: [*stamp, settings] for name, (stamp, settings) in record.files.items()}
            line |= {"source": record.source, "fingerprint": record.fingerprint, "files": files}
        lines.append(json.dumps(line).encode() + b"\n")
    return lines


def _record(lines: list[Any]) -> Record:
    outcomes = [
        Outcome(
            tuple(line["sources"]),
            line["outcome"],
            line["reason"],
            tuple(line["outputs"]),
            tuple(line["warnings"]),
            line["settings"],
            unchanged=line["outcome"] == DONE,
        )
        for line in lines
    ]
    first = lines[0]
    files = {
        name: (Stamp(size, modified), settings)
        for name, (size, modified, settings) in first["files"].items()
        # These files may get deleted, so an edited name must not lead out of the destination.
        if not PurePosixPath(name).is_absolute() and ".." not in PurePosixPath(name).parts
    }
    return Record(first["source"], first["fingerprint"], outcomes, files)

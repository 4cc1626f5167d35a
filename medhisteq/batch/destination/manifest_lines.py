"""A record as lines of the manifest, and back. Reading raises `ValueError` on any flaw."""

import json
import os
import re
from pathlib import PureWindowsPath
from typing import Any

from medhisteq.batch.destination.migration import complete
from medhisteq.batch.destination.record import Record, WrittenFile
from medhisteq.batch.outcome import DONE, FAILED, SKIPPED, Outcome
from medhisteq.batch.planning.dependencies import Snapshot
from medhisteq.inputs.walk import Stamp

VERSION = 1


def encode(job: str, record: Record) -> bytes:
    lines = []
    for index, outcome in enumerate(record.outcomes):
        line = {
            "version": VERSION,
            "sources": outcome.sources,
            "outputs": outcome.outputs,
            "settings": outcome.settings,
            "outcome": outcome.outcome,
            "reason": outcome.reason,
            "warnings": outcome.warnings,
            "job": job,
            "part": [index, len(record.outcomes)],
        }
        optional: dict[str, Any] = {
            "warning_codes": outcome.warning_codes if any(outcome.warning_codes) else (),
            "label_map": outcome.label_map,
            "copied": outcome.copied,
            "chosen": outcome.chosen,
            "grid": outcome._grid,
            "removed": outcome.removed,
            "replaced": outcome.replaced,
        }
        if index == 0:
            files = {name: [*file.stamp, file.settings] for name, file in record.files.items()}
            line |= {"source": record.source, "fingerprint": record.fingerprint, "files": files}
            known = {n: f.checksum for n, f in record.files.items() if f.checksum is not None}
            optional |= {"checksums": known, "instances": record.instances, "names": record.names}
            line["release"] = record.release
            optional |= {"contents": record.inputs.contents, "voxel_grid": record.voxel_grid}
            line["statuses"] = [record.inputs.statuses, record.output_statuses]
        lines.append(json.dumps(line | {key: value for key, value in optional.items() if value}))
    return "".join(line + "\n" for line in lines).encode()


def check(line: dict[str, Any]) -> None:
    """A manifest decides what is replaced and removed, so none of it is taken on trust."""
    part = _field(line, "part", list, int)
    if len(part) != 2 or not 0 <= part[0] < part[1]:
        raise ValueError("'part' is not an index and a count")
    for key in ("job", "reason", "outcome", *("source", "fingerprint") * (part[0] == 0)):
        _field(line, key, str)
    if line["outcome"] not in (DONE, SKIPPED, FAILED):
        raise ValueError("'outcome' is not done, skipped or failed")
    if not _field(line, "sources", list, str):
        raise ValueError("'sources' is empty")
    warnings = _field(line, "warnings", list, str)
    line.setdefault("warning_codes", [""] * len(warnings))  # Older releases wrote none.
    if len(_field(line, "warning_codes", list, str)) != len(warnings):
        raise ValueError("'warning_codes' does not have one code for each warning")
    if "grid" in line:
        grid = _field(line, "grid", list, int)
        if len(grid) not in (10, 11, 17) or min(grid) < 0 or 0 in grid[2:4] + grid[6:10]:
            raise ValueError("'grid' is not two boxes and a shape")
        if sorted(grid[11:14]) not in ([], [0, 1, 2]):
            raise ValueError("'grid' does not end in an order of three axes")
    _field(line, "settings", dict, str)
    names, sources = [*_field(line, "outputs", list, str)], line["sources"]
    if part[0] == 0:
        for name, about in _field(line, "files", dict, list).items():
            if list(map(type, about)) != [int, int, str]:
                raise ValueError(f"'files' has no size, time and settings for {name}")
            names.append(name)
        for key, kind in (("checksums", int), ("instances", str), ("names", str)):
            line.setdefault(key, {})
            _field(line, key, dict, kind)
        line |= {"release": "", "contents": "", "voxel_grid": [], "statuses": ["", ""]} | line
        _field(line, "contents", str)
        _field(line, "voxel_grid", list, float)
        if len(_field(line, "statuses", list, str)) != 2:
            raise ValueError("'statuses' is not two hashes")
        if not re.fullmatch(r"(\d{1,9}\.){2}\d{1,9}(\..*)?|", _field(line, "release", str)):
            raise ValueError("'release' is not a version")
        names += line["names"].values()
        sources = [*sources, *line["instances"]]
    # What would lead out on Windows is a plain name elsewhere, and may mirror a source's.
    windows = os.name == "nt" or not any(map(_leaves_on_windows, sources))
    for name in names:
        leaves = {"", ".", ".."}.intersection(name.split("/")) or "\0" in name
        if leaves or (windows and _leaves_on_windows(name)):
            raise ValueError(f"the output {name!r} does not lie inside the destination")


def _leaves_on_windows(name: str) -> bool:
    if ":" not in name and "\\" not in name:
        return False
    path = PureWindowsPath(name)
    return bool(path.anchor) or ".." in path.parts


def _field(line: dict[str, Any], key: str, kind: type, of: type | None = None) -> Any:
    value: Any = line.get(key)
    members = value.values() if isinstance(value, dict) else value
    if type(value) is not kind or (of and not set(map(type, members)) <= {of}):
        raise ValueError(f"'{key}' is missing or of the wrong type")
    return value


def decode(lines: list[dict[str, Any]]) -> Record:
    """From all of a job's lines, which `check` has passed."""
    outcomes = [
        Outcome(
            tuple(line["sources"]),
            line["outcome"],
            line["reason"],
            tuple(line["outputs"]),
            tuple(line["warnings"]),
            line["settings"],
            unchanged=line["outcome"] == DONE,
            label_map=line.get("label_map") is True,
            _grid=tuple(line.get("grid", ())),
            chosen=str(line.get("chosen", "")),
            copied=line.get("copied") is True,
            warning_codes=tuple(line["warning_codes"]),
        )
        for line in lines
    ]
    first = lines[0]
    files = {
        name: WrittenFile(Stamp(size, modified), settings, first["checksums"].get(name))
        for name, (size, modified, settings) in first["files"].items()
    }
    record = Record(first["source"], first["fingerprint"], outcomes, files, first["instances"])
    record.names, record.voxel_grid = first["names"], first["voxel_grid"]
    record.release, record.output_statuses = first["release"], first["statuses"][1]
    record.inputs = Snapshot(first["contents"], first["statuses"][0])
    if not record.release:
        complete(record)
    return record

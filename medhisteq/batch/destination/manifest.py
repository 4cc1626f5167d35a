"""`medhisteq-manifest.jsonl`: one line for each volume. See docs/resuming.md."""

import json
import os
import threading
from collections import defaultdict
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from medhisteq.batch.destination import manifest_lines
from medhisteq.batch.destination.record import Record
from medhisteq.core.errors import OutputError
from medhisteq.formats.atomic import PARTIAL, check_regular, start_sync, sync, write_whole

_BATCH_SECONDS = 0.5
_SYNCS_AT_ONCE = 16  # a journalling file system serves them all with one commit


class Manifest:
    """Lines are appended as jobs end, so a killed run loses little; the end of a run tidies up."""

    def __init__(self, path: Path | None) -> None:
        """With no `path`, the records last only for this run."""
        self._path = path
        self.records: dict[str, Record] = {}
        self._waiting: list[tuple[bytes, list[str]]] = []
        self._failure: OSError | None = None
        if path and path.exists():
            check_regular(path)
            try:
                self._load(path.read_bytes())
            except OSError as error:
                raise OutputError(f"{path}: cannot be read: {error.strerror}") from error

    @contextmanager
    def recording(self, scratch: Path) -> Iterator[None]:
        """While this lasts, a thread syncs what `add` was given, and then appends its lines."""
        if self._path is None:
            yield
            return
        if os.path.lexists(self._path):
            self._rewrite(scratch)  # drops a torn last line, which the next one would be glued to
        else:
            self._path.touch()
        with suppress(OSError):  # left by a killed run of the first release
            self._path.with_name(PARTIAL + self._path.name).unlink()
        ending = threading.Event()
        appender = threading.Thread(target=self._append_batches, args=(ending,))
        appender.start()
        try:
            yield
        finally:
            ending.set()
            appender.join()
        if self._failure:
            raise self._failure
        self._rewrite(scratch)

    def add(self, job: str, record: Record) -> None:
        """The record reaches the file only after its outputs have reached the disk."""
        if self._failure:
            raise self._failure
        self.records[job] = record
        if self._path:
            outputs = [name for outcome in record.outcomes for name in outcome.outputs]
            for name in outputs:
                start_sync(self._path.parent / name)
            self._waiting.append((manifest_lines.encode(job, record), outputs))

    def _append_batches(self, ending: threading.Event) -> None:
        assert self._path is not None
        folder, is_last = self._path.parent, False
        with ThreadPoolExecutor(_SYNCS_AT_ONCE) as threads:
            while not is_last:
                is_last = ending.wait(_BATCH_SECONDS)
                batch = self._waiting[:]
                del self._waiting[: len(batch)]
                names = {Path(name) for _, outputs in batch for name in outputs}
                parents = {name.parent for name in names}
                parents |= {above for parent in parents for above in parent.parents}
                try:
                    list(threads.map(_sync_if_there, (folder / n for n in (*names, *parents))))
                    with self._path.open("ab") as file:
                        file.writelines(lines for lines, _ in batch)
                except OSError as error:
                    self._failure = error
                    return

    def _rewrite(self, scratch: Path) -> None:
        assert self._path is not None
        ordered = sorted(self.records.items(), key=lambda p: (p[1].outcomes[0].sources, p[0]))
        content = b"".join(manifest_lines.encode(job, record) for job, record in ordered)
        # A linked work folder may lie on another disk, from where no rename reaches.
        near = scratch.stat().st_dev == self._path.parent.stat().st_dev
        write_whole(self._path, content, True, scratch if near else None)

    def _load(self, content: bytes) -> None:
        gathered: dict[str, list[Any]] = defaultdict(list)
        for number, line in self._parsed(content):
            try:
                if not isinstance(line, dict) or type(line.get("version")) is not int:
                    raise ValueError("it has no 'version'")
                if line["version"] != manifest_lines.VERSION:
                    raise OutputError(
                        f"{self._path}: its version is not known to this release; upgrade medhisteq"
                    )
                manifest_lines.check(line)
            except ValueError as error:
                raise self._invalid(number, error) from error
            job, (index, count) = line["job"], line["part"]
            del gathered[job][index:]  # a torn record may come before its replacement
            if len(gathered[job]) == index:
                gathered[job].append(line)
            if len(gathered[job]) == count:
                self.records[job] = manifest_lines.decode(gathered.pop(job))

    def _parsed(self, content: bytes) -> Iterator[tuple[int, Any]]:
        lines = content.decode(json.detect_encoding(content.lstrip(b"\0")), "replace").split("\n")
        for number, text in enumerate(lines, 1):
            try:
                yield number, json.loads(text)
            except (ValueError, RecursionError) as error:
                # A kill leaves a line with no end, and a power failure zeros. Its job is redone.
                if text.strip() and number < len(lines) and "\0" not in text:
                    raise self._invalid(number, "it is not JSON") from error

    def _invalid(self, number: int, cause: object) -> OutputError:
        return OutputError(
            f"{self._path}: line {number} was edited or damaged: {cause}. Delete the manifest; "
            "outputs that are still right are recognized by their content"
        )


def _sync_if_there(path: Path) -> None:
    with suppress(FileNotFoundError):  # a pipeline may take outputs away as they appear
        sync(path)

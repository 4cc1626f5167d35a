"""Read the headers of many files on the workers."""

from collections.abc import Callable
from functools import partial
from pathlib import Path

from medhisteq.batch.outcome import Observer
from medhisteq.batch.workers.task import Pool, Progress, Task
from medhisteq.formats.base import named_error
from medhisteq.inputs.discovery import Discovery, Examined, discover, examine
from medhisteq.inputs.walk import Listing

_FILES_PER_TASK = 250
_WORTH_SPREADING = 2000  # files; for fewer, starting the workers takes longer than it saves


def discover_on(
    pool: Pool, listing: Listing, restoring: bool = False, observer: Observer | None = None
) -> Discovery:
    paths, prepared = sorted(listing.files), (observer or Observer()).prepared

    def grew(files: int) -> None:
        prepared("Reading headers", files, len(paths))

    is_spread = pool.is_parallel and len(paths) >= _WORTH_SPREADING
    found = _examine_on(pool, paths, grew) if is_spread else examine(paths, grew)
    prepared("Planning", len(paths), None)
    return discover(listing, found, restoring)


def _examine_on(pool: Pool, paths: list[Path], grew: Callable[[int], None]) -> dict[Path, Examined]:
    """If a worker dies on a chunk, it is halved until the file that is to blame stands alone."""
    chunks = [paths[i : i + _FILES_PER_TASK] for i in range(0, len(paths), _FILES_PER_TASK)]
    found: dict[Path, Examined] = {}
    grew(0)
    while chunks:
        tasks, halves = [Task(partial(_examine, chunk), len(chunk)) for chunk in chunks], []
        for index, result in pool.run(tasks):
            chunk = chunks[index]
            if not isinstance(result, Exception):
                found |= result
            elif middle := len(chunk) // 2:
                halves += [chunk[:middle], chunk[middle:]]
            else:
                found[chunk[0]] = named_error(chunk[0], result)
            grew(len(found))
        chunks = halves
    return {path: found[path] for path in paths}


def _examine(paths: list[Path], progress: Progress) -> dict[Path, Examined]:
    return examine(paths)

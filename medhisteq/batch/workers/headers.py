"""Read the headers of many files on the workers."""

from functools import partial
from pathlib import Path

from medhisteq.batch.workers.task import Pool, Progress, Task
from medhisteq.core.errors import InputError
from medhisteq.inputs.discovery import Discovery, Examined, discover, examine
from medhisteq.inputs.walk import Listing

_FILES_PER_TASK = 250
_WORTH_SPREADING = 2000  # files; for fewer, starting the workers takes longer than it saves


def discover_on(pool: Pool, listing: Listing, restoring: bool = False) -> Discovery:
    paths = sorted(listing.files)
    if not pool.is_parallel or len(paths) < _WORTH_SPREADING:
        return discover(listing, restoring=restoring)
    chunks = [paths[i : i + _FILES_PER_TASK] for i in range(0, len(paths), _FILES_PER_TASK)]
    found: dict[Path, Examined] = {}
    for index, result in pool.run([Task(partial(_examine, chunk), len(chunk)) for chunk in chunks]):
        failed = isinstance(result, Exception)
        found |= dict.fromkeys(chunks[index], InputError(str(result))) if failed else result
    return discover(listing, {path: found[path] for path in paths}, restoring)


def _examine(paths: list[Path], progress: Progress) -> dict[Path, Examined]:
    return examine(paths)

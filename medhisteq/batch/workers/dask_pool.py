"""The same tasks on a Dask cluster whose workers see the same files under the same paths."""

import uuid
from collections.abc import Iterator, Sequence
from typing import Any

from medhisteq.batch.workers.task import Progress, Task
from medhisteq.core.errors import MedHistEqError, SettingsError, import_extra

_CONNECT_SECONDS = 10


class DaskPool:
    is_parallel = True

    def __init__(self, scheduler: Any) -> None:
        self._distributed = distributed = import_extra("distributed", "dask")
        self._is_own = isinstance(scheduler, str)
        self._futures: dict[Any, int] = {}
        if not self._is_own and not isinstance(scheduler, distributed.Client):
            raise SettingsError("scheduler must be an address or a distributed.Client")
        try:
            self._client = (
                distributed.Client(scheduler, timeout=_CONNECT_SECONDS, set_as_default=False)
                if self._is_own
                else scheduler
            )
        except (OSError, ValueError) as error:
            raise MedHistEqError(
                f"{scheduler}: no Dask scheduler answers there ({error})"
            ) from error

    def run(self, tasks: list[Task], progress: Progress | None = None) -> Iterator[tuple[int, Any]]:
        total = sum(task.weight for task in tasks)
        for index, result in self._results(tasks, range(len(tasks))):
            if progress:
                progress(tasks[index].weight / total)
            yield index, result

    def _results(self, tasks: list[Task], indices: Sequence[int]) -> Iterator[tuple[int, Any]]:
        """Dask blames a worker's death on all tasks that it held, so those are run again alone."""
        run, suspects = uuid.uuid4().hex, {}
        self._futures = {
            self._client.submit(
                _Call(tasks[index]), key=f"medhisteq-{run}-{index}", priority=tasks[index].weight
            ): index
            for index in indices
        }
        for future in self._distributed.as_completed(self._futures, loop=self._client.loop):
            index = self._futures.pop(future)
            try:
                result = future.result()
            except self._distributed.KilledWorker as error:
                suspects[index] = error.allowed_failures + 1
                continue
            except (Exception, self._distributed.CancelledError) as error:
                result = MedHistEqError(f"Dask could not run it: {type(error).__name__}: {error}")
            yield index, result
        for index, deaths in suspects.items():
            if len(indices) > 1:
                yield from self._results(tasks, [index])
            else:
                yield index, MedHistEqError(f"its worker died {deaths} times")

    def close(self) -> None:
        if self._is_own:
            self._client.close()
        elif self._futures:
            self._client.cancel(list(self._futures))


class _Call:
    """Hides a task's tuples from Dask, which would search them for futures."""

    def __init__(self, task: Task) -> None:
        self.task = task

    def __call__(self) -> Any:
        return self.task.run(1)  # Dask gives each task one of a worker's threads.

"""The same tasks on a Dask cluster whose workers see the same files under the same paths."""

import uuid
from collections.abc import Iterator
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
        total, run = sum(task.weight for task in tasks), uuid.uuid4().hex
        # One thread each, as Dask gives each task one of a worker's threads.
        self._futures = {
            self._client.submit(
                _Call(task), key=f"medhisteq-{run}-{index}", priority=task.weight
            ): index
            for index, task in enumerate(tasks)
        }
        for future in self._distributed.as_completed(self._futures, loop=self._client.loop):
            index = self._futures.pop(future)
            try:
                result = future.result()
            except (Exception, self._distributed.CancelledError) as error:
                result = MedHistEqError(f"Dask could not run it: {type(error).__name__}: {error}")
            if progress:
                progress(tasks[index].weight / total)
            yield index, result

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
        return self.task.run(1)

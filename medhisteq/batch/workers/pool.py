"""Run tasks on this machine's cores, or on a Dask cluster."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple, Protocol

from medhisteq.core.options.settings import Settings
from medhisteq.core.threads import thread_pool, usable_cores

Progress = Callable[[float], None]  # takes a further share of the work, which is now done


class Task(NamedTuple):
    work: Callable[[Progress], Any]  # picklable
    weight: float

    def run(self, threads: int, progress: Progress = lambda share: None) -> Any:
        with thread_pool(threads):
            return self.work(progress)


class Pool(Protocol):
    @property
    def is_parallel(self) -> bool: ...

    def run(self, tasks: list[Task], progress: Progress | None = None) -> Iterator[tuple[int, Any]]:
        """Each task's index and result as it ends; an exception if it keeps killing its worker."""

    def close(self) -> None: ...


@contextmanager
def open_pool(settings: Settings) -> Iterator[Pool]:
    pool: Pool
    if settings.scheduler is None:
        from medhisteq.batch.workers.local_pool import LocalPool

        pool = LocalPool(settings.workers or usable_cores())
    else:
        from medhisteq.batch.workers.dask_pool import DaskPool

        pool = DaskPool(settings.scheduler)
    try:
        yield pool
    finally:
        pool.close()

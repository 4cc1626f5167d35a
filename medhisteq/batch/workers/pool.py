"""Choose where tasks run."""

from collections.abc import Iterator
from contextlib import closing, contextmanager

from medhisteq.batch.workers.local_pool import LocalPool
from medhisteq.batch.workers.task import Pool
from medhisteq.core.settings import Settings
from medhisteq.core.threads import usable_cores


@contextmanager
def open_pool(settings: Settings) -> Iterator[Pool]:
    pool: Pool
    if settings.scheduler is None:
        pool = LocalPool(settings.workers or usable_cores())
    else:
        from medhisteq.batch.workers.dask_pool import DaskPool

        pool = DaskPool(settings.scheduler)
    with closing(pool):
        yield pool

"""A piece of work, and what any pool that runs it offers."""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple, Protocol

from medhisteq.core.errors import MedHistEqError
from medhisteq.core.threads import thread_pool

Progress = Callable[[float], None]  # Called with each further share of the work that is done.


class Task(NamedTuple):
    work: Callable[[Progress], Any]  # picklable
    weight: float

    def run(self, threads: int, progress: Progress = lambda share: None) -> Any:
        """An error is returned as the result, so that it costs no worker and no other task."""
        try:
            with thread_pool(threads):
                return self.work(progress)
        except MedHistEqError as error:
            return MedHistEqError(str(error))
        except Exception as error:
            return MedHistEqError(f"unexpected {type(error).__name__}: {error}")


class Pool(Protocol):
    @property
    def is_parallel(self) -> bool: ...

    def run(self, tasks: list[Task], progress: Progress | None = None) -> Iterator[tuple[int, Any]]:
        """Each task's index and result as it ends; an exception if it fails or kills its worker."""

    def close(self) -> None: ...

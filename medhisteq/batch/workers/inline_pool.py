"""No workers: the calling process does one task after the other."""

from collections.abc import Iterator
from typing import Any

from medhisteq.batch.workers.task import Progress, Task


class InlinePool:
    is_parallel = False

    def prepare(self, tasks: int) -> None:
        pass

    def run(self, tasks: list[Task], progress: Progress | None = None) -> Iterator[tuple[int, Any]]:
        """The largest go first, as in the other pools."""
        total, left = sum(task.weight for task in tasks), 0.0

        def report(share: float) -> None:
            nonlocal left
            share = min(share, left)
            left -= share
            if progress:
                progress(share * task.weight / total)

        for index, task in sorted(enumerate(tasks), key=lambda pair: -pair[1].weight):
            left = 1.0
            result = task.run(1, report)
            report(left)
            yield index, result

    def close(self) -> None:
        pass

"""Worker processes on this machine.

`ProcessPoolExecutor` would re-import the caller's script or fork its threads, loses every task
when one worker dies, and leaves its workers running after `kill -9`. These workers are plain
child processes that take one task at a time and end when their parent does.
"""

import pickle
import threading
from collections import Counter, deque
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial
from queue import Empty, SimpleQueue
from typing import IO, Any

from medhisteq.batch.workers.processes import Process, can_fork, forked, spawned
from medhisteq.batch.workers.task import Progress, Task
from medhisteq.batch.workers.worker import READY
from medhisteq.core.errors import MedHistEqError

_TRIES = 3
_WAKE_SECONDS = 0.2


class _Worker:
    def __init__(
        self, start: Callable[[IO[bytes]], Process], inbox: "SimpleQueue[tuple[_Worker, str, Any]]"
    ) -> None:
        import tempfile

        self._log = tempfile.TemporaryFile()  # noqa: SIM115 (closed by stop)
        self.process = start(self._log)
        self._listener = threading.Thread(target=self._listen, args=(inbox,), daemon=True)

    def _listen(self, inbox: "SimpleQueue[tuple[_Worker, str, Any]]") -> None:
        try:
            next(line for line in self.process.replies if line.endswith(READY))
            while True:
                kind, value = pickle.load(self.process.replies)
                inbox.put((self, kind, value))
        except Exception:
            inbox.put((self, "died", None))

    def send(self, task: Task, threads: int) -> None:
        if not self._listener.ident:  # no sooner, as a thread would keep others from forking
            self._listener.start()
        with suppress(OSError):  # the listener reports the death
            self.process.tasks.write(pickle.dumps((task, threads)))
            self.process.tasks.flush()

    def stop(self) -> str:
        """Returns how the process ended, once it has been killed."""
        status = self.process.wait()
        if self._listener.ident:
            self._listener.join()
        with suppress(OSError), self.process.tasks, self.process.replies:
            pass
        with self._log:
            self._log.seek(max(self._log.seek(0, 2) - 200, 0))
            last_words = self._log.read().decode(errors="replace").splitlines()[-1:]
        return ", ".join([f"status {status}", *last_words])


class LocalPool:
    def __init__(self, cores: int) -> None:
        self._cores, self.is_parallel = cores, cores > 1
        self._inbox: SimpleQueue[tuple[_Worker, str, Any]] = SimpleQueue()
        self._workers: list[_Worker] = []

    def prepare(self, tasks: int) -> None:
        wanted = min(tasks, self._cores) if tasks > 1 else 0
        while len(self._workers) < wanted and can_fork():
            start = partial(forked, siblings=[worker.process for worker in self._workers])
            self._workers.append(_Worker(start, self._inbox))

    def run(self, tasks: list[Task], progress: Progress | None = None) -> Iterator[tuple[int, Any]]:
        """The largest tasks go first, each on as many threads as its share of the work deserves."""
        report = progress or (lambda share: None)
        if len(tasks) == 1:  # there is no other task for a crash to take along
            yield 0, tasks[0].run(self._cores, report)
            return
        self.prepare(len(tasks))
        total = sum(task.weight for task in tasks)
        threads = [max(1, round(self._cores * task.weight / total)) for task in tasks]
        waiting = deque(sorted(range(len(tasks)), key=lambda index: -tasks[index].weight))
        running: dict[_Worker, int] = {}
        tries: Counter[int] = Counter()
        shown = [0.0] * len(tasks)

        def hand_out() -> None:
            free = self._cores - sum(threads[index] for index in running.values())
            while waiting and free > 0:
                index = waiting.popleft()
                threads[index] = min(threads[index], free) if waiting else free
                worker = self._idle_worker(running)
                worker.send(tasks[index], threads[index])
                running[worker], free = index, free - threads[index]

        while waiting or running:
            hand_out()
            worker, kind, value = self._next_message()
            if kind == "died":
                self._workers.remove(worker)
                worker.process.kill()
                value = worker.stop()
            if worker not in running:
                continue
            index = running[worker]
            share = min(value if kind == "progress" else 1, 1 - shown[index])
            shown[index] += share
            report(share * tasks[index].weight / total)
            if kind == "progress":
                continue
            del running[worker]
            tries[index] += 1
            if kind == "result":
                hand_out()  # the worker goes on while its result is dealt with
                yield index, value
            elif tries[index] < _TRIES:
                waiting.appendleft(index)
            else:
                yield (
                    index,
                    MedHistEqError(f"its worker died {_TRIES} times ({value})"),
                )

    def _next_message(self) -> tuple[_Worker, str, Any]:
        while True:  # on Windows, Ctrl-C is seen only once a wait has ended
            with suppress(Empty):
                return self._inbox.get(timeout=_WAKE_SECONDS)

    def _idle_worker(self, running: dict[_Worker, int]) -> _Worker:
        for worker in self._workers:
            if worker not in running:
                return worker
        self._workers.append(_Worker(spawned, self._inbox))
        return self._workers[-1]

    def close(self) -> None:
        for worker in self._workers:  # all first, so that they give back their memory together
            worker.process.kill()
        for worker in self._workers:
            worker.stop()

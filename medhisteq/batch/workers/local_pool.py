"""Worker processes on this machine.

`ProcessPoolExecutor` would re-import the caller's script or fork its threads, loses every task
when one worker dies, and leaves its workers running after `kill -9`. These workers are plain
child processes that take one task at a time and end when their parent does.
"""

import os
import pickle
import subprocess
import sys
import tempfile
import threading
from collections import Counter, deque
from collections.abc import Iterator
from contextlib import suppress
from queue import Empty, SimpleQueue
from typing import Any

from medhisteq.batch.workers.task import Progress, Task
from medhisteq.batch.workers.worker import READY
from medhisteq.core.errors import MedHistEqError

_TRIES = 3
_WAKE_SECONDS = 0.2
# The pool shares out the cores, so the libraries must not start threads of their own.
_ONE_THREAD = dict.fromkeys(
    ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "ITK_GLOBAL_DEFAULT_NUMBER_OF_THREADS"), "1"
)


class _Worker:
    """A new interpreter that runs `worker.py`, and a thread that puts its replies in `inbox`."""

    def __init__(self, inbox: "SimpleQueue[tuple[_Worker, str, Any]]") -> None:
        self._log = tempfile.TemporaryFile()  # noqa: SIM115 (closed by stop)
        path = os.pathsep.join(map(os.path.abspath, sys.path))
        self.process = subprocess.Popen(
            [sys.executable, "-P", "-m", "medhisteq.batch.workers.worker", str(os.getpid())],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=self._log,
            env=os.environ | _ONE_THREAD | {"PYTHONPATH": path},
        )
        assert self.process.stdin and self.process.stdout
        self._tasks, self._replies = self.process.stdin, self.process.stdout
        self._listener = threading.Thread(target=self._listen, args=(inbox,), daemon=True)
        self._listener.start()

    def _listen(self, inbox: "SimpleQueue[tuple[_Worker, str, Any]]") -> None:
        try:
            next(line for line in self._replies if line.endswith(READY))
            while True:
                kind, value = pickle.load(self._replies)
                inbox.put((self, kind, value))
        except Exception:
            inbox.put((self, "died", None))

    def send(self, task: Task, threads: int) -> None:
        with suppress(OSError):  # If the worker has died, the listener reports it.
            self._tasks.write(pickle.dumps((task, threads)))
            self._tasks.flush()

    def stop(self) -> str:
        """Clean up after the process has been killed, and return how it ended."""
        status = self.process.wait()
        self._listener.join()
        with suppress(OSError), self._tasks, self._replies:
            pass
        with self._log:
            self._log.seek(max(self._log.seek(0, 2) - 200, 0))
            last_line = self._log.read().decode(errors="replace").splitlines()[-1:]
        return ", ".join([f"status {status}", *last_line])


class LocalPool:
    def __init__(self, cores: int) -> None:
        self._cores, self.is_parallel = cores, cores > 1
        self._inbox: SimpleQueue[tuple[_Worker, str, Any]] = SimpleQueue()
        self._workers: list[_Worker] = []

    def run(self, tasks: list[Task], progress: Progress | None = None) -> Iterator[tuple[int, Any]]:
        """The largest tasks go first, each on as many threads as its share of the work deserves."""
        report = progress or (lambda share: None)
        if len(tasks) == 1:  # It runs here, as a crash could not cost any other task.
            yield 0, tasks[0].run(self._cores, report)
            return
        while len(self._workers) < min(len(tasks), self._cores):  # they start up side by side
            self._workers.append(_Worker(self._inbox))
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
        self._workers.append(_Worker(self._inbox))
        return self._workers[-1]

    def close(self) -> None:
        for worker in self._workers:  # Killing all first lets them exit in parallel.
            worker.process.kill()
        for worker in self._workers:
            worker.stop()

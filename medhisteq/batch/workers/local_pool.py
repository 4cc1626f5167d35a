"""Worker processes on this machine.

`ProcessPoolExecutor` would re-import the caller's script or fork its threads, loses every task
when one worker dies, and leaves its workers running after `kill -9`. These workers are plain
child processes that take one task at a time and end when their pipe does.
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
from queue import SimpleQueue
from typing import Any

from medhisteq.batch.workers.task import Progress, Task
from medhisteq.core.errors import MedHistEqError

_TRIES = 3
ONE_THREAD = dict.fromkeys(
    ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "ITK_GLOBAL_DEFAULT_NUMBER_OF_THREADS"), "1"
)


class _Worker:
    def __init__(self, inbox: "SimpleQueue[tuple[_Worker, str, Any]]") -> None:
        path = os.pathsep.join(map(os.path.abspath, sys.path))
        self._log = tempfile.TemporaryFile()  # noqa: SIM115 (closed by stop)
        self.process = subprocess.Popen(
            [sys.executable, "-P", "-m", "medhisteq.batch.workers.worker"],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=self._log,
            env=os.environ | ONE_THREAD | {"PYTHONPATH": path},
        )
        self.listener = threading.Thread(target=self._listen, args=(inbox,), daemon=True)
        self.listener.start()

    def _listen(self, inbox: "SimpleQueue[tuple[_Worker, str, Any]]") -> None:
        assert self.process.stdout is not None
        try:
            while True:
                kind, value = pickle.load(self.process.stdout)
                inbox.put((self, kind, value))
        except Exception:
            inbox.put((self, "died", None))

    def send(self, task: Task, threads: int) -> None:
        assert self.process.stdin is not None
        with suppress(OSError):  # the listener reports the death
            self.process.stdin.write(pickle.dumps((task, threads)))
            self.process.stdin.flush()

    def stop(self) -> str:
        """Returns how the process ended."""
        self.process.kill()
        self.listener.join()
        with suppress(OSError), self.process:
            pass
        with self._log:
            self._log.seek(max(self._log.seek(0, 2) - 200, 0))
            last_words = self._log.read().decode(errors="replace").splitlines()[-1:]
        return ", ".join([f"status {self.process.returncode}", *last_words])


class LocalPool:
    def __init__(self, cores: int) -> None:
        self._cores, self.is_parallel = cores, cores > 1
        self._inbox: SimpleQueue[tuple[_Worker, str, Any]] = SimpleQueue()
        self._workers: list[_Worker] = []

    def run(self, tasks: list[Task], progress: Progress | None = None) -> Iterator[tuple[int, Any]]:
        """The largest tasks go first, each on as many threads as its share of the work deserves."""
        report = progress or (lambda share: None)
        if len(tasks) == 1:  # there is no other task for a crash to take along
            yield 0, tasks[0].run(self._cores, report)
            return
        total = sum(task.weight for task in tasks)
        threads = [max(1, round(self._cores * task.weight / total)) for task in tasks]
        waiting = deque(sorted(range(len(tasks)), key=lambda index: -tasks[index].weight))
        running: dict[_Worker, int] = {}
        tries: Counter[int] = Counter()
        shown = [0.0] * len(tasks)
        while waiting or running:
            free = self._cores - sum(threads[index] for index in running.values())
            while waiting and free > 0:
                index = waiting.popleft()
                threads[index] = min(threads[index], free) if waiting else free
                worker = self._idle_worker(running)
                worker.send(tasks[index], threads[index])
                running[worker], free = index, free - threads[index]
            worker, kind, value = self._inbox.get()
            if kind == "died":
                self._workers.remove(worker)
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
                yield index, value
            elif tries[index] < _TRIES:
                waiting.appendleft(index)
            else:
                yield (
                    index,
                    MedHistEqError(f"its worker died {_TRIES} times ({value})"),
                )

    def _idle_worker(self, running: dict[_Worker, int]) -> _Worker:
        for worker in self._workers:
            if worker not in running:
                return worker
        self._workers.append(_Worker(self._inbox))
        return self._workers[-1]

    def close(self) -> None:
        for worker in self._workers:
            worker.stop()

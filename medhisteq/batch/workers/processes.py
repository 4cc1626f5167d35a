"""Start a worker: as a copy of this process where that is safe, or else as a new interpreter.

A copy is ready in milliseconds, since all that it needs is imported already.
"""

import gc
import os
import signal
import sys
from collections.abc import Callable, Iterable
from contextlib import suppress
from pathlib import Path
from typing import IO, NamedTuple

from medhisteq.batch.workers.worker import serve

ONE_THREAD = dict.fromkeys(
    ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "ITK_GLOBAL_DEFAULT_NUMBER_OF_THREADS"), "1"
)
_is_own_process = False


class Process(NamedTuple):
    tasks: IO[bytes]
    replies: IO[bytes]
    kill: Callable[[], None]
    wait: Callable[[], int]  # returns its status


def allow_forking() -> None:
    """For the command. A caller's process may hold what no copy should, such as a GPU."""
    global _is_own_process
    _is_own_process = True


def can_fork() -> bool:
    """Only on Linux, and while no other thread could hold a lock that the copy would inherit."""
    threads = Path("/proc/self/task")
    if not (_is_own_process and sys.platform == "linux" and threads.is_dir()):
        return False
    return len(list(threads.iterdir())) == 1


def forked(log: IO[bytes], siblings: Iterable[Process]) -> Process:
    (task_out, task_in), (reply_out, reply_in) = os.pipe(), os.pipe()
    parent, stops = os.getpid(), {signal.SIGINT, signal.SIGTERM}
    others = [pipe.fileno() for sibling in siblings for pipe in (sibling.tasks, sibling.replies)]
    gc.freeze()  # a collection in the copy would touch, and so duplicate, every page
    # The parent's handlers must not run in the copy, where they would clear up after the parent.
    blocked = signal.pthread_sigmask(signal.SIG_BLOCK, stops)
    try:
        if not (child := os.fork()):
            try:
                for number in stops:
                    signal.signal(number, signal.SIG_DFL)
                signal.pthread_sigmask(signal.SIG_SETMASK, blocked)
                for descriptor in (task_in, reply_out, *others):
                    os.close(descriptor)
                os.dup2(log.fileno(), 2)
                sys.stderr = sys.__stderr__  # a progress bar may have stood in for it
                os.environ |= ONE_THREAD
                serve(os.fdopen(task_out, "rb"), os.fdopen(reply_in, "wb"), parent)
            finally:
                os._exit(1)
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, blocked)
    os.close(task_out)
    os.close(reply_in)

    def kill() -> None:
        with suppress(ProcessLookupError):
            os.kill(child, signal.SIGKILL)

    def wait() -> int:
        try:
            return os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])
        except ChildProcessError:  # SIGCHLD is ignored, so none is kept
            return 0

    return Process(os.fdopen(task_in, "wb"), os.fdopen(reply_out, "rb"), kill, wait)


def spawned(log: IO[bytes]) -> Process:
    import subprocess

    path = os.pathsep.join(map(os.path.abspath, sys.path))
    process = subprocess.Popen(
        [sys.executable, "-P", "-m", "medhisteq.batch.workers.worker", str(os.getpid())],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=log,
        env=os.environ | ONE_THREAD | {"PYTHONPATH": path},
    )
    assert process.stdin and process.stdout
    return Process(process.stdin, process.stdout, process.kill, process.wait)

"""What a worker process does: take a task from one pipe, and send its result into another."""

import ctypes
import os
import pickle
import signal
import sys
import threading
import time
import traceback
from typing import BinaryIO, NoReturn

# Marks the start of the replies, since Python may print something as it starts.
READY = b"medhisteq worker ready\n"
_WATCH_SECONDS = 0.05
_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = -1, -3  # From glibc's malloc.h.


def keep_freed_memory() -> None:
    """Have glibc reuse a block's memory, instead of faulting in new pages for the next block.

    This affects the whole process, so it is for workers and the command, never for a caller.
    """
    if sys.platform == "linux" and (set_option := getattr(ctypes.CDLL(None), "mallopt", None)):
        set_option(_M_MMAP_THRESHOLD, 32 << 20)
        set_option(_M_TRIM_THRESHOLD, 64 << 20)


def serve(tasks: BinaryIO, replies: BinaryIO, parent: int) -> NoReturn:
    """Run tasks until the process `parent` has gone, however it ended."""
    sending = threading.Lock()

    def reply(kind: str, value: object) -> None:
        with sending:
            replies.write(pickle.dumps((kind, value)))
            replies.flush()

    try:
        signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent decides what Ctrl-C means
        os.dup2(2, 1)  # so that nothing a library prints can garble a reply
        threading.Thread(target=_end_with, args=(parent,), daemon=True).start()
        replies.write(READY)
        while True:
            # Only between tasks: on Windows, loading SciPy waits for any read of standard input.
            task, threads = pickle.load(tasks)
            reply("result", task.run(threads, lambda share: reply("progress", share)))
    except BaseException:
        traceback.print_exc()
        sys.stderr.flush()
    finally:
        os._exit(1)


def _end_with(parent: int) -> None:
    if sys.platform == "win32":
        import _winapi

        process = _winapi.OpenProcess(_winapi.SYNCHRONIZE, False, parent)
        _winapi.WaitForSingleObject(process, _winapi.INFINITE)
    else:
        first = os.getppid()  # This changes when the process is orphaned.
        while os.getppid() == first and _exists(parent):
            time.sleep(_WATCH_SECONDS)
    os._exit(0)


def _exists(process: int) -> bool:
    try:
        os.getpgid(process)
    except OSError as error:
        return not isinstance(error, ProcessLookupError)
    return True


if __name__ == "__main__":
    keep_freed_memory()
    serve(sys.stdin.buffer, os.fdopen(os.dup(1), "wb"), int(sys.argv[1]))

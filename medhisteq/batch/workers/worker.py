"""What a worker process does: take a task from one pipe, and send its result into another."""

import os
import pickle
import signal
import sys
import threading
import time
import traceback
from typing import BinaryIO, NoReturn

READY = b"medhisteq worker ready\n"  # anything before it was printed as Python started
_WATCH_SECONDS = 0.05


def serve(tasks: BinaryIO, replies: BinaryIO, parent: int) -> NoReturn:
    """Until the process `parent` has gone, however it ended."""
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
        first = os.getppid()  # an orphan gets another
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
    serve(sys.stdin.buffer, os.fdopen(os.dup(1), "wb"), int(sys.argv[1]))

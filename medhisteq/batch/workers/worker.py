"""The program that a `LocalPool` starts: tasks come on standard input, results go to its output."""

import os
import pickle
import signal
import sys
import threading
import traceback
from queue import SimpleQueue
from typing import Any


def serve() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent decides what Ctrl-C means
    replies, sending = os.fdopen(os.dup(1), "wb"), threading.Lock()
    os.dup2(2, 1)  # so that nothing a library prints can garble a reply
    tasks: SimpleQueue[Any] = SimpleQueue()

    def listen() -> None:
        try:
            while True:
                tasks.put(pickle.load(sys.stdin.buffer))
        finally:
            os._exit(0)  # the parent has gone, however it ended

    def reply(kind: str, value: object) -> None:
        with sending:
            replies.write(pickle.dumps((kind, value)))
            replies.flush()

    threading.Thread(target=listen, daemon=True).start()
    while True:
        task, threads = tasks.get()
        reply("result", task.run(threads, lambda share: reply("progress", share)))


if __name__ == "__main__":
    try:
        serve()
    except BaseException:
        traceback.print_exc()
        os._exit(1)  # an orderly exit would wait for the thread that reads standard input

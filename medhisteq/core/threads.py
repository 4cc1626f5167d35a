"""One pool of threads per call, shared by every stage of that call.

The pool ends with the call, so nothing is left running when a process forks. Work that runs on
the pool sees no pool and stays on its thread, so the thread count is never exceeded.
"""

import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import Context, ContextVar
from itertools import chain, islice
from pathlib import Path
from typing import TypeVar

from medhisteq.core.errors import SettingsError

Item = TypeVar("Item")
Result = TypeVar("Result")

_SHARES_PER_THREAD = 2  # so that a thread that is held up does not hold up the rest
_SMALLEST_SHARE = 1 << 17  # pixels; less is not worth handing to another thread
_pool: ContextVar[tuple[ThreadPoolExecutor, int] | None] = ContextVar("pool", default=None)


def usable_cores() -> int:
    """`MEDHISTEQ_THREADS`, or the cores that affinity and a container's quota allow."""
    if chosen := os.environ.get("MEDHISTEQ_THREADS"):
        if not chosen.isdecimal() or int(chosen) < 1:
            raise SettingsError(f"MEDHISTEQ_THREADS must be 1 or more, not {chosen!r}")
        return int(chosen)
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    try:
        quota, period = map(int, Path("/sys/fs/cgroup/cpu.max").read_text().split())
    except (OSError, ValueError):
        return cores or 1
    return min(cores or 1, -(-quota // period))


@contextmanager
def thread_pool(threads: int | None = None) -> Iterator[None]:
    """Let `in_order` and `in_shares` use this many threads, by default one per usable core."""
    threads = threads or usable_cores()
    pool = ThreadPoolExecutor(threads, "medhisteq")
    token = _pool.set((pool, threads) if threads > 1 else None)
    try:
        yield
    finally:
        _pool.reset(token)
        pool.shutdown(cancel_futures=True)


def in_order(work: Callable[[Item], Result], items: Iterable[Item]) -> Iterator[Result]:
    """Like `map`, on the pool, and never more than a few items ahead of its reader."""
    current = _pool.get()
    if current is None:
        yield from map(work, items)
        return
    items = iter(items)
    head = list(islice(items, 2))
    if len(head) < 2:  # a lone item stays here, where it can use `in_shares`
        yield from map(work, head)
        return
    pool, threads = current
    pending: deque[Future[Result]] = deque()
    for item in chain(head, items):
        pending.append(pool.submit(work, item))
        if len(pending) > 2 * threads:
            yield pending.popleft().result()
    while pending:
        yield pending.popleft().result()


def in_shares(work: Callable[[slice], Result], length: int, pixels: int) -> list[Result]:
    """Run `work` on consecutive parts of `range(length)`, which stands for this many pixels."""
    current = _pool.get()
    shares = (
        min(_SHARES_PER_THREAD * current[1], length, pixels // _SMALLEST_SHARE) if current else 1
    )
    if current is None or shares < 2:
        return [work(slice(0, length))]
    waiting, results = iter(range(shares)), {}

    def drain() -> None:
        for index in waiting:
            results[index] = work(slice(length * index // shares, length * (index + 1) // shares))

    helpers = [current[0].submit(drain) for _ in range(min(current[1], shares) - 1)]
    Context().run(drain)  # this thread works too, and sees no pool meanwhile
    for helper in helpers:
        helper.result()
    return [results[index] for index in range(shares)]

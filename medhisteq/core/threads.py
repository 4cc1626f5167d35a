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
from functools import cache, cached_property
from itertools import chain, islice
from pathlib import Path
from typing import TypeVar

from medhisteq.core.errors import SettingsError

Item = TypeVar("Item")
Result = TypeVar("Result")

_SHARES_PER_THREAD = 2  # so that a thread that is held up does not hold up the rest
_SMALLEST_SHARE = 1 << 18  # pixels; less is not worth handing to another thread


class _Pool:
    """Costs nothing until it is given work."""

    def __init__(self, threads: int) -> None:
        self.threads = threads

    @cached_property
    def executor(self) -> ThreadPoolExecutor:
        return ThreadPoolExecutor(self.threads, "medhisteq")

    def close(self) -> None:
        if "executor" in vars(self):
            self.executor.shutdown(cancel_futures=True)


_pool: ContextVar[_Pool | None] = ContextVar("pool", default=None)


def usable_cores() -> int:
    """`MEDHISTEQ_THREADS`, or the cores that affinity and a container's quota allow."""
    if chosen := os.environ.get("MEDHISTEQ_THREADS"):
        if not chosen.isdecimal() or int(chosen) < 1:
            raise SettingsError(f"MEDHISTEQ_THREADS must be 1 or more, not {chosen!r}")
        return int(chosen)
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return min(cores or 1, _cpu_quota() or cores or 1)


@cache
def _cpu_quota() -> int | None:
    try:
        quota, period = map(int, Path("/sys/fs/cgroup/cpu.max").read_bytes().split())
    except (OSError, ValueError):
        return None
    return -(-quota // period)


@contextmanager
def thread_pool(threads: int | None = None) -> Iterator[None]:
    """Let `in_order` and `in_shares` use this many threads, by default one per usable core."""
    pool = _Pool(threads or usable_cores())
    token = _pool.set(pool if pool.threads > 1 else None)
    try:
        yield
    finally:
        _pool.reset(token)
        pool.close()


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
    pending: deque[Future[Result]] = deque()
    for item in chain(head, items):
        pending.append(current.executor.submit(work, item))
        if len(pending) > 2 * current.threads:
            yield pending.popleft().result()
    while pending:
        yield pending.popleft().result()


def in_shares(
    work: Callable[[slice], Result], length: int, pixels: int, smallest: int = _SMALLEST_SHARE
) -> list[Result]:
    """Run `work` on consecutive parts of `range(length)`, which stands for this many pixels.

    The quicker the work on a pixel, the more of them the `smallest` share should have.
    """
    current = _pool.get()
    shares = min(_SHARES_PER_THREAD * current.threads, length, pixels // smallest) if current else 1
    if current is None or shares < 2:
        return [work(slice(0, length))]
    if shares > current.threads:  # equally many for each thread
        shares -= shares % current.threads
    waiting, results = iter(range(shares)), {}

    def drain() -> None:
        for index in waiting:
            results[index] = work(slice(length * index // shares, length * (index + 1) // shares))

    helpers = [current.executor.submit(drain) for _ in range(min(current.threads, shares) - 1)]
    Context().run(drain)  # this thread works too, and sees no pool meanwhile
    for helper in helpers:
        if not helper.cancel():  # one that has not begun would find nothing left to do
            helper.result()
    return [results[index] for index in range(shares)]

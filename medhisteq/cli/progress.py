"""Show how far a run is: as a bar on a terminal, and as a few lines in a log."""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from medhisteq.cli.text import say

_WORKING = "Working"
_FRAME_SECONDS = 0.1
_FIRST_LINE_SECONDS, _MOST_SECONDS_BETWEEN = 1, 60
# A run over fewer files stays silent in a log for this long.
_MANY_FILES, _PATIENCE_SECONDS = 1000, 30


class Progress:
    """The step that a run is at. It counts files until the work starts, and then bytes."""

    def __init__(self) -> None:
        self.step, self.done, self.files = "Looking for scans", 0.0, 0
        self.total: int | None = None
        self._began = self._due = time.monotonic()

    def prepared(self, step: str, files: int, total: int | None) -> None:
        self.step, self.done, self.total = step, files, total
        self.files = max(self.files, total or files)
        self._tick()

    def started(self, total_bytes: int) -> None:
        self.step, self.done, self.total = _WORKING, 0, total_bytes
        self._tick()

    def advanced(self, share: float) -> None:
        self.done += share * (self.total or 0)
        self._tick()

    def _tick(self) -> None:
        if (now := time.monotonic()) >= self._due:
            self._due = now + self.show(now - self._began)

    def show(self, elapsed: float) -> float:
        """Returns the seconds until the next time."""
        raise NotImplementedError

    def __str__(self) -> str:
        if self.step == _WORKING:
            return f"{self.step}: {self.done / (self.total or 1):.0%}"
        of = f" of {self.total:,}" if self.total else ""
        return f"{self.step}: {self.done:,.0f}{of} files"


class Lines(Progress):
    """Ever further apart, up to a minute."""

    def show(self, elapsed: float) -> float:
        if elapsed < (_FIRST_LINE_SECONDS if self.files >= _MANY_FILES else _PATIENCE_SECONDS):
            return _FRAME_SECONDS
        say(f"progress: {str(self).lower()}")
        return min(2 * elapsed, _MOST_SECONDS_BETWEEN)


class _Bar(Progress):
    def __init__(self, display: Any) -> None:
        super().__init__()
        self._display, self._shown = display, self.step
        self._task = display.add_task(self.step, total=None)

    def started(self, total_bytes: int) -> None:
        super().started(total_bytes)
        self.show()

    def advanced(self, share: float) -> None:
        super().advanced(share)
        self._display.update(self._task, completed=self.done)  # its pace needs every sample

    def show(self, elapsed: float = 0) -> float:
        from rich import progress

        is_working = self.step == _WORKING
        if self._shown != self.step:  # a new step has a pace of its own
            self._display.remove_task(self._task)
            self._task, self._shown = self._display.add_task("", total=self.total), self.step
            if is_working:
                pace = progress.TransferSpeedColumn(), progress.TimeRemainingColumn(), "left"
                self._display.columns += pace
        text = self.step if is_working else str(self)
        self._display.update(self._task, description=text, completed=self.done, refresh=True)
        return _FRAME_SECONDS


@contextmanager
def bar() -> Iterator[Progress]:
    from rich import console, progress

    with progress.Progress(
        "{task.description}",
        progress.BarColumn(),
        progress.TaskProgressColumn(),
        console=console.Console(stderr=True, soft_wrap=True, highlight=False, markup=False),
        auto_refresh=False,
        transient=True,
        redirect_stdout=False,
    ) as display:
        yield (shown := _Bar(display))
        shown.show()

"""What a run prints: a line for each outcome that is worth one, and its progress."""

import sys
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext

from medhisteq.batch.outcome import DONE, FAILED, PLANNED, SKIPPED, Observer, Outcome
from medhisteq.cli.progress import Lines, bar
from medhisteq.cli.text import printable, say
from medhisteq.core.errors import MedHistEqWarning

_MOST_ALIKE = 10  # lines with one reason; the manifest holds them all


class _Printer:
    def __init__(self, quiet: bool, dry_run: bool, lists_skipped: bool) -> None:
        self._quiet, self._dry_run, self._lists_skipped = quiet, dry_run, lists_skipped
        self._seen: Counter[str] = Counter()

    def __call__(self, outcome: Outcome) -> None:
        if outcome.outcome == FAILED:
            say(f"error: {outcome.message}")
        elif outcome.outcome == PLANNED:
            more = len(outcome.outputs) - 1
            line = f"{outcome.name} -> {min(outcome.outputs)}" + f" and {more} more" * bool(more)
            print(printable(line + " (label map)" * outcome.label_map))
        elif outcome.outcome == SKIPPED and self._lists_skipped:
            self._remark("skipped", outcome.name, outcome.reason)
        if outcome.outcome in (DONE, PLANNED) and not outcome.unchanged:
            if outcome.chosen:
                self._remark("chosen", outcome.name, outcome.chosen)
            for warning in outcome.warnings:
                self._remark("warning", outcome.name, warning)
        if outcome.replaced:
            more = len(outcome.replaced) - 1
            self._change("replace", min(outcome.replaced) + f" and {more} more" * bool(more))
        for name in outcome.removed:
            self._change("remove", name)

    def _change(self, verb: str, name: str) -> None:
        self._seen[verb] += 1
        if self._dry_run:
            print(printable(f"{verb} {name}"))
        elif not self._quiet and self._seen[verb] <= _MOST_ALIKE + 1:
            say(f"{verb}d: {name if self._seen[verb] <= _MOST_ALIKE else 'and others'}")

    def _remark(self, kind: str, name: str, text: str) -> None:
        self._seen[text] += 1
        if self._quiet:
            return
        if self._seen[text] <= _MOST_ALIKE or self._dry_run:
            say(f"{kind}: {name}: {text}")
        elif self._seen[text] == _MOST_ALIKE + 1:
            say(f"{kind}: and others: {text}")


def _warn(warning: MedHistEqWarning) -> None:
    say(f"warning: {warning}")


@contextmanager
def observing(quiet: bool, dry_run: bool = False, lists_skipped: bool = True) -> Iterator[Observer]:
    printer = _Printer(quiet, dry_run, lists_skipped)
    if quiet or dry_run:
        yield Observer(ended=printer, warned=_warn)
        return
    with bar() if sys.stderr.isatty() else nullcontext(Lines()) as progress:
        yield Observer(progress.started, progress.advanced, printer, _warn, progress.prepared)

"""Collect a run's outcomes and warnings, and tell the observer of each as it comes."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING

from medhisteq.batch.jobs.result import VolumeResult
from medhisteq.batch.outcome import FAILED, SKIPPED, Observer, Outcome, Report
from medhisteq.batch.planning.route import Route
from medhisteq.core.errors import (
    InputError,
    MedHistEqError,
    MedHistEqWarning,
    NotAScanError,
    OutputError,
)
from medhisteq.core.spool import Spool, Spooled

if TYPE_CHECKING:
    from medhisteq.batch.jobs.index_rows import IndexRow
    from medhisteq.formats.luts.lut_saving import EncodedRecord
    from medhisteq.report.card import Card


@dataclass
class Collected:
    """An outcome, with what the side files need of its volume."""

    outcome: Outcome
    lut_record: "EncodedRecord | None" = None
    card: "Spooled[Card] | None" = None
    index_rows: "Spooled[list[IndexRow]] | None" = None

    def take(self, result: VolumeResult, spool: Spool) -> None:
        self.lut_record = result.lut_record.move_to(spool) if result.lut_record else None
        self.card = spool.put(result.card) if result.card else None
        self.index_rows = spool.put(result.index_rows) if result.index_rows else None


class Collector:
    def __init__(self, route: Route, observer: Observer, settings: dict[str, str]) -> None:
        """`settings` are the run's, as its outcomes record them."""
        self._route, self._observer, self.settings = route, observer, settings
        self._collected: list[Collected] = []
        self._spool = Spool()
        self._warnings: list[MedHistEqWarning] = []
        self.without_volume: list[Outcome] = []  # of the files that hold none
        self.unreadable: set[Path] = set()
        self.output_failed = False  # whether any failure lies with the destination

    def add(self, outcome: Outcome) -> Collected:
        if outcome.reason:
            outcome = replace(outcome, reason=self._route.shortened(outcome.reason))
        self._collected.append(collected := Collected(outcome))
        self._observer.ended(outcome)
        return collected

    def add_new(self, outcome: Outcome, result: VolumeResult | None = None) -> Outcome:
        """Add a volume of this run. Returns the outcome as the manifest records it."""
        collected = self.add(replace(outcome, settings=self.settings))
        if result:
            collected.take(result, self._spool)
            self.output_failed |= isinstance(result.error, OutputError)
        return collected.outcome

    def add_failure(self, sources: tuple[str, ...], error: MedHistEqError) -> Outcome:
        return self.add_new(Outcome(sources, FAILED, str(error)))

    def add_refused_file(self, path: Path, error: InputError) -> None:
        """Add a file that holds no volume."""
        kind = SKIPPED if isinstance(error, NotAScanError) else FAILED
        if kind == FAILED:
            self.unreadable.add(path)
        outcome = Outcome((self._route.relative(path),), kind, str(error).removeprefix(f"{path}: "))
        self.without_volume.append(self.add(outcome).outcome)

    def supplement(self, finished: Collected, result: VolumeResult) -> None:
        """Take what the side files need from a finished volume that was read again."""
        finished.take(result, self._spool)
        if result.error:
            self.add_failure(finished.outcome.sources, result.error)
        name, known = finished.outcome.name, finished.outcome.warnings
        self.warn(warning._about(name) for warning in result.warnings if str(warning) not in known)

    def warn(self, warnings: Iterable[MedHistEqWarning]) -> None:
        """Add warnings about the run as a whole."""
        for warning in warnings:
            self._warnings.append(warning)
            self._observer.warned(warning)

    def in_order(self) -> list[Collected]:
        return sorted(self._collected, key=lambda collected: min(collected.outcome.sources))

    def report(self) -> Report:
        return Report(
            tuple(each.outcome for each in self.in_order()),
            tuple(map(str, self._warnings)),
            tuple(warning.code for warning in self._warnings),
        )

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
    UnsuitedImageError,
)
from medhisteq.core.spool import Spool, Spooled
from medhisteq.formats.registry import FORMATS, format_by_ending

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
    def __init__(
        self, route: Route, observer: Observer, settings: dict[str, str], strict: bool
    ) -> None:
        """`settings` are the run's, as its outcomes record them."""
        self._route, self._observer, self.settings = route, observer, settings
        self._collected: list[Collected] = []
        self._spool = Spool()
        self._warnings: list[MedHistEqWarning] = []
        self._strict, self._unsuited_images = strict, 0
        self.without_volume: list[Outcome] = []  # of the files that hold none
        self._array_types: dict[str, str] = {}  # and an output of each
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
            self._note_type(outcome, result.dtype)
            collected.take(result, self._spool)
            self.output_failed |= isinstance(result.error, OutputError)
        return collected.outcome

    def _note_type(self, outcome: Outcome, dtype: str) -> None:
        """An array does not state its depth, so a model would take 8 and 16 bits for one scale."""
        format = outcome.outputs and format_by_ending(Path(outcome.outputs[0]))
        if not (dtype and format) or FORMATS[format].readable or dtype in self._array_types:
            return
        self._array_types[dtype] = outcome.outputs[0]
        if len(self._array_types) == 2:
            kinds = " and ".join(f"{name} is {kind}" for kind, name in self._array_types.items())
            text = (
                f"the arrays differ in type and range: {kinds}; add --dtype float32 or --out-bits"
            )
            self.warn([MedHistEqWarning("array-types-differ", text)])

    def add_failure(self, sources: tuple[str, ...], error: MedHistEqError) -> Outcome:
        return self.add_new(Outcome(sources, FAILED, str(error)))

    def add_refused_file(self, path: Path, error: InputError) -> None:
        """Add a file that holds no volume."""
        kind = SKIPPED if isinstance(error, NotAScanError) else FAILED
        self._unsuited_images += isinstance(error, UnsuitedImageError)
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
        outcomes = tuple(each.outcome for each in self.in_order())
        skipped = sum(o.outcome == SKIPPED for o in outcomes) - sum(
            o.outcome == SKIPPED for o in self.without_volume
        )
        is_warned = self._warnings or any(outcome.warnings for outcome in outcomes)
        return Report(
            outcomes,
            tuple(map(str, self._warnings)),
            tuple(warning.code for warning in self._warnings),
            self._strict and bool(skipped or self._unsuited_images or is_warned),
        )

"""What a run did."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace

from medhisteq.core.errors import MedHistEqWarning

DONE, SKIPPED, FAILED, PLANNED = "done", "skipped", "failed", "planned"


@dataclass(frozen=True)
class Outcome:
    """What became of one volume, or of one file that holds none.

    Attributes
    ----------
    sources, outputs : tuple of str
        Paths, relative to the source and the destination folder.
    outcome : str
        "done", "skipped", "failed", or "planned" in a dry run.
    reason : str
        Why it was skipped, or failed.
    warnings : tuple of str
        What was guessed, or may mislead.
    settings : dict
        The options that shape the output, as text.
    unchanged : bool
        An earlier run had done it.
    label_map : bool
        Its values were kept.
    removed : tuple of str
        Its earlier outputs that the run removed, or would remove.
    replaced : tuple of str
        The outputs that took the place of other content.
    copied : bool
        It holds no scan, and was copied as it is.
    chosen : str
        What `preset="auto"` took the scan for, and the options that it chose.
    warning_codes : tuple of str
        The `MedHistEqWarning.code` of each warning, in the same order. A code is "" if the warning
        was recorded by a release that had no codes.
    """

    sources: tuple[str, ...]
    outcome: str
    reason: str = ""
    outputs: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    settings: dict[str, str] = field(default_factory=dict)
    unchanged: bool = False
    label_map: bool = False
    removed: tuple[str, ...] = ()
    replaced: tuple[str, ...] = ()
    copied: bool = False
    warning_codes: tuple[str, ...] = ()
    chosen: str = ""
    # How it was cropped and resized, so that a later index need not find the body again.
    _grid: tuple[int, ...] = field(default=(), repr=False)

    @property
    def name(self) -> str:
        """The first source file, and how many more there are."""
        more = len(self.sources) - 1
        return min(self.sources) + (f" and {more} more" if more else "")

    @property
    def message(self) -> str:
        """The reason, after the name of the file that it is about."""
        names_file = self.reason.startswith(tuple(f"{source}: " for source in self.sources))
        return self.reason if names_file else f"{self.name}: {self.reason}"


def with_warnings(outcome: Outcome, warnings: Sequence[MedHistEqWarning]) -> Outcome:
    """The outcome with these warnings added to its own, each as a text and a code."""
    return replace(
        outcome,
        warnings=(*outcome.warnings, *map(str, warnings)),
        warning_codes=(*outcome.warning_codes, *(w.code for w in warnings)),
    )


@dataclass(frozen=True)
class Report:
    """What `equalize_path` or `restore` did. Check `ok`; `str` gives a summary.

    Attributes
    ----------
    volumes : tuple of Outcome
        Every outcome, in the order of their sources.
    warnings : tuple of str
        Those about the run as a whole. Each outcome has its own.
    warning_codes : tuple of str
        The `MedHistEqWarning.code` of each of these warnings, in the same order.
    """

    volumes: tuple[Outcome, ...]
    warnings: tuple[str, ...] = ()
    warning_codes: tuple[str, ...] = ()
    _fails_strict: bool = field(default=False, repr=False)

    @property
    def done(self) -> list[Outcome]:
        """The volumes whose outputs are in place, by this run or an earlier one."""
        return [volume for volume in self.volumes if volume.outcome == DONE]

    @property
    def skipped(self) -> list[Outcome]:
        """What was left out, each with its `reason`."""
        return [volume for volume in self.volumes if volume.outcome == SKIPPED]

    @property
    def failed(self) -> list[Outcome]:
        """What could not be read or written, each with its `reason`."""
        return [volume for volume in self.volumes if volume.outcome == FAILED]

    @property
    def removed(self) -> list[str]:
        """Earlier outputs that the run removed, or in a dry run would remove."""
        return [name for volume in self.volumes for name in volume.removed]

    @property
    def replaced(self) -> list[str]:
        """Outputs that took the place of other content, or in a dry run may do so."""
        return [name for volume in self.volumes for name in volume.replaced]

    @property
    def ok(self) -> bool:
        """Whether something usable was found, and nothing failed.

        With `strict`, no image may have been skipped or warned of either.
        """
        return not (self.failed or self._fails_strict) and len(self.skipped) < len(self.volumes)

    def __str__(self) -> str:
        planned = sum(volume.outcome == PLANNED for volume in self.volumes)
        unchanged = sum(volume.unchanged for volume in self.volumes)
        parts = [f"{planned} planned"] if planned else []
        if self.done or not planned:
            parts.append(
                f"{len(self.done)} done" + f" ({unchanged} by an earlier run)" * bool(unchanged)
            )
        parts += f"{len(self.skipped)} skipped", f"{len(self.failed)} failed"
        counts = {
            "label map{} not equalized": sum(volume.label_map for volume in self.volumes),
            f"other file{{}} {'to copy' if planned else 'copied'}": sum(
                v.copied for v in self.volumes
            ),
            f"file{{}} {'to replace' if planned else 'replaced'}": len(self.replaced),
            f"earlier output{{}} {'to remove' if planned else 'removed'}": len(self.removed),
        }
        notes = [f"{n:,} {text.format('s' * (n != 1))}" for text, n in counts.items() if n]
        return "; ".join([", ".join(parts), *notes])

    def __repr__(self) -> str:
        return f"<Report: {self}>"


@dataclass(frozen=True)
class Observer:
    """The functions that a run calls as it goes, to report its progress."""

    started: Callable[[int], None] = lambda total_bytes: None
    advanced: Callable[[float], None] = lambda share: None
    ended: Callable[[Outcome], None] = lambda outcome: None
    warned: Callable[[MedHistEqWarning], None] = lambda warning: None  # about the run as a whole
    # Before the work starts: the step, the files that it has dealt with, and how many it has to.
    prepared: Callable[[str, int, int | None], None] = lambda step, files, total: None

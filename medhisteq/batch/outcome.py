"""What a run did."""

from collections.abc import Callable
from dataclasses import dataclass, field

DONE, SKIPPED, FAILED, PLANNED = "done", "skipped", "failed", "planned"


@dataclass(frozen=True)
class Outcome:
    """What became of one volume, or of one file that holds none.

    Paths are relative to the source and the destination folder.
    """

    sources: tuple[str, ...]
    outcome: str  # "done", "skipped", "failed", or "planned" in a dry run
    reason: str = ""
    outputs: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    settings: dict[str, str] = field(default_factory=dict)
    unchanged: bool = False  # an earlier run had done it
    label_map: bool = False  # its values were kept
    removed: tuple[str, ...] = ()  # its earlier outputs that the run removed, or would remove
    replaced: tuple[str, ...] = ()  # the outputs that took the place of other content
    copied: bool = False  # it holds no scan, and was carried across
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


@dataclass(frozen=True)
class Report:
    """The outcomes of a run, in the order of their sources."""

    volumes: tuple[Outcome, ...]
    warnings: tuple[str, ...] = ()

    @property
    def done(self) -> list[Outcome]:
        return [volume for volume in self.volumes if volume.outcome == DONE]

    @property
    def skipped(self) -> list[Outcome]:
        return [volume for volume in self.volumes if volume.outcome == SKIPPED]

    @property
    def failed(self) -> list[Outcome]:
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
        """Whether something usable was found, and nothing failed."""
        return not self.failed and len(self.skipped) < len(self.volumes)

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
    """Hears of a run as it goes."""

    started: Callable[[int], None] = lambda total_bytes: None
    advanced: Callable[[float], None] = lambda share: None
    ended: Callable[[Outcome], None] = lambda outcome: None
    warned: Callable[[str], None] = lambda text: None  # about the run as a whole
    # Before the work starts: the step, the files that it has dealt with, and how many it has to.
    prepared: Callable[[str, int, int | None], None] = lambda step, files, total: None

"""Apply --include and --exclude to a listing, and tell when a choice of files splits a series."""

from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Protocol

from medhisteq.core.errors import MedHistEqWarning, NotAScanError
from medhisteq.formats.registry import FORMATS, format_by_ending, may_be_series_file
from medhisteq.inputs.discovery import Discovery, describe, examine
from medhisteq.inputs.label_names import matches
from medhisteq.inputs.walk import Listing


class FilePatterns(Protocol):
    """The options that choose among a source's files."""

    @property
    def include(self) -> tuple[str, ...] | None: ...

    @property
    def exclude(self) -> tuple[str, ...] | None: ...


@dataclass
class Selection:
    listed: set[Path]  # the sources, if there are several
    left_out: set[Path] = field(default_factory=set)  # by a pattern
    unmatched: list[str] = field(default_factory=list)  # the options that name no file

    def warnings(self, found: Discovery) -> Iterator[MedHistEqWarning]:
        for option in self.unmatched:
            yield MedHistEqWarning(
                "pattern-unmatched",
                f"{option} matches no file; patterns are matched to paths below the source",
            )
        if self.left_out or self.listed:
            yield from self._split_series([s for s in found.scans if FORMATS[s.format].is_series])

    def _split_series(self, scans: list[Any]) -> Iterator[MedHistEqWarning]:
        """Warn of each series with files that were left out. Only its own folders are searched."""
        taken = {path for scan in scans for path in scan.files}
        folders = {path.parent for path in taken}
        beside = {path for path in self.left_out if path.parent in folders}
        stacked = {path for scan in scans if len(scan.files) > 1 for path in scan.files}
        for folder in {path.parent for path in stacked & self.listed}:
            with suppress(OSError):
                beside.update(path for path in folder.iterdir() if path.is_file())
        paths = sorted(path for path in beside - taken if may_be_series_file(path))
        counts = Counter(getattr(item, "series", None) for item in examine(paths).values())
        for scan in scans:
            if scan.instances and (count := counts.pop(scan.first.series, 0)):
                yield MedHistEqWarning(
                    "series-partly-left-out",
                    f"{describe(scan)}: this run leaves out {count:,} of this series' files, "
                    "and uses only the rest",
                )


def select_files(
    listing: Listing, sources: Sequence[Path], name_of: Callable[[Path], str], options: FilePatterns
) -> Selection:
    """Changes `listing`. `name_of` gives a file's path below the source."""
    selection = Selection(set(sources if len(sources) > 1 else ()))
    if not (options.include or options.exclude):
        return selection
    names = {path: name_of(path) for path in (*listing.files, *listing.refused)}
    named = {"include": set[Path](), "exclude": set[Path]()}
    for option, paths in named.items():
        for pattern in getattr(options, option) or ():
            own = {path for path, name in names.items() if matches(pattern, [name])}
            paths |= own
            if not own:
                selection.unmatched.append(f"--{option} '{pattern}'")
    for path in names:
        # A folder or an archive that cannot be read may hold what is asked for.
        may_hold_more = not isinstance(listing.refused.get(path), NotAScanError | None) and (
            format_by_ending(path) is None
        )
        is_included = not options.include or path in named["include"] or may_hold_more
        if path in named["exclude"] or not is_included:
            listing.refused.pop(path, None)
            if listing.files.pop(path, None):
                selection.left_out.add(path)
    return selection

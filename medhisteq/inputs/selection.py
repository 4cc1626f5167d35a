"""Take from a listing what --include and --exclude leave out."""

from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from medhisteq.core.errors import NotAScanError
from medhisteq.core.options.settings import Settings
from medhisteq.formats.registry import DICOM, format_by_ending
from medhisteq.inputs.discovery import Discovery, describe, examine
from medhisteq.inputs.label_names import matches
from medhisteq.inputs.walk import Listing


@dataclass
class Selection:
    left_out: set[Path] = field(default_factory=set)
    unmatched: list[str] = field(default_factory=list)  # the options that name no file

    def warnings(self, found: Discovery) -> Iterator[str]:
        for option in self.unmatched:
            yield f"{option} matches no file; patterns are matched to paths below the source"
        yield from self._split_series(found)

    def _split_series(self, found: Discovery) -> Iterator[str]:
        """Only the files beside a chosen series are looked at."""
        scans: list[Any] = [scan for scan in found.scans if scan.format == DICOM and self.left_out]
        folders = {path.parent for scan in scans for path in scan.files}
        beside = [
            path
            for path in sorted(self.left_out)
            if path.parent in folders and format_by_ending(path) in (None, DICOM)
        ]
        counts = Counter(getattr(item, "series", None) for item in examine(beside).values())
        for scan in scans:
            if scan.instances and (count := counts.pop(scan.first.series, 0)):
                yield (
                    f"{describe(scan)}: --include or --exclude leaves out {count:,} of this "
                    "series' files, so only the rest is used"
                )


def select_files(listing: Listing, name_of: Callable[[Path], str], settings: Settings) -> Selection:
    """Changes `listing`. `name_of` gives a file's path below the source."""
    if not (settings.include or settings.exclude):
        return Selection()
    names = {path: name_of(path) for path in (*listing.files, *listing.refused)}
    selection, named = Selection(), {"include": set[Path](), "exclude": set[Path]()}
    for option, paths in named.items():
        for pattern in getattr(settings, option) or ():
            own = {path for path, name in names.items() if matches(pattern, [name])}
            paths |= own
            if not own:
                selection.unmatched.append(f"--{option} '{pattern}'")
    for path in names:
        # A folder or an archive that cannot be read may hold what is asked for.
        may_hold_more = not isinstance(listing.refused.get(path), NotAScanError | None) and (
            format_by_ending(path) is None
        )
        is_included = not settings.include or path in named["include"] or may_hold_more
        if path in named["exclude"] or not is_included:
            listing.refused.pop(path, None)
            if listing.files.pop(path, None):
                selection.left_out.add(path)
    return selection

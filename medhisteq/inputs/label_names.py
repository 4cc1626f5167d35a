"""What a path says about being a label map: the user's patterns, and data sets' conventions."""

import os
from collections.abc import Iterable, Sequence
from fnmatch import fnmatchcase
from pathlib import Path

from medhisteq.batch.plan import Item
from medhisteq.core.options.settings import Settings
from medhisteq.formats.base import Scan
from medhisteq.formats.registry import ending_of

_NNUNET_FOLDERS = ("labelsTr", "labelsTs", "labelsVal")
PROBABILITIES, MASK = "_probseg", "_mask"
_SUFFIXES = ("_dseg", ".seg", PROBABILITIES, MASK)


def pattern_verdict(item: Item, settings: Settings) -> bool | None:
    """True if --labels names the volume, False if --images does, else None. No file is read.

    If both do, the pattern that spells out more characters wins, and --labels wins a tie.
    """
    matching = [
        (len(pattern.replace("*", "").replace("?", "")), is_label)
        for is_label, patterns in ((True, settings.labels), (False, settings.images))
        for pattern in patterns or ()
        if _matches(pattern, item.sources)
    ]
    return max(matching)[1] if matching else None


def unmatched_patterns(items: Sequence[Item], settings: Settings) -> tuple[str, ...]:
    """A warning for each pattern that names no volume of the run."""
    return tuple(
        f"--{name} '{pattern}' matches no volume; patterns are matched to paths below the source"
        for name in ("labels", "images")
        for pattern in getattr(settings, name) or ()
        if not any(_matches(pattern, item.sources) for item in items)
    )


def items_below(sources: Sequence[Path], scans: Sequence[Scan], alone: bool) -> list[Item]:
    """Volumes that have no outputs, named from the folder that their sources share."""
    folders = [os.path.normpath(path if path.is_dir() else path.parent) for path in sources]
    try:
        root = os.path.commonpath(folders).rstrip(os.sep) + os.sep
    except ValueError:  # no sources, or several drives
        root = ""

    def item(scan: Scan) -> Item:
        names = (os.path.normpath(p).removeprefix(root).replace(os.sep, "/") for p in scan.files)
        return Item(scan, tuple(names), scan.format, (), named_alone=alone and sources[0].is_file())

    return list(map(item, scans))


def convention(item: Item) -> str:
    """The folder or the suffix that marks a label map in nnU-Net, BIDS or 3D Slicer, if any."""
    path = Path(os.path.normpath(item.scan.files[0]))
    stem = path.name.removesuffix(ending_of(path)).lower()
    # The source folder's own name counts, but not those above it.
    folders = path.parts[-item.sources[0].count("/") - 2 : -1]
    suffix = next((suffix for suffix in _SUFFIXES if stem.endswith(suffix)), "")
    folder = next((name for name in folders if name in _NNUNET_FOLDERS), "")
    return suffix if suffix == PROBABILITIES else folder or suffix


def _matches(pattern: str, sources: Iterable[str]) -> bool:
    pattern = pattern.replace(os.sep, "/").removeprefix("./").rstrip("/")
    for source in sources:
        parts = source.split("/")
        for end in range(1, len(parts) + 1):
            for start in range(end):
                name = "/".join(parts[start:end])
                if name == pattern or fnmatchcase(name, pattern):
                    return True
    return False

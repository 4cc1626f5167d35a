"""What a path says about being a label map: the user's patterns, and data sets' conventions."""

import os
import re
from collections.abc import Callable, Iterable, Sequence
from fnmatch import fnmatchcase
from pathlib import Path
from typing import Protocol

from medhisteq.core.errors import MedHistEqWarning
from medhisteq.formats.base import Scan
from medhisteq.formats.registry import FORMATS, ending_of
from medhisteq.inputs.discovery import SourceVolume

_NNUNET_FOLDERS = ("labelsTr", "labelsTs", "labelsVal")
PROBABILITIES, MASK = "_probseg", "_mask"
_SUFFIXES = ("_dseg", ".seg", PROBABILITIES, MASK)


class LabelPatterns(Protocol):
    """The options that say which volumes are label maps and which are images."""

    @property
    def labels(self) -> tuple[str, ...] | None: ...

    @property
    def images(self) -> tuple[str, ...] | None: ...


def pattern_verdict(volume: SourceVolume, options: LabelPatterns) -> bool | None:
    """True if --labels names the volume, False if --images does, else None. No file is read.

    If both do, the pattern that spells out more characters wins, and --labels wins a tie.
    What --mask names is a label map in any case.
    """
    if volume.is_mask:
        return True
    matching = [
        (len(pattern.replace("*", "").replace("?", "")), is_label)
        for is_label, patterns in ((True, options.labels), (False, options.images))
        for pattern in patterns or ()
        if matches(pattern, volume.sources)
    ]
    return max(matching)[1] if matching else None


def may_be_label_map(volume: SourceVolume, options: LabelPatterns) -> bool:
    told = pattern_verdict(volume, options)
    return not FORMATS[volume.scan.format].is_series if told is None else told


def unmatched_patterns(
    volumes: Sequence[SourceVolume], options: LabelPatterns
) -> tuple[MedHistEqWarning, ...]:
    """A warning for each pattern that names no volume of the run."""
    return tuple(
        MedHistEqWarning(
            "pattern-unmatched",
            f"--{name} '{pattern}' matches no volume; "
            "patterns are matched to paths below the source",
        )
        for name in ("labels", "images")
        for pattern in getattr(options, name) or ()
        if not any(matches(pattern, volume.sources) for volume in volumes)
    )


def names_below(sources: Sequence[Path]) -> Callable[[Path], str]:
    """Names a file from the folder that the sources share."""
    folders = [os.path.normpath(path if path.is_dir() else path.parent) for path in sources]
    try:
        root = os.path.commonpath(folders).rstrip(os.sep) + os.sep
    except ValueError:  # no sources, or several drives
        root = ""
    return lambda path: os.path.normpath(path).removeprefix(root).replace(os.sep, "/")


def volumes_below(
    sources: Sequence[Path], scans: Sequence[Scan], alone: bool
) -> list[SourceVolume]:
    """The volumes, named from the folder that their sources share."""
    name_of = names_below(sources)

    def volume(scan: Scan) -> SourceVolume:
        names = map(name_of, scan.files)
        return SourceVolume(scan, tuple(names), named_alone=alone and sources[0].is_file())

    return list(map(volume, scans))


def convention(volume: SourceVolume) -> str:
    """The folder or the suffix that marks a label map in nnU-Net, BIDS or 3D Slicer, if any."""
    path = Path(os.path.normpath(volume.scan.files[0]))
    stem = path.name.removesuffix(ending_of(path)).lower()
    stem = re.sub(rf"(?<={MASK})_\d\d?$", "", stem)  # a scan's second mask
    # The source folder's own name counts, but not those above it.
    folders = path.parts[-volume.sources[0].count("/") - 2 : -1]
    suffix = next((suffix for suffix in _SUFFIXES if stem.endswith(suffix)), "")
    folder = next((name for name in folders if name in _NNUNET_FOLDERS), "")
    return suffix if suffix == PROBABILITIES else folder or suffix


def matches(pattern: str, sources: Iterable[str]) -> bool:
    """Whether it names one of the paths, a folder in it, or any run of its parts."""
    pattern = pattern.replace(os.sep, "/").removeprefix("./").rstrip("/")
    for source in sources:
        parts = source.split("/")
        for end in range(1, len(parts) + 1):
            for start in range(end):
                name = "/".join(parts[start:end])
                if name == pattern or fnmatchcase(name, pattern):
                    return True
    return False

"""What a path says about being a label map: the user's patterns, and data sets' conventions."""

import os
import posixpath
import re
import unicodedata
from collections.abc import Callable, Iterable, Sequence
from fnmatch import fnmatchcase
from pathlib import Path
from typing import Protocol
from unicodedata import normalize

from medhisteq.core.errors import MedHistEqWarning
from medhisteq.formats.base import Scan
from medhisteq.formats.labels import could_hold_labels
from medhisteq.formats.registry import FORMATS, ending_of
from medhisteq.inputs.discovery import SourceVolume

PROBABILITY_WORDS = r"probseg|probs?|probabilit(?:y|ies)|pve"
# The words that say mask, for telling label maps from scans and for pairing the two.
MASK_WORDS = (
    r"(?!no|un|without)[a-z]*(?:mask|label|seg|segmentation)s?(?:tr|ts|val|map)?|msks?|lbls?"
    r"|gt|rois?|ground(?:[-_ ]?truths?)?|truths?|annotations?|manual|labell?ed(?=_dicom)"
    rf"|{PROBABILITY_WORDS}"
)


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
    """False if it is an image whatever its pixels are. No file is read."""
    told = pattern_verdict(volume, options)
    return could_hold_labels(volume.scan, is_named_as_mask(volume)) if told is None else told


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


def path_parts(volume: SourceVolume) -> list[str]:
    """Its folders below the source, and its name without the ending, in lower case.

    A series of several files goes by its folder.
    """
    if is_series_of_files(volume):
        path = posixpath.commonpath(volume.sources)
    else:
        path = volume.sources[0].removesuffix(ending_of(Path(volume.sources[0])))
    return [_folded(part) for part in path.split("/") if part]


def folders_above(volume: SourceVolume) -> list[str]:
    """The parts of the source folder's own path, in lower case."""
    whole = Path(os.path.normpath(volume.scan.files[0])).parts
    return list(map(_folded, whole[: -volume.sources[0].count("/") - 1]))


def is_series_of_files(volume: SourceVolume) -> bool:
    return FORMATS[volume.scan.format].is_series and len(volume.sources) > 1


def whole_words(words: str) -> str:
    """A pattern for them where no letter comes before or after."""
    return rf"(?<![^\W\d_])(?:{words})(?![^\W\d_])"


def has_word(name: str, words: str = MASK_WORDS) -> bool:
    return bool(re.search(whole_words(words), name))


def is_named_as_mask(volume: SourceVolume, nearest: int | None = None) -> bool:
    """Whether its path says so, or the `nearest` parts of it, from the file's name upwards.

    The source folder counts by its last word alone, since `masks` holds masks, but a
    `segmentation_project` holds everything.
    """
    source = re.split(r"[-_. ]", "".join(folders_above(volume)[-1:]))[-1]
    return any(map(has_word, [source, *path_parts(volume)][::-1][:nearest]))


def named_as_masks(volumes: Sequence[SourceVolume], options: LabelPatterns) -> list[bool]:
    """Which of a source's volumes are its masks, by a pattern or else by name.

    A folder such as `Lung Segmentation` says nothing if it holds all of them, or further masks.
    """
    paths = [tuple(path_parts(volume)) for volume in volumes]
    named = [[path[:n] for n in range(1, len(path) + 1) if has_word(path[n - 1])] for path in paths]
    silent = {folder for own in named for folder in own[:-1]}
    if len(paths) > 1:
        silent |= set(named[0]).intersection(*named)
    verdicts = (pattern_verdict(volume, options) for volume in volumes)
    return [
        bool(own and own[-1] not in silent) if told is None else told
        for own, told in zip(named, verdicts, strict=True)
    ]


def _folded(name: str) -> str:
    return unicodedata.normalize("NFC", name).casefold().removesuffix(".zip")


def matches(pattern: str, sources: Iterable[str]) -> bool:
    """Whether it names one of the paths, a folder in it, or any run of its parts."""
    pattern = normalize("NFC", pattern).replace(os.sep, "/").removeprefix("./").rstrip("/")
    for source in sources:
        parts = normalize("NFC", source).split("/")  # macOS decomposes accents.
        for end in range(1, len(parts) + 1):
            for start in range(end):
                name = "/".join(parts[start:end])
                if name == pattern or fnmatchcase(name, pattern):
                    return True
    return False

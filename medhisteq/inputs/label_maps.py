"""Decide whether a volume is a label map, from patterns, its header, its name and its pixels."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple, Protocol

from medhisteq.core.array_type import Array
from medhisteq.core.counting.label_content import Content, content_of, could_be_mask
from medhisteq.core.errors import InputError, MedHistEqWarning
from medhisteq.core.options.types import LutSource
from medhisteq.core.volume.stack import Stack
from medhisteq.formats.base import OpenedScan
from medhisteq.formats.labels import label_mark
from medhisteq.formats.provenance import was_equalized
from medhisteq.formats.registry import FORMATS
from medhisteq.inputs.ancillary import ancillary_kind
from medhisteq.inputs.discovery import SourceVolume
from medhisteq.inputs.label_names import (
    PROBABILITY_WORDS,
    LabelPatterns,
    has_word,
    is_named_as_mask,
    may_be_label_map,
    path_parts,
    pattern_verdict,
)
from medhisteq.inputs.references import load_luts

_MOST_REPLAYED = 64 << 20  # bytes

_STAYS_EQUALIZED = MedHistEqWarning(
    "label-map-not-restored", "it was equalized, and stays so because --labels names it"
)
_NAMED_ALONE = MedHistEqWarning(
    "possible-label-map",
    "it seems to be a label map, but was named alone and so is treated as an image; "
    "--labels keeps its values, and --images confirms that it is an image",
)
_FEW_VALUES = MedHistEqWarning(
    "possible-label-map",
    "it has as few values as a label map, but is treated as an image; --labels keeps its values",
)
_NAMED_LIKE_MASK = MedHistEqWarning(
    "possible-label-map",
    "it is named like a mask, but its pixels look like a scan's, so it is treated as an "
    "image; --labels keeps its values",
)


class LabelOptions(LabelPatterns, Protocol):
    """The patterns, and the options needed to open a volume and to recognize an output."""

    @property
    def bits(self) -> int | None: ...

    @property
    def lut(self) -> LutSource | None: ...


class Verdict(NamedTuple):
    label_map: bool
    warning: MedHistEqWarning | None = None


def is_label_map(volume: SourceVolume, options: LabelOptions, restoring: bool = False) -> bool:
    """Whether a run would keep its values. A file that cannot be read raises `InputError`."""
    if not may_be_label_map(volume, options):
        return False
    return pattern_verdict(volume, options) or open_volume(volume, options, restoring)[1]


def open_volume(
    volume: SourceVolume, options: LabelOptions, restoring: bool = False
) -> tuple[OpenedScan, bool]:
    """The volume, with any doubt among its warnings, and whether it is kept as a label map."""
    refusal = None
    try:
        opened = volume.scan.open(options.bits)
    except InputError as error:
        if not options.bits:
            raise
        opened, refusal = volume.scan.open(), error  # --bits need not suit a label map
    verdict = Verdict(bool(told := pattern_verdict(volume, options)))
    if told is None:
        looks = _Looks(opened.stack)
        verdict = _judge(volume, opened, looks, options, restoring)
        opened = replace(opened, stack=looks.stack)
    elif told and restoring and was_equalized(volume.scan, opened):
        verdict = Verdict(True, _STAYS_EQUALIZED)
    if refusal and not verdict.label_map:
        raise refusal
    warnings = (*opened.warnings, *filter(None, [verdict.warning]))
    return replace(opened, warnings=warnings), verdict.label_map


class _Looks:
    """Lets a stack's first blocks be looked at, without their being decoded again afterwards."""

    def __init__(self, stack: Stack) -> None:
        self.stack = stack

    def another(self) -> Stack:
        """A stack to read once. The next pass over `stack` goes on from where that one stopped."""
        stack = self.stack
        paused: list[tuple[list[Array], Iterator[Array]]] = []

        def look() -> Iterator[Array]:
            seen: list[Array] = []
            source, size = stack.read(), 0
            paused.append((seen, source))
            for block in source:
                size += block.nbytes
                seen.append(block)
                if size > _MOST_REPLAYED and len(seen) > 1:
                    paused.clear()
                    del seen[:-1]
                yield block

        def read() -> Iterator[Array]:
            seen, source = paused.pop() if paused else ([], stack.read())
            while seen:
                yield seen.pop(0)
            yield from source

        self.stack = replace(stack, read=read)
        return replace(stack, read=look)


def _judge(
    volume: SourceVolume, opened: OpenedScan, looks: _Looks, options: LabelOptions, restoring: bool
) -> Verdict:
    if not may_be_label_map(volume, options):
        is_suspect = not (restoring or opened.stack.layout.channels) and (
            content_of(looks.another()) is Content.LABELS
        )
        return Verdict(False, _FEW_VALUES if is_suspect else None)
    if restoring and was_equalized(volume.scan, opened):
        return Verdict(False)
    verdict = _weigh(volume, opened, looks)
    if restoring:
        return Verdict(verdict.label_map and not _is_recorded(looks.stack, options))
    if verdict.label_map and volume.named_alone:
        return Verdict(False, _NAMED_ALONE)
    return verdict


def _is_recorded(stack: Stack, options: LabelOptions) -> bool:
    """An output that was saved again without its provenance is still known by its pixels."""
    from medhisteq.core.methods.restoring import checksum
    from medhisteq.formats.luts.lut_file import records_with

    return bool(records_with(load_luts(options.lut), checksum(stack)))


def _weigh(volume: SourceVolume, opened: OpenedScan, looks: _Looks) -> Verdict:
    """Pixels decide. A name or a header that says mask gives them the benefit of the doubt."""
    content = content_of(looks.another())
    if content is Content.LABELS:
        return Verdict(True)
    declared = label_mark(volume.scan, opened)
    if not declared and not is_named_as_mask(volume):
        if content is Content.BLANK:
            return _guessed("as it is all zero")
        is_doubtful = content is Content.DOUBTFUL and not FORMATS[volume.scan.format].is_series
        return Verdict(False, _FEW_VALUES if is_doubtful else None)
    says_probabilities = any(has_word(part, PROBABILITY_WORDS) for part in path_parts(volume))
    # A screenshot of text or of a test pattern shows no tissue either.
    if content is Content.BLANK or (
        not ancillary_kind(volume.scan)
        and (content is Content.DOUBTFUL or could_be_mask(looks.another(), says_probabilities))
    ):
        return Verdict(True)
    if declared:
        return _guessed(f"by its {declared}, though its pixels look like a scan's")
    # Further up, a folder is more often named for the task than for what it holds.
    return Verdict(False, _NAMED_LIKE_MASK if is_named_as_mask(volume, nearest=2) else None)


def _guessed(reason: str) -> Verdict:
    text = f"it is taken for a label map {reason}; --images treats it as an image"
    return Verdict(True, MedHistEqWarning("label-map-guessed", text))

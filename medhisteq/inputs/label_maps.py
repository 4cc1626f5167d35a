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
from medhisteq.inputs.discovery import SourceVolume
from medhisteq.inputs.label_names import (
    MASK,
    PROBABILITIES,
    LabelPatterns,
    convention,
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
    "it has very few values, but is treated as an image; --labels keeps its values",
)
_NAMED_LIKE_MASK = MedHistEqWarning(
    "possible-label-map",
    "it is named like a mask, but its pixels look like a scan's, so it is treated as an "
    "image; --labels keeps its values",
)
_FLAT_REGIONS = MedHistEqWarning(
    "label-map-guessed",
    "it is taken for a label map, as it has few whole values in flat regions; "
    "--images treats it as an image",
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
    named = pattern_verdict(volume, options)
    if named is not None or FORMATS[volume.scan.format].is_series:
        return bool(named)
    return open_volume(volume, options, restoring)[1]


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
    verdict = Verdict(bool(named := pattern_verdict(volume, options)))
    if named is None and not FORMATS[volume.scan.format].is_series:
        first_look, stack = _replayed(opened.stack)
        opened = replace(opened, stack=stack)
        verdict = _judge(volume, opened, first_look, options, restoring)
    elif named and restoring and was_equalized(volume.scan, opened):
        verdict = Verdict(True, _STAYS_EQUALIZED)
    if refusal and not verdict.label_map:
        raise refusal
    warnings = (*opened.warnings, *filter(None, [verdict.warning]))
    return replace(opened, warnings=warnings), verdict.label_map


def _judge(
    volume: SourceVolume,
    opened: OpenedScan,
    first_look: Stack,
    options: LabelOptions,
    restoring: bool,
) -> Verdict:
    if restoring and was_equalized(volume.scan, opened):
        return Verdict(False)
    verdict = _weigh(volume, opened, content_of(first_look))
    if restoring:
        return Verdict(verdict.label_map and not _is_recorded(opened.stack, options))
    if verdict.label_map and volume.named_alone:
        return Verdict(False, _NAMED_ALONE)
    return verdict


def _is_recorded(stack: Stack, options: LabelOptions) -> bool:
    """An output that was saved again without its provenance is still known by its pixels."""
    from medhisteq.core.methods.restoring import checksum
    from medhisteq.formats.luts.lut_file import records_with

    return bool(records_with(load_luts(options.lut), checksum(stack)))


def _weigh(volume: SourceVolume, opened: OpenedScan, content: Content) -> Verdict:
    declared, name = label_mark(volume.scan, opened), convention(volume)
    if not declared and not name:
        if content is Content.LABELS:
            return Verdict(True, _FLAT_REGIONS)
        return Verdict(False, _FEW_VALUES if content is Content.DOUBTFUL else None)
    is_percent_or_byte = name == PROBABILITIES and opened.stack.layout.dtype.itemsize == 1
    if content is not Content.SCAN or is_percent_or_byte or could_be_mask(opened.stack):
        return Verdict(True)
    if not declared and name == MASK:  # Scans that were masked are often named so too.
        return Verdict(False, _NAMED_LIKE_MASK)
    text = (
        f"it is taken for a label map by its {declared or f'path ({name})'}, though its pixels "
        "look like a scan's; --images treats it as an image"
    )
    return Verdict(True, MedHistEqWarning(_FLAT_REGIONS.code, text))


def _replayed(stack: Stack) -> tuple[Stack, Stack]:
    """A stack for a first look, and one whose first pass goes on from where that look stopped."""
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

    return replace(stack, read=look), replace(stack, read=read)

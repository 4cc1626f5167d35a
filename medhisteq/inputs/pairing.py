"""Match scans with their masks or label maps, by the case that their paths name. No file is read.

A path is split into tokens, without the words that say what a file is: `imagesTr/liver_7_0000.nii`,
`liver_7/ct/*.dcm` and `liver_7_seg.nrrd` all hold just `liver 7`. A scan matches a mask if it has
each of the mask's tokens that tells scans apart, or if the mask has all of the scan's. A token of
a form that no scan has, such as `lung` or `rater 2`, only describes the mask.
"""

import re
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

from medhisteq.inputs.discovery import SourceVolume
from medhisteq.inputs.label_names import (
    MASK_WORDS,
    folders_above,
    has_word,
    is_series_of_files,
    path_parts,
    whole_words,
)

_IMAGE_WORDS = (
    r"images?(?:tr|ts|val)?|imaging|imgs?|volumes?|scans?|(?:patient_)?dicom(?:_anon)?|nifti"
    r"|png|jpe?g|cxr|x-?rays?|ch(?:annel)?[-_]?\d+"
)
_CONTRAST = r"t[12](?:w|c|ce|n|f|gd|star|starw)?(?!\d)|pdw|flair|adc|dwi|bold|asl|swi|ct|mri?|pet"
_SIDE = "left|right"
_SPLITS = (
    "train(?:ing)?|(?:images|labels)tr",
    "test(?:ing)?|(?:images|labels)ts",
    "val(?:id|idation)?|(?:images|labels)val",
)
_NO_CASE = whole_words("|".join([MASK_WORDS, _IMAGE_WORDS, _CONTRAST, _SIDE, *_SPLITS]))
# Below a case's folder, CBIS-DDSM and SMIR (ISLES, early BraTS) give each file a serial number.
_SERIAL = r"(p_\d+_(?:left|right)_(?:cc|mlo))(?:_\d+)?/.*|\b(?:smir|vsd)\..*"
# BIDS entities that say what was made of a scan, not which scan it was.
_DERIVED = ("desc", "label", "seg", "atlas", "res", "den", "mod", "space")
_OWN_SPACE = rf"orig|native|individual|scanner|anat|{_CONTRAST}"

_Rank = tuple[int, ...]


def masks_of(
    images: Sequence[SourceVolume], masks: Sequence[SourceVolume]
) -> list[list[SourceVolume]]:
    """For each image, the masks that match it best: none, one, or several that tie."""
    matches, most = _matches(images, masks), [(0, 0)] * len(images)
    for match in matches:
        most[match.image] = max(most[match.image], match.shared)
    # Where other masks are named after their scans, `set1/knee_mask` is not meant for `set1/hip`.
    orphans = {m.mask for m in matches if m.is_loose and m.shared < most[m.image]}
    ranked = ((m.image, (m.shared, m.alike), m.mask) for m in matches if m.mask not in orphans)
    return [[masks[index] for index in own] for own in _best(len(images), ranked)]


def images_of(
    masks: Sequence[SourceVolume], images: Sequence[SourceVolume]
) -> list[list[SourceVolume]]:
    """For each mask or label map, the images that match it best, such as a case's channels."""
    ranked = ((m.mask, (m.closeness, m.alike), m.image) for m in _matches(images, masks))
    return [[images[index] for index in own] for own in _best(len(masks), ranked)]


def is_bids_image(volume: SourceVolume) -> bool:
    """Derivatives hold processed scans beside their masks."""
    stem = "".join(path_parts(volume)[-1:])
    return bool(re.fullmatch(rf"sub-.*_(?:{_CONTRAST})(?:ref)?", stem)) and not has_word(stem)


class _Token(NamedTuple):
    """A word, with the numbers that follow it. In BIDS, an entity's key and value."""

    word: str
    values: tuple[str, ...] = ()

    @property
    def form(self) -> tuple[str, bool]:
        return self.word, bool(self.values)


@dataclass(frozen=True)
class _Case:
    """One reading of a volume's path."""

    index: int
    path: tuple[str, ...]
    tokens: tuple[_Token, ...]  # in the path's order
    numbered: frozenset[_Token]  # those of the file's own name that have numbers
    numbers: tuple[str, ...]  # of the file's own name
    describing: frozenset[_Token]  # those of folders such as `lung_masks`
    above: tuple[_Token, ...]  # the source folder's, where the path does not tell the case
    source: tuple[str, ...]  # the source folder's path
    traits: tuple[frozenset[object], ...]  # contrast, side and split, if it states them
    entities: dict[str, str]  # of a BIDS name

    @property
    def keys(self) -> set[Hashable]:
        """All that it can be looked up by."""
        others = ("path", self.path), ("source", self.source), ("numbers", self.numbers)
        return {*self.tokens, *self.above, *others}


class _Match(NamedTuple):
    image: int
    mask: int
    shared: tuple[int, int]  # how much of the mask's name is in the scan's path, and above it
    closeness: _Rank  # higher for the scan that the mask was more likely drawn on
    alike: _Rank  # settles a tie
    is_bids: bool
    is_loose: bool  # each has tokens that the other lacks


def _tokens(name: str) -> list[_Token]:
    tokens: list[_Token] = []
    for phrase in re.split(_NO_CASE, name):
        start = len(tokens)
        for run in re.findall(r"[^\W_]+", phrase):
            found = re.fullmatch(r"(\D*)(\d+)", run)
            word, values = (found[1], (found[2],)) if found else (run, ())
            is_further = any(token.values for token in tokens)
            if word:
                tokens.append(_Token(word, values))
            elif len(tokens) == start:  # In `7_mask_2`, the 2 is no case's number.
                tokens.append(_Token("#" * is_further, values))
            elif is_further and not tokens[-1].values:  # `7_cc_1` is still of the view `cc`.
                tokens.append(_Token(tokens[-1].word, values))
            else:
                tokens[-1] = _Token(tokens[-1].word, tokens[-1].values + values)
    return tokens


def _case(index: int, volume: SourceVolume, without_channel: bool = False) -> _Case:
    path, source = path_parts(volume), folders_above(volume)
    *folders, name = re.sub(_SERIAL, r"\1", "/".join(path)).split("/")
    name = re.sub(r"_\d{4}$", "", name) if without_channel else name
    entities = {}
    if name.startswith("sub-"):  # A BIDS name repeats all that its folders say.
        pairs = re.findall(entity := r"([a-z]+)-([^_]+)", name)
        entities = {key: value for key, value in pairs if not has_word(value)}
        folders, name = [], re.sub(entity, "", name)
    own = _tokens(name)
    tokens = [token for folder in folders for token in _tokens(folder)]
    tokens += [_Token(key, (value,)) for key, value in entities.items() if key not in _DERIVED]
    is_series = is_series_of_files(volume)
    numbered = [token for token in own if token.values and not is_series]
    is_vague = is_series or not any(token.values for token in (*tokens, *own))
    text = "/".join([*folders, name])
    with_source = "/".join([*re.findall("^(?:images|labels).*", "".join(source[-1:])), *path])
    return _Case(
        index,
        tuple(path),
        (*tokens, *own),
        frozenset(numbered),
        tuple(value for token in numbered for value in token.values),
        frozenset(token for folder in filter(has_word, folders) for token in _tokens(folder)),
        tuple(token for folder in source[-2:] if is_vague for token in _tokens(folder)),
        tuple(source),
        (
            frozenset(word.removesuffix("w") for word in re.findall(whole_words(_CONTRAST), text)),
            frozenset(re.findall(whole_words(_SIDE), text)),
            frozenset(split for split in _SPLITS if has_word(with_source, split)),
        ),
        entities,
    )


def _matches(images: Sequence[SourceVolume], masks: Sequence[SourceVolume]) -> list[_Match]:
    scans = [_case(index, volume) for index, volume in enumerate(images)]
    # nnU-Net ends a scan's name with its channel, but four digits may be the case's number too.
    channels = [scan.index for scan in scans if re.search(r"_\d{4}$", "/".join(scan.path))]
    scans += [cut for i in channels if (cut := _case(i, images[i], without_channel=True)).tokens]
    labels = [replace(_case(index, volume), above=()) for index, volume in enumerate(masks)]
    matches = [
        _match(scans[s], labels[m])
        for s, m in sorted(_candidates(scans, labels, len(images)))
        if images[scans[s].index].scan.files != masks[m].scan.files
        and not _contradict(scans[s], labels[m])
    ]
    # A mask is not lent to other scans than its closest, except within a BIDS subject.
    closest: dict[int, _Rank] = {}
    for match in matches:
        closest[match.mask] = max(match.closeness, closest.get(match.mask, ()))
    return [match for match in matches if match.is_bids or match.closeness == closest[match.mask]]


def _candidates(scans: list[_Case], masks: list[_Case], uncut: int) -> set[tuple[int, int]]:
    """The pairs in which one has all that the other asks for. No other pair is looked at."""
    scans_with, masks_with = _lookup(scans), _lookup(masks)
    forms = {token.form for scan in scans for token in (*scan.tokens, *scan.above)}
    pairs = set()
    for m, mask in enumerate(masks):
        telling = [token for token in mask.tokens if token.form in forms]
        keys: list[Hashable] = [*telling] if mask.tokens else [("source", mask.source)]
        if mask.numbers and not any(token.values for token in telling):
            keys.append(("numbers", mask.numbers))
        pairs |= {(s, m) for s in scans_with(keys) | scans_with([("path", mask.path)])}
    for s, scan in enumerate(scans):
        keys = [*scan.tokens] or [("source", scan.source)]
        keys += [("numbers", scan.numbers)] if s >= uncut else []
        pairs |= {(s, m) for m in masks_with(keys)}
    return pairs


def _lookup(cases: list[_Case]) -> Callable[[list[Hashable]], set[int]]:
    """A function that finds the cases that have all of some keys."""
    holders = defaultdict(set)
    for index, case in enumerate(cases):
        for key in case.keys:
            holders[key].add(index)
    return lambda keys: set.intersection(*sorted([holders[k] for k in keys] or [set()], key=len))


def _contradict(scan: _Case, mask: _Case) -> bool:
    """Whether each states something that the other states otherwise."""
    if any(
        own - other and other - own for own, other in zip(scan.traits, mask.traits, strict=True)
    ):
        return True
    if scan.entities and mask.entities:
        # A mask in the T1's space serves the subject's other scans too.
        spaces = {
            re.sub(f"^(?:{_OWN_SPACE})$", "", c.entities.get("space", "")) for c in (scan, mask)
        }
        keys = mask.entities.keys() - _DERIVED
        if len(spaces) > 1 or any(scan.entities.get(key) != mask.entities[key] for key in keys):
            return True
    shared = {*scan.above, *scan.tokens}.intersection(mask.tokens)
    numbers_differ = scan.numbers and mask.numbers and scan.numbers != mask.numbers
    if numbers_differ and shared.isdisjoint(scan.numbered | mask.numbered):
        return True
    # `1/2.png` is not `2/1.png`.
    fewer, more = sorted(
        ([t for t in (*c.above, *c.tokens) if not t.word] for c in (scan, mask)), key=len
    )
    remaining = iter(more)
    if not all(token in remaining for token in fewer):
        return True
    return bool(_own_words(scan, mask, shared) and _own_words(mask, scan, shared))


def _own_words(case: _Case, other: _Case, shared: set[_Token]) -> set[str]:
    """The words that the other lacks. What follows a shared number is within the same case."""
    ends = [place for place, token in enumerate(case.tokens) if token in shared and token.values]
    naming = set(case.tokens[: max(ends, default=None)]) - case.describing
    return {t.word for t in naming} - {t.word for t in (*other.above, *other.tokens)} - {"", "#"}


def _match(scan: _Case, mask: _Case) -> _Match:
    shared = set(scan.tokens).intersection(mask.tokens)
    from_above = len(set(scan.above).intersection(mask.tokens) - shared)
    by_numbers = scan.numbers == mask.numbers and bool(mask.numbered - shared)
    is_bids = bool(scan.entities and mask.entities)
    alike = (
        scan.path == mask.path,
        sum(bool(own & other) for own, other in zip(scan.traits[:2], mask.traits, strict=False)),
        sum(scan.entities.get(key) == mask.entities.get(key) for key in ("space", "res")),
        is_bids and scan.path[-2:-1] == mask.path[-2:-1],
    )
    weight = sum(1 + len(token.values) for token in shared)
    closeness = weight, from_above, by_numbers, shared == set(scan.tokens)
    is_loose = not is_bids and shared < set(scan.tokens) and shared < set(mask.tokens)
    return _Match(scan.index, mask.index, closeness[:2], closeness, alike, is_bids, is_loose)


def _best(count: int, ranked: Iterable[tuple[int, tuple[_Rank, ...], int]]) -> list[list[int]]:
    found: list[dict[tuple[_Rank, ...], set[int]]] = [defaultdict(set) for _ in range(count)]
    for index, rank, partner in ranked:
        found[index][rank].add(partner)
    return [sorted(ranks[max(ranks)]) if ranks else [] for ranks in found]

"""Match scans with their masks or label maps, by relative path or by case name. No file is read.

A path is reduced to the names that tell cases apart: `imagesTr/liver_7_0000.nii.gz`,
`liver_7/ct/*.dcm` and `liver_7_seg.nrrd` all become `liver_7`. Two volumes match if the names of
one are among those of the other, and nothing that both state differs.
"""

import posixpath
import re
import unicodedata
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

from medhisteq.formats.registry import FORMATS, ending_of
from medhisteq.inputs.discovery import SourceVolume

_MASK = r"(?:brain)?masks?|labels?|labelmap|[dp]?segs?|probseg|segmentations?|gt|roi|annotations?"
_ROLE = rf"(?:{_MASK}|images?|imaging|imgs?|volumes?|scans?|dicom|nifti)"
_CONTRAST = r"(?:t[12](?:w|c|ce|n|f|gd|star|starw)?|pdw|flair|adc|dwi|bold|asl|swi|ct|mri?|pet)"
_NNUNET_FOLDER = r"(?:images|labels)(tr|ts|val)"
# BIDS entities that say what was made of a scan, not which scan it was.
_DERIVED = ("desc", "label", "seg", "atlas", "res", "den", "mod", "space")
_OWN_SPACE = rf"orig|native|individual|scanner|anat|{_CONTRAST}"

_Rank = tuple[int, ...]


def masks_of(
    images: Sequence[SourceVolume], masks: Sequence[SourceVolume]
) -> list[list[SourceVolume]]:
    """For each image, the masks that match it best: none, one, or several that tie."""
    return _best(len(images), ((i, rank, masks[m]) for i, m, rank in _matches(images, masks)))


def images_of(
    masks: Sequence[SourceVolume], images: Sequence[SourceVolume]
) -> list[list[SourceVolume]]:
    """For each mask or label map, the images that match it best, such as a case's channels."""
    return _best(len(masks), ((m, rank, images[i]) for i, m, rank in _matches(images, masks)))


def is_named_as_mask(volume: SourceVolume) -> bool:
    """Whether a word such as `seg`, `leftMask` or `labelsTr` is in its path below its folder."""
    return any(map(_says_mask, _parts(volume)))


def is_bids_image(volume: SourceVolume) -> bool:
    """Derivatives hold processed scans beside their masks."""
    return bool(re.fullmatch(rf"sub-.*_{_CONTRAST}(?:ref)?", "".join(_parts(volume)[-1:])))


@dataclass(frozen=True)
class _Case:
    path: tuple[str, ...]  # relative, with no ending
    spellings: tuple[frozenset[str], ...]  # its names: as they stand, then with a part cut off
    sufficient: tuple[frozenset[str], ...]  # the spellings that a scan's names need only include
    above: frozenset[str]  # the names of the source folder, where its own do not tell the case
    contrasts: frozenset[str]
    split: str  # nnU-Net's Tr, Ts or Val
    entities: dict[str, str]  # of a BIDS name

    @property
    def keys(self) -> set[str]:
        subject = [f"sub-{self.entities['sub']}"] if self.entities else []
        return set(subject).union(self.above, *self.spellings)

    def has_names_of(self, other: "_Case") -> bool:
        return self.path == other.path or not set(self.spellings).isdisjoint(other.spellings)


def _is_series_of_files(volume: SourceVolume) -> bool:
    return FORMATS[volume.scan.format].is_series and len(volume.sources) > 1


def _parts(volume: SourceVolume) -> list[str]:
    """A series of several files goes by its folder."""
    if _is_series_of_files(volume):
        path = posixpath.commonpath(volume.sources)
    else:
        path = volume.sources[0].removesuffix(ending_of(Path(volume.sources[0])))
    return [_folded(part).removesuffix(".zip") for part in path.split("/") if part]


def _says_mask(part: str) -> bool:
    pattern = rf"(?:{_MASK})(?:tr|ts|val)?|(?!(?:no|un|without)mask)[a-z]+masks?"
    return any(re.fullmatch(pattern, word) for word in re.split(r"[^a-z]+", part))


def _folded(name: str) -> str:
    return unicodedata.normalize("NFC", name).casefold()


def _case(volume: SourceVolume, is_mask: bool) -> _Case:
    parts = _parts(volume)
    whole = [_folded(part).removesuffix(".zip") for part in volume.scan.files[0].parts]
    stem = parts[-1] if parts else ""
    is_further = False
    if is_mask:  # case_7_mask_2, case_7_lung_mask
        stem, is_further = _without_mask_number(stem)
        short = re.sub(rf"(?<=\d)[-_.][a-z]+[-_.](?:{_MASK})$", "", stem)
    else:  # nnU-Net's channel
        short = re.sub(r"_\d{4}$", "", stem)
    spellings = tuple(_names([*parts[:-1], last]) for last in dict.fromkeys((stem, short)))
    sufficient = () if is_further else spellings[:1]
    if is_mask and not is_further and re.search(r"\d", stem):  # ManualMask/leftMask/case_7
        folders = [part for part in parts[:-1] if re.search(r"\d", part) or not _says_mask(part)]
        if (bare := _names([*folders, stem])) not in spellings:
            spellings, sufficient = (*spellings, bare), (*sufficient, bare)
    is_vague = _is_series_of_files(volume)
    is_vague |= not re.search(r"\d", "".join(spellings[0]))
    above = whole[: -volume.sources[0].count("/") - 1][-2:] if is_vague else []
    words = re.split(r"[-_. ]", stem) + parts[:-1]
    split = re.fullmatch(_NNUNET_FOLDER, "".join(whole[-2:-1]))
    return _Case(
        tuple(parts),
        spellings,
        sufficient,
        _names(above),
        frozenset(word.removesuffix("w") for word in words if re.fullmatch(_CONTRAST, word)),
        split[1] if split else "",
        _entities(stem if is_mask else short),
    )


def _without_mask_number(stem: str) -> tuple[str, bool]:
    """And whether it had one. In `mask_2` alone, the number is the case's."""
    found = re.fullmatch(rf"(.*\d\)?[-_. ](?:{_MASK}))[-_ ]?\d\d?", stem)
    return (found[1], True) if found else (stem, False)


def _names(parts: list[str]) -> frozenset[str]:
    """Without the words that say what a file is, such as `images`, `_mask` and `_t1`."""
    names = set()
    for part in parts:
        name = re.sub(rf"(?:(?:^|[-_. ])(?:{_ROLE}|{_CONTRAST}|{_NNUNET_FOLDER}))+$", "", part)
        names.add(re.sub(rf"^{_ROLE}(?:[-_. ]|(?=\d))", "", name))
    return frozenset(names - {""})


def _entities(stem: str) -> dict[str, str]:
    if not stem.startswith("sub-"):
        return {}
    pairs = [word.partition("-") for word in stem.split("_")]
    # A number that is no entity still tells scans apart.
    numbered = [k for k, dash, _ in pairs if not dash and re.search(r"\d", "".join(_names([k])))]
    entities = {key: value for key, dash, value in pairs if dash and value != "manual"}
    return entities | dict.fromkeys(numbered, "")


def _matches(
    images: Sequence[SourceVolume], masks: Sequence[SourceVolume]
) -> Iterator[tuple[int, int, _Rank]]:
    """Each is looked up by its rarest name, so that the time grows with the number of volumes."""
    scans, labels = [_case(v, False) for v in images], [_case(v, True) for v in masks]
    pairs = {*_sharing_a_name(scans, labels), *((i, m) for m, i in _sharing_a_name(labels, scans))}
    ranks = {
        (i, m): rank
        for i, m in sorted(pairs)
        if images[i].scan.files != masks[m].scan.files and (rank := _rank(scans[i], labels[m]))
    }
    # A mask that has just one scan's names is not lent to a scan whose names only include them.
    exact = {(i, m) for i, m in ranks if scans[i].has_names_of(labels[m])}
    taken = {m for i, m in exact if not (scans[i].entities and labels[m].entities)}
    for (i, m), rank in ranks.items():
        if m not in taken or (i, m) in exact:
            yield i, m, rank


def _sharing_a_name(cases: list[_Case], others: list[_Case]) -> Iterator[tuple[int, int]]:
    holders = defaultdict(list)
    for index, other in enumerate(others):
        for key in (*other.keys, "/" + "/".join(other.path)):
            holders[key].append(index)
    for index, case in enumerate(cases):
        keys = {min(s, key=lambda name: len(holders[name])) for s in case.spellings if s}
        keys |= {f"sub-{case.entities['sub']}"} if case.entities else set()
        for key in (*keys, "/" + "/".join(case.path)):
            yield from ((index, other) for other in holders[key])


def _rank(image: _Case, mask: _Case) -> _Rank | None:
    """Higher for a closer match."""
    if image.split and mask.split and image.split != mask.split:
        return None
    if image.path == mask.path:
        return (2,)
    same_contrast = bool(image.contrasts & mask.contrasts)
    is_bids = image.entities and mask.entities
    # A mask in the T1's space serves the subject's other scans too.
    stated = mask.contrasts - {mask.entities.get("space", "").removesuffix("w")}
    if image.contrasts and stated and not same_contrast:
        return None
    if is_bids:
        shared = _shared_entities(image.entities, mask.entities)
        return (1, shared, same_contrast, image.path[-2:-1] == mask.path[-2:-1]) if shared else None
    # What was cut off as a channel may be a number that tells the files of one folder apart.
    numbered = {name for name in _names(list(mask.path[-1:])) if re.search(r"\d", name)}
    ranks = [
        (1, len(own & other), len((own | image.above) & other), -cut - other_cut, same_contrast)
        for cut, own in enumerate(image.spellings)
        for other_cut, other in enumerate(mask.spellings)
        if (own and own == other)
        or (other and other in mask.sufficient and other <= own | image.above)
        or (own and own <= other and (not cut or numbered <= own))
    ]
    return max(ranks, default=None)


def _shared_entities(image: dict[str, str], mask: dict[str, str]) -> int:
    """0 if the mask is of another subject, session, run or space."""
    spaces = {re.sub(rf"^(?:{_OWN_SPACE})$", "", own.get("space", "")) for own in (image, mask)}
    keys = [key for key in mask if key not in _DERIVED]
    if len(spaces) > 1 or any(image.get(key) != mask[key] for key in keys):
        return 0
    return len(keys) + sum(image.get(key) == mask.get(key) for key in ("space", "res"))


def _best(
    count: int, matches: Iterator[tuple[int, _Rank, SourceVolume]]
) -> list[list[SourceVolume]]:
    found: list[dict[_Rank, list[SourceVolume]]] = [defaultdict(list) for _ in range(count)]
    for index, rank, partner in matches:
        found[index][rank].append(partner)
    return [ranks[max(ranks)] if ranks else [] for ranks in found]

"""What `--mask PATH` holds: one mask for all scans, or a folder with a mask for each."""

import os
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import compress
from pathlib import Path
from typing import TYPE_CHECKING, Self, TypeVar

from medhisteq.core.curves.references import References
from medhisteq.core.errors import InputError, MedHistEqWarning, NotAScanError
from medhisteq.core.paths import absolute, resolved
from medhisteq.core.settings import Settings
from medhisteq.formats.base import Scan, naming
from medhisteq.formats.labels import open_mask
from medhisteq.formats.registry import FORMATS, FileScan, format_by_ending
from medhisteq.inputs.archives import source_path
from medhisteq.inputs.discovery import SourceVolume, describe, discover
from medhisteq.inputs.label_names import named_as_masks, volumes_below
from medhisteq.inputs.pairing import is_bids_image, masks_of
from medhisteq.inputs.references import load_references, named_files, with_mask
from medhisteq.inputs.walk import Listing

if TYPE_CHECKING:
    from medhisteq.core.masks.placement import MaskVolume

AnyVolume = TypeVar("AnyVolume", bound=SourceVolume)


@dataclass(frozen=True)
class MaskFiles:
    volumes: Sequence[SourceVolume] = ()
    paired: bool = False  # each scan has its own

    @classmethod
    def of(cls, settings: Settings, sources: Sequence[Path]) -> Self:
        path = named_files(settings).get("mask")
        return cls() if path is None else cls.at([path], settings, sources)

    @classmethod
    def at(cls, paths: Sequence[Path], settings: Settings, sources: Sequence[Path]) -> Self:
        """Only headers are read. `sources` are where the scans lie."""
        paths, listing = [source_path(absolute(path)) for path in paths], Listing()
        for path in paths:
            listing.add(path)
        found = discover(listing)
        # A damaged mask fails its own scan, when it is opened.
        damaged: list[Scan] = [
            FileScan(format, (path,))
            for path, error in found.refused.items()
            if (format := format_by_ending(path))
            and not FORMATS[format].is_series
            and not isinstance(error, NotAScanError)
        ]
        volumes = volumes_below(paths, [*found.scans, *damaged], alone=False)
        folders, places = set(map(_real, paths)), list(map(_real, sources))
        if len(volumes) < 2 or (len(paths) == 1 and not paths[0].is_dir()):
            # A source that is its own mask stays an image.
            return cls(() if folders == set(places) else volumes)
        if places and all(not folders.isdisjoint((place, *place.parents)) for place in places):
            volumes = list(compress(volumes, named_as_masks(volumes, settings)))
        elif any(not is_bids_image(volume) for volume in volumes):
            volumes = [v for v in volumes if not is_bids_image(v)]
        return cls(volumes, paired=True)

    def assigned(self, volumes: Sequence[AnyVolume]) -> list[AnyVolume]:
        """The volumes, each marked as a mask or given the masks that match it."""
        if not (self.volumes or self.paired):
            return list(volumes)
        found = masks_of(volumes, self.volumes) if self.paired else [[]] * len(volumes)
        return [
            replace(volume, is_mask=True)
            if _real(volume.scan.files[0]) in self._files
            else replace(volume, masks=tuple(mask.scan for mask in own) if self.paired else None)
            for volume, own in zip(volumes, found, strict=True)
        ]

    def warnings(
        self, settings: Settings, volumes: Sequence[SourceVolume]
    ) -> Iterator[MedHistEqWarning]:
        """A folder with one mask may be meant to hold one for each scan, and lack the rest."""
        path = named_files(settings).get("mask")
        if path and not self.paired and self.volumes and source_path(path).is_dir():
            fits = list(map(bool, masks_of([v for v in volumes if not v.is_mask], self.volumes)))
            if any(fits) and not all(fits):
                yield MedHistEqWarning(
                    "one-mask-for-all",
                    f"{path} holds one mask, which is named after one scan but is used for all; "
                    "give each scan its own, or name the mask's file to confirm",
                )

    @cached_property
    def _files(self) -> set[Path]:
        return {_real(path) for volume in self.volumes for path in volume.scan.files}


def own_mask(volume: SourceVolume) -> Scan:
    """The one mask that a folder holds for this scan."""
    masks = volume.masks or ()
    if not masks and volume.scan.files[0].parent.name == "imagesTs":
        raise InputError(
            "no mask has its case name, as nnU-Net's test scans have no labels; add --exclude "
            "'imagesTs', or use --mask auto, which treats training and test scans alike"
        )
    if not masks:
        raise InputError(
            "no mask has its relative path or its case name; add one, or leave the scan out "
            "with --exclude"
        )
    if len(masks) > 1:
        raise InputError(
            f"{len(masks)} masks match it, such as {describe(masks[0])} and {describe(masks[1])}; "
            "give --mask a folder with one for each scan"
        )
    return masks[0]


def load_own_mask(volume: SourceVolume) -> "MaskVolume":
    from medhisteq.core.masks.placement import MaskVolume

    scan = own_mask(volume)
    with naming(describe(scan)):
        return MaskVolume(open_mask(scan))


def references_for(scan: Scan, source: Path, settings: Settings) -> References:
    """For one scan of `source`, outside a run."""
    source = source_path(absolute(source))
    masks = MaskFiles.of(settings, [source])
    if not masks.paired:
        return load_references(settings)
    [volume] = masks.assigned(volumes_below([source], [scan], alone=True))
    return with_mask(load_references(replace(settings, mask=None)), load_own_mask(volume))


def _real(path: Path) -> Path:
    """A path to compare by. `identity` will not do, as all members of an archive share it."""
    return Path(os.path.normcase(resolved(path)))

"""The sources of `fit`, paths and images mixed, and the mask that each has."""

from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from medhisteq.core.errors import SettingsError
from medhisteq.core.masks.placement import MaskVolume
from medhisteq.core.options.parsing import as_path, is_path
from medhisteq.core.paths import absolute
from medhisteq.core.settings import Settings
from medhisteq.core.volume.arrays import counted_pixels
from medhisteq.core.volume.stack import Stack, array_mask
from medhisteq.formats.base import Scan
from medhisteq.formats.in_memory import kind_of, wrap_image
from medhisteq.inputs.archives import source_path
from medhisteq.inputs.discovery import SourceVolume
from medhisteq.inputs.label_names import names_below, volumes_below
from medhisteq.inputs.mask_files import MaskFiles
from medhisteq.inputs.references import load_mask, stack_of
from medhisteq.inputs.selection import Selection, select_files
from medhisteq.inputs.sources import expanded
from medhisteq.inputs.walk import Listing


class Cohort:
    """A list of masks goes by position. For one folder of scans it goes by name."""

    def __init__(self, sources: Iterable[Any], settings: Settings) -> None:
        self._sources, self._settings = sources, settings
        self._paths: dict[Path, Any] = {}  # each with its mask from the list
        self._count = 0
        self.has_listed_masks = isinstance(settings.mask, list | tuple)
        listed: Any = settings.mask if self.has_listed_masks else ()
        self._listed = [absolute(as_path(mask)) if is_path(mask) else mask for mask in listed]
        self.mask_paths = [mask for mask in self._listed if isinstance(mask, Path)]
        self._by_name = len(self.mask_paths) == len(self._listed) > 1 and (
            isinstance(sources, Sequence) and len(sources) == 1 and is_path(sources[0])
        )
        if isinstance(sources, Sequence):
            self._check_count(len(sources))

    @cached_property
    def has_mask_folder(self) -> bool:
        return MaskFiles.of(self._settings, []).paired

    def images(self) -> Iterator[tuple[int, Any, Any]]:
        """Each image in memory with its place and its listed mask. Paths are kept for later."""
        by_position = self.has_listed_masks and not self._by_name
        for index, source in enumerate(self._sources):
            self._count = index + 1
            if index >= len(self._listed):
                self._check_count(self._count)
            mask = self._listed[index] if by_position else None
            if not is_path(source):
                yield index, source, mask
                continue
            for path in (source_path(absolute(path)) for path in expanded(source)):
                if by_position and path in self._paths:
                    raise SettingsError(f"{path}: is listed twice, so it has two masks; drop one")
                self._paths[path] = mask
        self._check_count(self._count)

    def listing(self) -> tuple[Listing, Selection]:
        """Once `images` has been gone through."""
        listing = Listing()
        for path in self._paths:
            listing.add(path)
        paths = list(self._paths)
        return listing, select_files(listing, paths, names_below(paths), self._settings)

    @cached_property
    def mask_files(self) -> MaskFiles:
        if self._by_name:
            return MaskFiles.at(self.mask_paths, self._settings, list(self._paths))
        return MaskFiles.of(self._settings, list(self._paths))

    def volumes(self, scans: Sequence[Scan]) -> list[SourceVolume]:
        alone = self._count == len(self._paths) == 1
        return self.mask_files.assigned(volumes_below(list(self._paths), scans, alone))

    def mask_of(self, volume: SourceVolume) -> Path | MaskVolume | None:
        """Its mask by position, in a form that can travel to a worker."""
        if self._by_name or not self.has_listed_masks:
            return None
        places = (place for file in volume.scan.files for place in (file, *file.parents))
        mask = next(self._paths[place] for place in places if place in self._paths)
        return mask if mask is None or isinstance(mask, Path) else load_mask(mask)

    def _check_count(self, count: int) -> None:
        if self.has_listed_masks and not self._by_name and count != len(self._listed):
            raise SettingsError(
                f"the list of masks has {len(self._listed)}, which is not one for each source"
            )


def stack_with_mask(image: Any, mask: Any, bits: int | None) -> tuple[Stack, MaskVolume | None]:
    """An array masks an image in the image's own axis order. Other masks are yet to be placed."""
    stack = stack_of(image, bits)
    if mask is None:
        return stack, None
    if isinstance(mask, Path):
        return stack, load_mask(str(mask))
    if kind_of(image) == "array" and kind_of(mask) == "nibabel":
        mask = np.asanyarray(mask.dataobj)
    if kind_of(mask) != "array":
        return stack, load_mask(mask)
    in_memory = wrap_image(image, Settings(bits=bits), keep_order=True)
    counted = counted_pixels(None, mask, in_memory.shape)
    assert counted is not None
    [own] = in_memory.cut(counted)
    return stack.masked(array_mask(own)), None

"""The names that a source's files would have once unpacked, which their outputs take."""

import os
from contextlib import suppress
from pathlib import Path

from medhisteq.batch.planning.route import Route
from medhisteq.core.errors import InputError
from medhisteq.formats.registry import ending_of
from medhisteq.inputs.walk import Listing


class UnpackedNames:
    """`a.zip/1.dcm.gz` becomes `a/1.dcm`, unless the source has that name already."""

    def __init__(self, route: Route, listing: Listing) -> None:
        self._route = route
        packed = [path for path in listing.files if _is_gzipped_dicom(path)]
        archives = sorted(listing.archives - {route.root})
        names = [route.relative(path) for path in listing.files] if packed or archives else []
        taken = {name.casefold() for name in names}
        self._files, self._folders = {}, {}
        for path in packed:
            name = route.relative(path)
            self._files[name] = _first_free(taken, name[:-3], name + ".dcm")
        for path in archives:
            name = route.relative(path)
            if name.lower().endswith(".zip") and not os.path.lexists(path.with_suffix("")):
                self._folders[name] = _first_free(taken, name[:-4], name)

    def relative(self, path: Path) -> str:
        name = self._route.relative(path)
        name = self._files.get(name, name)
        end = 0
        while self._folders and end < len(name):
            end = (name + "/").index("/", end + 1)
            if folder := self._folders.get(name[:end]):
                return folder + name[end:]
        return name


def _first_free(taken: set[str], wanted: str, otherwise: str) -> str:
    name = otherwise if wanted.casefold() in taken else wanted
    taken.add(name.casefold())
    return name


def _is_gzipped_dicom(path: Path) -> bool:
    """Other formats keep their packing, and have it in their ending."""
    if path.name.lower().endswith(".gz") and not ending_of(path):
        with suppress(OSError, InputError), path.open("rb") as file:
            return file.read(2) == b"\x1f\x8b"
    return False

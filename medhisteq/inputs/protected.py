"""The files that a run reads, which nothing that it writes may replace."""

from collections.abc import Collection, Iterable
from contextlib import suppress
from pathlib import Path

from medhisteq.core.errors import InputError, SettingsError
from medhisteq.formats import registry
from medhisteq.formats.atomic import check_regular
from medhisteq.inputs.archives import source_path
from medhisteq.inputs.discovery import Discovery
from medhisteq.inputs.walk import Identities, Listing, identity


def identities(paths: Iterable[Path]) -> Identities:
    return set(filter(None, map(identity, paths)))


def files_read(listing: Listing, found: Discovery, written: Collection[Path]) -> set[Path]:
    """A source's files, but for a report or a LUT file that is `written` there again."""
    again = identities(written)
    others = {p for p, error in found.refused.items() if getattr(error, "unrecognized", False)}
    files = {path for path in listing.files if not (path in others and identity(path) in again)}
    return files | listing.archives | {path for scan in found.scans for path in scan.files}


def files_below(paths: Iterable[Path]) -> set[Path]:
    """These files, all in these folders, and the detached data files that their headers name."""
    listing = Listing()
    for path in map(source_path, paths):
        if path.exists():
            listing.add(path)
    files = set(listing.files)
    for path in listing.files:
        with suppress(InputError, OSError):
            files.update(scan.files if (scan := registry.identify(path)) else ())
    return files


def check_not_an_input(output: Path, inputs: Identities) -> None:
    if identity(output) in inputs:
        raise SettingsError(f"{output}: is a source, which is never changed; choose another name")
    check_regular(output)

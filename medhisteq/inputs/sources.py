"""From the paths that a user gives to the sources that they stand for."""

import glob
import os
from collections.abc import Iterable, Sequence
from fnmatch import fnmatch
from pathlib import Path
from typing import Any
from unicodedata import normalize

from medhisteq.core.errors import SettingsError
from medhisteq.core.options.parsing import as_path
from medhisteq.core.options.types import PathLike, Paths
from medhisteq.core.paths import absolute, reachable, resolved, short_form
from medhisteq.inputs.archives import source_path

_WILDCARDS = frozenset("*?[")


def given_paths(sources: Paths) -> list[Path]:
    """One path or several, with the wildcards that no shell has expanded, as on Windows."""
    is_several = isinstance(sources, Iterable) and not isinstance(sources, str | bytes)
    names: list[Any] = list(sources) if is_several else [sources]  # type: ignore[arg-type]
    for name in names:
        if not isinstance(name, str | os.PathLike):
            raise SettingsError(
                f"a source must be a path or a list of paths, not {type(name).__name__}"
            )
    if not names or not all(map(os.fspath, names)):
        raise SettingsError("the source must not be empty")
    return [path for name in names for path in expanded(name)]


def expanded(name: PathLike) -> list[Path]:
    """A name that exists is no pattern, whatever characters it has."""
    path = as_path(name)
    own = reachable(path)
    if (
        _WILDCARDS.isdisjoint(short_form(str(path)))
        or os.path.lexists(own)
        or source_path(own).exists()
    ):
        return [own]
    found = {Path(path.anchor)}
    for part in path.parts[bool(path.anchor) :]:
        found = {entry for folder in found for entry in _matching(folder, part)}
    if str(name).endswith(("/", os.sep)):
        found = set(filter(os.path.isdir, found))
    return sorted(map(reachable, found - {Path()})) or [own]


def _matching(folder: Path, pattern: str) -> list[Path]:
    """As `glob` for one part of a path, but whatever the Unicode form: macOS decomposes accents."""
    if not os.path.isdir(folder):  # noqa: PTH112 (pathlib raises where access is denied)
        return []
    if pattern == "**":
        below = glob.glob(pattern, root_dir=folder, recursive=True)  # noqa: PTH207
        return [folder, *(folder / name for name in below)]
    if _WILDCARDS.isdisjoint(pattern) and os.path.lexists(folder / pattern):
        return [folder / pattern]
    names = glob.glob(".*" if pattern.startswith(".") else "*", root_dir=folder)  # noqa: PTH207
    pattern = normalize("NFC", pattern)
    return [folder / name for name in names if fnmatch(normalize("NFC", name), pattern)]


def outermost(paths: Iterable[Path]) -> list[Path]:
    """Absolute and sorted, without those that are named twice or lie in another of them."""
    unique = {source_path(_without_dots(absolute(path))) for path in paths}
    kept = []
    for path in sorted(unique):
        # One that is missing stays, so that it is reported.
        if unique.isdisjoint(path.parents) or not path.exists():
            kept.append(path)
    return kept


def shared_folder(sources: Sequence[Path]) -> Path:
    """The folder that several sources are named from."""
    try:
        return source_path(Path(os.path.commonpath([path.parent for path in sources])))
    except ValueError:
        raise SettingsError("the sources lie on several drives; run each drive alone") from None


def _without_dots(path: Path) -> Path:
    """A `..` after a link leads from its target."""
    if ".." not in path.parts:
        return path
    end = len(path.parts) - path.parts[::-1].index("..")
    return resolved(Path(*path.parts[:end])).joinpath(*path.parts[end:])

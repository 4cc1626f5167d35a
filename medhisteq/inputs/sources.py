"""From the paths that a user gives to the sources that they stand for."""

import glob
import os
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

from medhisteq.core.errors import SettingsError
from medhisteq.core.options.parsing import as_path
from medhisteq.core.options.types import PathLike, Paths
from medhisteq.core.paths import absolute, reachable, resolved, short_form
from medhisteq.inputs.archives import source_path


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
        set("*?[").isdisjoint(short_form(str(path)))
        or os.path.lexists(own)
        or source_path(own).exists()
    ):
        return [own]
    pattern = str(path) + os.sep * str(name).endswith(("/", os.sep))
    found = map(Path, glob.glob(pattern, recursive=True))  # noqa: PTH207
    return sorted(map(reachable, found)) or [own]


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

"""The pinned releases. Each has a module with tables of cases, and a folder in `pins/`.

| table | holds, by name |
|---|---|
| CALLABLES, TRANSFORM_CLASSES | only names, whose signatures are pinned |
| ARRAYS, CLOSE_ARRAYS, TRANSFORMS | a call that returns an array |
| IMAGES | a call that takes the folder of sources, and describes its result |
| FILES, CLOSE_FILES, REVERSIBLE | a source and the options of `equalize_path` |
| BY_COMMAND | only names from FILES, which are also run by the command |
| IN_PARTS | for a name from FILES, DESTINATIONS or KILLS, the parts that the tests run one by one |
| SCANS, CLOSE_SCANS | a public scan's path; in SCANS, with several sets of options |
| FITTED | the options of `fit` |
| FITTED_IN_MEMORY | only names from FITTED, which the tests fit without a worker process |
| RESTORED | the options of `restore`, for the run of that name in REVERSIBLE |
| DESTINATIONS | the options of a finished run on the source `tree` |
| MOVED | only names from DESTINATIONS and KILLS, which are also tried after a move |
| INDEXED | only names from DESTINATIONS, which have an index |
| KILLS | a name from DESTINATIONS, and where that run was killed |

Arrays are pinned by digest, but those of TRANSFORMS and the CLOSE tables by value. A run is killed
at its nth "move" of an output, or inside its nth manifest "record"; with a negative n, before that
record's first byte.
"""

import json
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from types import ModuleType

import pytest

from tests.compatibility import cases_0_1_0, cases_0_2_0
from tests.compatibility.outputs import digests, headers, side_files


@dataclass(frozen=True)
class Release:
    version: str
    cases: ModuleType
    pins_headers: bool = True

    @property
    def pins(self):
        return Path(__file__).with_name("pins") / self.version

    def table(self, name):
        return getattr(self.cases, name, {})

    def pinned(self, name):
        return _load(self.pins / f"{name}.json")


@cache
def _load(path):
    return json.loads(path.read_text())


# Later releases give other UIDs than the first, as docs/upgrading.md says.
FIRST = Release("0.1.0", cases_0_1_0, pins_headers=False)
RELEASES = {release.version: release for release in (FIRST, Release("0.2.0", cases_0_2_0))}
each_release = pytest.mark.parametrize("release", RELEASES.values(), ids=RELEASES)


def each(*tables, only=None):
    """Run a test for each `release` and each `name` in its tables."""
    cases = [
        pytest.param(release, name, id=f"{version} {name}")
        for version, release in RELEASES.items()
        for table in tables
        for name in filter(only, release.table(table))
    ]
    assert cases, f"no release has a case in {tables}"
    return pytest.mark.parametrize(("release", "name"), cases)


def assert_same(release, folder, released):
    """`folder` holds what the release wrote to `released`."""
    assert digests(folder) == digests(released)
    assert side_files(folder) == side_files(released)
    if release.pins_headers:
        assert headers(folder) == headers(released)

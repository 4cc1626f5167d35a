"""Move a job's files from the stage into the destination, and remove those that it outdates."""

import errno
import os
import shutil
from contextlib import suppress
from pathlib import Path

from medhisteq.batch.destination.contents import Destination
from medhisteq.batch.destination.earlier_outputs import is_from_earlier_release
from medhisteq.batch.jobs.result import VolumeResult, failure_of
from medhisteq.batch.outcome import DONE, FAILED, SKIPPED, Outcome, with_warnings
from medhisteq.batch.planning.plan import Job, PlannedVolume
from medhisteq.core.errors import OutputError
from medhisteq.core.paths import folded, resolved
from medhisteq.formats.atomic import (
    check_closed,
    check_name,
    ignores_case,
    remove,
    rename,
    replacing,
    sync,
)
from medhisteq.inputs.walk import identity

_CHUNK = 1 << 20


def place_job(
    destination: Destination, job: Job, results: list[VolumeResult], interrupted: bool
) -> list[Outcome]:
    """Place the files of the volumes that succeeded. If that fails, their results get the error."""
    files = {name: path for r in results if not r.error for name, path in r.staged.items()}
    replaced: set[str] = set()
    try:
        replaced = _move_all(destination, job, files, interrupted)
    except Exception as error:
        for result in results:
            result.error = result.error or failure_of(error)
    for path in filter(os.path.exists, files.values()):
        Path(path).unlink()
    outcomes = []
    for volume, result in zip(job.volumes, results, strict=True):
        outcomes.append(_outcome(volume, result, replaced))
        replaced -= set(outcomes[-1].outputs)  # a file that volumes share counts once
    if all(outcome.outcome != FAILED for outcome in outcomes):
        outcomes[0] = destination.with_stale_outputs(outcomes[0], job, files)
        _remove(destination.folder, outcomes[0].removed, list(files))
    return outcomes


def _outcome(volume: PlannedVolume, result: VolumeResult, replaced: set[str]) -> Outcome:
    if result.error:
        return with_warnings(Outcome(volume.sources, FAILED, str(result.error)), result.warnings)
    if result.skipped:
        return Outcome(volume.sources, SKIPPED, result.skipped)
    done = Outcome(
        volume.sources,
        DONE,
        outputs=tuple(result.staged),
        label_map=result.label_map,
        chosen=result.chosen,
        _grid=result.grid.numbers if result.grid else (),
        replaced=tuple(name for name in result.staged if name in replaced),
    )
    return with_warnings(done, result.warnings)


def _move_all(
    destination: Destination, job: Job, staged: dict[str, str], interrupted: bool
) -> set[str]:
    """Move all of the files, or raise before moving any. Returns those that replaced others."""
    folder, earlier = destination.folder, destination.earlier_outputs(job)
    _check_distinct(folder, staged)
    _check_case(folder, staged)
    new, replaced = set(), set()
    for name, waiting in staged.items():
        path = folder / name
        check_name(path)
        if not os.path.lexists(path):
            new.add(name)
            continue
        destination.check_usable(job, name)
        recorded, is_start = earlier.get(identity(path)), _is_start_of(path, Path(waiting))
        if is_start and path.stat().st_size == Path(waiting).stat().st_size:
            continue  # as after a run that was killed before it could record this file
        cut_short = is_start and (recorded or interrupted)
        try:
            destination.check_replaceable(job, name, recorded)
        except OutputError:  # only then is it worth reading both files whole
            may_be_old = not destination.holds_another_scan(job, name) and (
                not recorded or destination.is_outdated(job)
            )
            is_old = may_be_old and is_from_earlier_release(
                path, Path(waiting), recorded, interrupted
            )
            if not (cut_short or is_old):
                raise
        check_closed(path)
        replaced.add(name)
    for parent in {(folder / name).parent for name in new}:
        parent.mkdir(parents=True, exist_ok=True)
    for name in replaced:  # or a power failure could leave neither the old nor the new
        sync(Path(staged[name]))
    for name in sorted(new | replaced):
        _move(Path(staged[name]), folder / name)
    destination.claim(job, staged)
    return replaced


def _remove(folder: Path, names: tuple[str, ...], successors: list[str]) -> None:
    """Remove outputs, once those that take their place are on the disk."""
    for name in successors if names else ():
        sync(folder / name)
    for name in names:
        remove(folder / name)
        with suppress(OSError):  # at the first folder that holds something else
            for parent in Path(name).parents[:-1]:
                (folder / parent).rmdir()


def _check_distinct(folder: Path, staged: dict[str, str]) -> None:
    """Linked folders in the destination can turn two of a job's names into one file."""
    parts = [name.rpartition("/") for name in staged]
    real = {parent: resolved(folder / parent) for parent in {part[0] for part in parts}}
    seen: dict[tuple[Path, str], str] = {}
    for name, (parent, _, base) in zip(staged, parts, strict=True):
        if (other := seen.setdefault((real[parent], base), name)) != name:
            raise OutputError(f"{folder / name}: is one file with {other}; remove the link")


def _check_case(folder: Path, staged: dict[str, str]) -> None:
    """On Windows, macOS and most memory sticks, `IM1` would silently replace `im1`."""
    seen: dict[str, str] = {}
    for name in staged:
        if (other := seen.setdefault(folded(name), name)) != name:
            if ignores_case(folder):
                raise OutputError(
                    f"{folder / name}: is one file with {other} on this disk; "
                    "rename one of the sources"
                )
            return


def _is_start_of(existing: Path, staged: Path) -> bool:
    """Whether replacing `existing` loses nothing: it is `staged`, whole or cut short."""
    if not existing.exists():  # a broken link
        return False
    with existing.open("rb") as old, staged.open("rb") as new:
        while chunk := old.read(_CHUNK):
            if chunk != new.read(len(chunk)):
                return False
    return True


def _move(staged: Path, path: Path) -> None:
    try:
        rename(staged, path)
    except OSError as error:
        if error.errno != errno.EXDEV:
            raise
        # Part of the destination is another file system, which a rename cannot reach.
        with replacing(path) as partial:
            shutil.copyfile(staged, partial)

"""The functions for files and folders."""

import logging
import os
from collections.abc import Iterable
from dataclasses import replace
from typing import Any, Unpack

from medhisteq.api.reporting import log, log_warning, public, warn
from medhisteq.batch.fitting import fit_cohort
from medhisteq.batch.outcome import SKIPPED, Observer, Outcome, Report
from medhisteq.batch.run import Run
from medhisteq.core.errors import InputError, MedHistEqWarning, OutputError, SettingsError
from medhisteq.core.options.arguments import check_whole
from medhisteq.core.options.parsing import as_path
from medhisteq.core.options.spelling import in_python
from medhisteq.core.options.subsets import EQUALIZE_OPTIONS, FIT_OPTIONS, RESTORE_OPTIONS
from medhisteq.core.options.types import (
    FitOptions,
    Image,
    PathLike,
    PathOptions,
    Paths,
    RestoreOptions,
)
from medhisteq.core.settings import Settings
from medhisteq.core.threads import thread_pool
from medhisteq.formats.in_memory import kind_of
from medhisteq.formats.luts.lut_file import LutFile
from medhisteq.formats.volume import Volume
from medhisteq.inputs.discovery import one_volume
from medhisteq.inputs.sources import given_paths, outermost


@public
def read(path: Paths, *, volume: int | None = None) -> Volume:
    """Read a file, or one DICOM series from a folder or a list of paths, into memory.

    Parameters
    ----------
    path : path, or list of paths
        A file in any format that is read, a folder, a zip archive, or a series' files.
    volume : int, optional
        Which one, if there are several. The error that asks for it lists them.

    Examples
    --------
    >>> read("test_data/ct")
    <Volume 12 x 192 x 192, CT 12-bit unsigned>
    """
    check_whole("volume", volume)
    first, *more = paths = given_paths(path)
    if more:
        first, *more = outermost(paths)
    with thread_pool():
        opened = one_volume(first, volume, more).open()
        result = Volume._of(opened.stack)
    warn(warning._about(first) for warning in opened.warnings)
    return result


@public
def equalize_path(source: Paths, destination: PathLike, **options: Unpack[PathOptions]) -> Report:
    """Do what ``medhisteq equalize`` does. The options are the command's, with underscores.

    In a folder, one volume's failure does not stop the rest: it is logged, and the report holds
    it. With a single file as the source or the destination, a failure raises.

    Parameters
    ----------
    source : path, or list of paths
        Files, folders, zip archives or patterns with wildcards.
    destination : path
        A folder that mirrors the source, or one file, whose ending chooses the format.

    Examples
    --------
    >>> import tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     equalize_path("test_data/ct", folder, window="lung")
    <Report: 1 done, 0 skipped, 0 failed>
    """
    settings = Settings.from_options(options, EQUALIZE_OPTIONS, "equalize_path")
    settings.check_has_mask()
    return _reported(Run(source, destination, settings), settings)


@public
def restore(
    source: Paths, destination: PathLike, *, lut: PathLike, **options: Unpack[RestoreOptions]
) -> Report:
    """Bring back the original values of files that were equalized with `keep_levels`.

    Failures are handled as in `equalize_path`.

    Parameters
    ----------
    source : path, or list of paths
        The equalized files.
    destination : path
        Where the originals go.
    lut : path
        The file that `save_lut` wrote when they were equalized.

    Examples
    --------
    >>> import tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     lut = f"{folder}/luts.json"
    ...     _ = equalize_path("test_data/ct", f"{folder}/new", keep_levels=True, save_lut=lut)
    ...     restore(f"{folder}/new", f"{folder}/back", lut=lut)
    <Report: 1 done, 0 skipped, 0 failed>
    """
    if not isinstance(lut, str | os.PathLike):
        raise SettingsError("lut must be the path of the file that save_lut wrote")
    settings = Settings.from_options({**options, "lut": lut}, (*RESTORE_OPTIONS, "lut"), "restore")
    return _reported(Run(source, destination, settings, restoring=True), settings)


@public
def fit(
    sources: PathLike | Image | Iterable[PathLike | Image],
    *,
    output: PathLike | None = None,
    **options: Unpack[FitOptions],
) -> LutFile:
    """Build one mapping, in modality units, from a whole cohort. Apply it with ``lut=``.

    Parameters
    ----------
    sources : path, or iterable of paths and images
        They are counted one at a time.
    output : path, optional
        Also save the mapping to this file.
    **options
        Those of ``medhisteq fit``, with underscores. `method` is "global" or "linear". `mask` may
        also be a folder with a mask for each scan, or a list with a path or an image for each
        source.

    Examples
    --------
    >>> from medhisteq import equalize
    >>> lut = fit(["test_data/ct"], window="abdomen", out_bits=8)
    >>> int(equalize(read("test_data/chest.nii.gz"), lut=lut).pixels.max())
    255
    """
    settings = Settings.from_options(options, FIT_OPTIONS, "fit")
    is_one = (
        isinstance(sources, str | os.PathLike)
        or (kind_of(sources) != "array" and not isinstance(sources, list | tuple))
        or hasattr(sources, "shape")
    )
    cohort: Any = [sources] if is_one else sources
    if not isinstance(cohort, Iterable) or isinstance(cohort, bytes):
        raise SettingsError(f"sources must be paths or images, not {type(sources).__name__}")
    observer = Observer() if settings.quiet else Observer(ended=_tell_of)
    return fit_cohort(cohort, settings, observer, None if output is None else as_path(output))


def _tell_of(outcome: Outcome) -> None:
    """A warning for each guess, and a line in the log for what `fit` leaves out."""
    if outcome.outcome == SKIPPED:
        log(logging.WARNING, f"{outcome.name}: {outcome.reason}")
    warn(warning._about(outcome.name) for warning in _warnings_of(outcome))


def _warnings_of(owner: Outcome | Report) -> Iterable[MedHistEqWarning]:
    return map(MedHistEqWarning, owner.warning_codes, owner.warnings)


def _reported(run: Run, settings: Settings) -> Report:
    report = run.execute()
    is_empty = len(report.skipped) == len(report.volumes)
    if (is_empty or report.failed) and not run.is_tree:
        problems = report.failed or report.skipped
        kind = OutputError if run.output_failed else InputError
        raise kind(problems[0].message if problems else f"{run.route.source}: holds no scan")
    for outcome in report.failed:
        log(logging.ERROR, outcome.message)
    if is_empty and not report.failed:
        log(logging.ERROR, f"{run.route.source}: holds no scan")
    if not settings.quiet:
        for warning in _warnings_of(report):
            log_warning(warning)
        for outcome in report.done:
            for warning in _warnings_of(outcome):
                log_warning(warning._about(outcome.name))
            for name in outcome.removed:
                log(logging.WARNING, f"{outcome.name}: removed {name}")
            if outcome.replaced:
                log(logging.WARNING, f"{outcome.name}: replaced {len(outcome.replaced)} files")
    return replace(
        report,
        volumes=tuple(map(_in_python, report.volumes)),
        warnings=tuple(map(in_python, report.warnings)),
    )


def _in_python(outcome: Outcome) -> Outcome:
    warnings = tuple(map(in_python, outcome.warnings))
    return replace(
        outcome,
        reason=in_python(outcome.reason),
        chosen=in_python(outcome.chosen),
        warnings=warnings,
    )

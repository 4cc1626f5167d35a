"""The CSV file of --index. See docs/training-sets.md."""

import codecs
import csv
import io
import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import chain
from pathlib import Path

from medhisteq.batch.destination.left_out import LeftOut
from medhisteq.batch.destination.record import Record
from medhisteq.batch.jobs.index_rows import IndexRow
from medhisteq.batch.jobs.job import revisit_job
from medhisteq.batch.jobs.job_settings import JobSettings
from medhisteq.batch.outcome import DONE, Outcome
from medhisteq.batch.planning.hashes import short_hash
from medhisteq.batch.planning.plan import Job, Plan, PlannedVolume, as_written
from medhisteq.core.errors import OutputError, SettingsError
from medhisteq.core.paths import reachable, resolved
from medhisteq.core.settings import Settings
from medhisteq.core.spool import Spool, Spooled, SpooledList
from medhisteq.formats.atomic import exists_error, write_whole
from medhisteq.formats.registry import FORMATS, format_by_ending
from medhisteq.inputs.archives import source_path
from medhisteq.inputs.discovery import discover_files
from medhisteq.inputs.walk import MANIFEST

COLUMNS = (
    *("output", "source", "sop_instance_uid", "series_instance_uid", "study_instance_uid"),
    *("slice", "time_point", "frame", "modality", "label_map"),
    *("original_height", "original_width", "spacing_y", "spacing_x"),
    *("output_height", "output_width", "scale_y", "scale_x", "offset_y", "offset_x"),
)
_HEADING = ",".join(COLUMNS)
_FORMULA = re.compile(r"\s*[=+\-@\uff1d\uff0b\uff0d\uff20]|[\t\r\n]")  # also in full width
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?", re.ASCII)


def check_index(settings: Settings, plan: Plan, left_out: LeftOut) -> None:
    assert settings.index is not None
    path = reachable(Path(settings.index))
    if format_by_ending(path) or path.name == MANIFEST or settings.index.endswith("/"):
        raise SettingsError(f"{path}: the index is a CSV file; give a name such as index.csv")
    if settings.column:
        from medhisteq.formats.dicom.attribute_text import check_keyword

        for keyword in settings.column:
            check_keyword(keyword)
        if plan.jobs and not any(job.is_dicom for job in plan.jobs):
            raise SettingsError("--column needs a DICOM source; drop it")
    if settings.overwrite or not plan.jobs or not (path.exists() or path.is_symlink()):
        return
    if not is_index(path):
        raise exists_error(path)
    own = {_path_cell(source) for volume in plan.volumes for source in volume.sources}
    listed = _outputs_in(path)
    passed_over = (
        left_out.holds(source) and (plan.folder / output).exists()
        for source, output in listed.items()
    )
    if listed and own.isdisjoint(listed) and not any(passed_over):
        raise OutputError(
            f"{path}: is the index of other files; choose another name, or add --overwrite"
        )


def is_index(path: Path) -> bool:
    """Whether it has our columns, and none that a user has added."""
    if not path.is_file():
        return False
    try:
        with path.open(encoding="utf-8-sig", errors="replace") as file:
            heading = file.readline(1 << 16).rstrip("\n")
    except OSError:
        return False
    if heading.startswith(_HEADING + ","):
        from medhisteq.formats.dicom.attribute_text import is_keyword

        return all(map(is_keyword, heading.split(",")[len(COLUMNS) :]))
    return heading == _HEADING


def _outputs_in(path: Path) -> dict[str, str]:
    """One output of each source that an index lists."""
    with path.open(encoding="utf-8-sig", errors="replace", newline="") as file:
        try:
            return {row["source"] or "": row["output"] for row in csv.DictReader(file)}
        except csv.Error:
            raise exists_error(path) from None


def write_index(path: Path, rows: Iterable[IndexRow], keywords: Sequence[str]) -> None:
    by_output: dict[str, Spooled[IndexRow]] = {}
    spool = Spool()
    for row in rows:
        output = str(row["output"])
        if output in by_output:  # volumes that share a multi-frame file give it a row each
            row = {k: v for k, v in by_output[output].load().items() if row.get(k) == v}
        by_output[output] = spool.put(row)

    def lines() -> Iterator[str]:
        columns = (*COLUMNS, *keywords)
        yield _line(columns)
        for output in sorted(by_output):
            row = by_output[output].load()
            paths = {column: _path_cell(str(row[column])) for column in ("output", "source")}
            yield _line(paths.get(column) or _cell(row.get(column, "")) for column in columns)

    content = SpooledList((line.encode(errors="backslashreplace") for line in lines()), spool)
    # Excel reads UTF-8 only after a byte order mark, which plain ASCII can do without.
    mark = b"" if all(line.isascii() for line in content) else codecs.BOM_UTF8
    write_whole(path, chain([mark], content), overwrite=True)


def _line(cells: Iterable[str]) -> str:
    text = io.StringIO()
    csv.writer(text).writerow(cells)
    return text.getvalue()


def _cell(value: str | float) -> str:
    if not isinstance(value, str):
        return f"{value + 0:.12g}"
    text = value.replace("\0", "")
    return f"'{text}" if _FORMULA.match(text) and not _NUMBER.fullmatch(text) else text


def _path_cell(name: str) -> str:
    """With `./` in front, a name is no spreadsheet formula, and still leads to its file."""
    return f"./{name}" if _FORMULA.match(name) else name


def left_out_rows(
    left_out: LeftOut,
    records: dict[str, Record],
    job_settings: JobSettings,
    recorded: dict[str, str],
) -> Iterator[IndexRow]:
    """The rows for outputs that earlier runs made with the `recorded` settings.

    This run leaves their sources out, so the rows come from headers and the manifest alone.
    """
    route, settings = left_out.route, replace(job_settings.settings, save_lut=None, report=None)
    job_settings, source = (
        replace(job_settings, settings=settings),
        short_hash(resolved(route.source)),
    )
    for key in sorted(left_out.records(records)):
        outcomes = [
            outcome
            for outcome in records[key].outcomes
            if outcome.outcome == DONE and not outcome.copied and outcome.settings == recorded
            if all((route.destination / name).is_file() for name in outcome.outputs)
        ]
        if records[key].source != source or not outcomes:
            continue
        files = {source_path(route.root / name) for each in outcomes for name in each.sources}
        for scan in as_written(discover_files(files), route, settings).scans:
            sources, format = tuple(map(route.relative, scan.files)), settings.format or scan.format
            # The volumes of one multi-frame file have the same sources, and come in order.
            if outcome := next((each for each in outcomes if each.sources == sources), None):
                outcomes.remove(outcome)
                volume = PlannedVolume(scan, sources, False, format, _images(outcome, format))
                done = revisit_job(Job(key, (volume,), {}), job_settings, [outcome], lambda _: None)
                yield from done.volumes[0].index_rows


def _images(outcome: Outcome, format: str) -> tuple[str, ...]:
    """Its outputs, without a detached data file."""
    if FORMATS[format].is_series or FORMATS[format].one_slice_per_file:
        return outcome.outputs
    return (min(outcome.outputs, key=lambda name: (not format_by_ending(Path(name)), name)),)

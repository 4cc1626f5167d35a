"""The CSV file of --index. See docs/training-sets.md."""

import codecs
import csv
import io
import re
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from itertools import chain
from pathlib import Path

from medhisteq.batch.destination.left_out import LeftOut
from medhisteq.batch.destination.record import Record
from medhisteq.batch.jobs.index_rows import IndexRow
from medhisteq.batch.jobs.job import revisit_job
from medhisteq.batch.jobs.job_settings import JobSettings
from medhisteq.batch.planning.format_rules import as_series
from medhisteq.batch.planning.instances import instances_of
from medhisteq.batch.planning.plan import Plan, as_written, make_plan
from medhisteq.batch.recording.collector import Collector
from medhisteq.core.errors import MedHistEqWarning, OutputError, SettingsError
from medhisteq.core.paths import reachable, resolved
from medhisteq.core.settings import Settings
from medhisteq.core.spool import Spool, Spooled, SpooledList
from medhisteq.formats.atomic import exists_error, write_whole
from medhisteq.formats.registry import format_by_ending
from medhisteq.inputs.archives import source_path
from medhisteq.inputs.discovery import discover_files
from medhisteq.inputs.mask_files import MaskFiles
from medhisteq.inputs.walk import MANIFEST, Listing, Stamp

COLUMNS = (
    *("output", "source", "sop_instance_uid", "series_instance_uid", "study_instance_uid"),
    *("slice", "time_point", "frame", "modality", "label_map"),
    *("original_height", "original_width", "spacing_y", "spacing_x"),
    *("output_height", "output_width", "scale_y", "scale_x", "offset_y", "offset_x"),
)
_TURNED = ("axes", "slices_reversed")  # these follow only if an output was turned
_HEADING = ",".join(COLUMNS)
_FORMULA = re.compile(r"\s*[=+\-@\uff1d\uff0b\uff0d\uff20]|[\t\r\n]")  # also in full width
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?", re.ASCII)


def check_index(settings: Settings, plan: Plan) -> None:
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
    is_in_the_way = plan.jobs and (path.exists() or path.is_symlink()) and not is_index(path)
    if is_in_the_way and not settings.overwrite:
        raise exists_error(path)


def check_replaceable(settings: Settings, plan: Plan, records: dict[str, Record]) -> None:
    """Refuse to replace an index that has a row of neither this destination nor this source."""
    path = reachable(Path(settings.index or ""))
    if settings.overwrite or (records and resolved(plan.folder) in resolved(path).parents):
        return
    owners = {_as_read(name): record for record in records.values() for name in record.files}
    sources = {_as_read(name) for volume in plan.volumes for name in volume.sources}
    series = (own for volume in plan.volumes if (own := as_series(volume.scan)))
    uids = {""}.union(*(each.series.split("|") for own in series for each in own.instances))
    for row in _rows_in(path):
        is_of_source = row["source"] in sources and row["series_instance_uid"] in uids
        if not (is_of_source or _is_of(row, owners.get(row["output"]))):
            raise OutputError(
                f"{path}: is the index of other files, such as {row['source']}; choose another "
                "name, delete it, or add --overwrite"
            )


def _is_of(row: dict[str, str], record: Record | None) -> bool:
    return record is not None and row["source"] in map(_as_read, record.instances)


def _as_read(name: str) -> str:
    """A file name that is not UTF-8 has escapes in the index."""
    return name.encode(errors="backslashreplace").decode()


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

        return all(c in _TURNED or is_keyword(c) for c in heading.split(",")[len(COLUMNS) :])
    return heading == _HEADING


def _rows_in(path: Path) -> Iterator[dict[str, str]]:
    """The rows of an index, or none if the file is no index."""
    if not is_index(path):
        return
    with path.open(encoding="utf-8-sig", errors="replace", newline="") as file:
        try:
            for row in csv.DictReader(file, restval=""):
                yield row | {name: row[name].removeprefix("./") for name in ("output", "source")}
        except csv.Error:
            raise exists_error(path) from None


def write_index(path: Path, rows: Iterable[IndexRow], keywords: Sequence[str]) -> None:
    by_output: dict[str, Spooled[IndexRow]] = {}
    spool, any_turned = Spool(), False
    for row in rows:
        any_turned |= bool(row.get("axes"))
        output = str(row["output"])
        if output in by_output:  # volumes that share a multi-frame file give it a row each
            row = {k: v for k, v in by_output[output].load().items() if row.get(k) == v}
        by_output[output] = spool.put(row)

    def lines() -> Iterator[str]:
        columns = (*COLUMNS, *_TURNED * any_turned, *keywords)
        yield _line(columns)
        for output in sorted(by_output):
            row = dict(zip(_TURNED, ("zyx", "False"), strict=True)) | by_output[output].load()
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


def earlier_rows(
    collector: Collector,
    listing: Listing,
    left_out: LeftOut,
    records: dict[str, Record],
    job_settings: JobSettings,
) -> Iterable[IndexRow]:
    """The rows for the destination's other outputs, whose sources are gone, left out or failed."""
    folder, path = left_out.route.destination, reachable(Path(job_settings.settings.index or ""))
    listed = {name for outcome in collector.report().done for name in outcome.outputs}
    others = {
        name: record
        for record in records.values()
        for name in record.files
        if name not in listed and not record.outcomes[0].copied and (folder / name).is_file()
    }
    if not others:
        return ()
    passed_over = [records[key] for key in sorted(left_out.records(records))]
    alike = [record for record in passed_over if record.outcomes[0].settings == collector.settings]
    found = chain(
        _carried_rows(path, others), _rows_from_headers(alike, listing, left_out, job_settings)
    )
    spool = Spool()
    rows = {str(row["output"]): spool.put(row) for row in found if row["output"] in others}
    listed.update(rows)
    if lacking := [name for name, record in others.items() if listed.isdisjoint(record.files)]:
        text = (
            f"the index has no row for {len(lacking):,} earlier outputs, such as {min(lacking)}; "
            "run their sources again with --index, or delete them"
        )
        collector.warn([MedHistEqWarning("outputs-not-in-index", text)])
    return (row.load() for row in rows.values())


def _carried_rows(path: Path, owners: dict[str, Record]) -> Iterator[IndexRow]:
    """The index's rows for these outputs, unless a run without the index wrote them again."""
    names = {_as_read(name): name for name in owners}
    with suppress(OutputError):  # With --overwrite, the index may be damaged.
        for row in _rows_in(path):
            if not (name := names.get(row["output"])) or not _is_of(row, owners[name]):
                continue
            if owners[name].files[name].stamp.modified <= path.stat().st_mtime_ns:
                yield {**row, "output": name}


def _rows_from_headers(
    records: list[Record], listing: Listing, left_out: LeftOut, job_settings: JobSettings
) -> Iterator[IndexRow]:
    """Plan the records' jobs again, and revisit those that still have the same images."""
    route, settings = left_out.route, replace(job_settings.settings, save_lut=None, report=None)
    job_settings = replace(job_settings, settings=settings)
    by_source = {r.outcomes[0].sources: r for r in records if not r.outcomes[0].copied}
    paths = {source_path(route.root / name) for r in by_source.values() for name in r.instances}
    stamps = {path: stamp for path in paths if (stamp := Stamp.of(path))}
    found = as_written(discover_files(stamps), route, settings)
    plan = partial(make_plan, route, replace(listing, files=stamps), found, settings)
    with suppress(SettingsError):  # The options may suit only the other volumes.
        own = {job.key: by_source.get(job.volumes[0].sources) for job in plan({}, MaskFiles()).jobs}
        for job in plan({key: r.names for key, r in own.items() if r}, MaskFiles()).jobs:
            record = own[job.key]
            if not record or len(record.outcomes) != len(job.volumes):
                continue
            if {*record.instances.values()} - {""} <= {*instances_of(job).values()}:
                done = revisit_job(job, job_settings, record.outcomes, lambda share: None)
                yield from (row for volume in done.volumes for row in volume.index_rows)

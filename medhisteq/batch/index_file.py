"""The CSV file of --index. See docs/training-sets.md."""

import csv
import io
import re
from collections.abc import Iterable, Sequence
from pathlib import Path

from medhisteq.batch.index_rows import IndexRow
from medhisteq.batch.plan import Plan
from medhisteq.core.errors import OutputError, SettingsError
from medhisteq.core.options.settings import Settings
from medhisteq.formats.atomic import exists_error, write_whole
from medhisteq.formats.registry import DICOM, format_by_ending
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


def check_index(settings: Settings, plan: Plan) -> None:
    assert settings.index is not None
    path = Path(settings.index)
    if format_by_ending(path) or path.name == MANIFEST or settings.index.endswith("/"):
        raise SettingsError(f"{path}: the index is a CSV file; give a name such as index.csv")
    if settings.column:
        from medhisteq.formats.dicom.attribute_text import check_keyword

        for keyword in settings.column:
            check_keyword(keyword)
        if plan.jobs and all(volume.scan.format != DICOM for volume in plan.volumes):
            raise SettingsError("--column needs a DICOM source; drop it")
    if settings.overwrite or not plan.jobs or not (path.exists() or path.is_symlink()):
        return
    if not is_index(path):
        raise exists_error(path)
    own = {_path_cell(source) for volume in plan.volumes for source in volume.sources}
    listed = _sources_in(path)
    if listed and not listed & own:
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


def _sources_in(path: Path) -> set[str]:
    with path.open(encoding="utf-8-sig", errors="replace", newline="") as file:
        try:
            return {row["source"] for row in csv.DictReader(file)}
        except csv.Error:
            raise exists_error(path) from None


def write_index(path: Path, rows: Iterable[IndexRow], keywords: Sequence[str]) -> None:
    by_output: dict[str, IndexRow] = {}
    for row in rows:  # volumes that share a multi-frame file give it a row each
        first = by_output.setdefault(str(row["output"]), row)
        by_output[str(row["output"])] = {k: v for k, v in first.items() if row.get(k) == v}
    text = io.StringIO()
    writer = csv.DictWriter(text, (*COLUMNS, *keywords))
    writer.writeheader()
    for _, row in sorted(by_output.items()):
        paths = {column: _path_cell(str(row[column])) for column in ("output", "source")}
        writer.writerow({column: _cell(value) for column, value in row.items()} | paths)
    content = text.getvalue()
    # Excel reads UTF-8 only after a byte order mark, which plain ASCII can do without.
    encoding = "ascii" if content.isascii() else "utf-8-sig"
    write_whole(path, content.encode(encoding, "backslashreplace"), overwrite=True)


def _cell(value: str | float) -> str:
    if not isinstance(value, str):
        return f"{value + 0:.12g}"
    text = value.replace("\0", "")
    return f"'{text}" if _FORMULA.match(text) and not _NUMBER.fullmatch(text) else text


def _path_cell(name: str) -> str:
    """With `./` in front, a name is no formula and still leads to its file."""
    return f"./{name}" if _FORMULA.match(name) else name

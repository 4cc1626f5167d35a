"""The LUT file, the index and the report page that a run writes beside its outputs.

Most runs have none, so the modules of the LUT file and the page are imported when asked for.
"""

from collections.abc import Iterable
from itertools import chain
from pathlib import Path
from typing import TYPE_CHECKING

from medhisteq.batch.outcome import DONE
from medhisteq.batch.planning.plan import Plan
from medhisteq.batch.planning.route import side_paths
from medhisteq.batch.recording.collector import Collected
from medhisteq.batch.recording.index_file import check_index, is_index, write_index
from medhisteq.core.errors import SettingsError
from medhisteq.core.paths import absolute, reachable
from medhisteq.core.settings import Settings
from medhisteq.formats.atomic import check_regular, exists_error, write_whole
from medhisteq.inputs.walk import Identities, identity

if TYPE_CHECKING:
    from medhisteq.batch.jobs.index_rows import IndexRow
    from medhisteq.report.page import Row


def rewritten_paths(settings: Settings) -> list[Path]:
    """The side files that this run rewrites. A user's own table under the index's name is not."""
    if not settings.index:
        return side_paths(settings)
    index = absolute(_path(settings.index))
    return [path for path in side_paths(settings) if path != index or is_index(path)]


def check_side_files(settings: Settings, protected: Identities, plan: Plan) -> None:
    """Refuse an unusable path before the run, and not hours later at its end."""
    paths = side_paths(settings)
    for path in paths:
        if not path.is_dir():
            check_regular(path)
    for path in paths:
        outputs = (plan.folder / name for volume in plan.volumes for name in volume.outputs)
        if identity(path) in protected or path in outputs or path.is_dir() or paths.count(path) > 1:
            raise SettingsError(
                f"{path}: is a folder, a source or another output; choose another name"
            )
    if settings.index:
        check_index(settings, plan)
    if settings.save_lut:
        from medhisteq.formats.luts.lut_saving import check_addable

        names = {min(volume.outputs) for volume in plan.volumes}
        check_addable(_path(settings.save_lut), settings.provenance(), names, settings.overwrite)
    if settings.report and not settings.overwrite and _path(settings.report).exists():
        from medhisteq.report.page import is_page

        if not is_page(_path(settings.report)):
            raise exists_error(_path(settings.report))


def write_side_files(
    settings: Settings, collected: list[Collected], summary: str, earlier_rows: "Iterable[IndexRow]"
) -> None:
    if settings.save_lut:
        from medhisteq.formats.luts.lut_saving import add_records

        records = [c.lut_record for c in collected if c.lut_record and c.outcome.outcome == DONE]
        if records:
            add_records(
                _path(settings.save_lut), settings.provenance(), records, settings.overwrite
            )
    if settings.index:
        listed = [c.index_rows for c in collected if c.index_rows and c.outcome.outcome == DONE]
        if listed or not _path(settings.index).exists():  # a run that did nothing empties no index
            rows = chain((row for own in listed for row in own.load()), earlier_rows)
            write_index(_path(settings.index), rows, settings.column or ())
    if settings.report:
        from medhisteq.report.page import page

        content = page(list(map(_row, collected)), summary, settings.recorded())
        write_whole(_path(settings.report), content, overwrite=True)


def _row(collected: Collected) -> "Row":
    from medhisteq.report.page import Row

    outcome = collected.outcome
    card = None if outcome.reason else collected.card
    return Row(outcome.name, outcome.outcome, outcome.reason, outcome.warnings, card)


def _path(name: str) -> Path:
    return reachable(Path(name))

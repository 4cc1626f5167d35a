"""The LUT file and the report page that a run writes beside its outputs."""

from pathlib import Path

from medhisteq.batch.job import Result
from medhisteq.batch.outcome import Outcome, Report
from medhisteq.batch.plan import Plan
from medhisteq.core.errors import SettingsError
from medhisteq.core.options.settings import Settings
from medhisteq.formats.atomic import exists_error, write_whole
from medhisteq.formats.lut_saving import add_records, check_addable
from medhisteq.inputs.walk import Identities, identity
from medhisteq.report.page import Row, is_page, page


def side_paths(settings: Settings) -> list[Path]:
    return [Path(name).absolute() for name in (settings.save_lut, settings.report) if name]


def check_side_files(settings: Settings, protected: Identities, plan: Plan) -> None:
    """Before the run, so that nobody comes back to a refusal at its end."""
    paths = side_paths(settings)
    for path in paths:
        outputs = (plan.folder / name for job in plan.jobs for i in job.items for name in i.outputs)
        if identity(path) in protected or path in outputs or path.is_dir() or paths.count(path) > 1:
            raise SettingsError(
                f"{path}: is a folder, a source or another output; choose another name"
            )
    if settings.save_lut:
        names = {min(item.outputs) for job in plan.jobs for item in job.items}
        check_addable(Path(settings.save_lut), settings.recorded(), names, settings.overwrite)
    if settings.overwrite:
        return
    if settings.report and Path(settings.report).exists() and not is_page(Path(settings.report)):
        raise exists_error(Path(settings.report))


def write_side_files(settings: Settings, report: Report, results: dict[int, Result]) -> None:
    """`results` are by the `id` of their outcome."""
    if settings.save_lut:
        entries = [r.entry for o in report.done if (r := results.get(id(o))) and r.entry]
        if entries:
            add_records(Path(settings.save_lut), settings.recorded(), entries, settings.overwrite)
    if settings.report:
        rows = [_row(outcome, results.get(id(outcome))) for outcome in report.volumes]
        write_whole(
            Path(settings.report), page(rows, str(report), settings.recorded()), overwrite=True
        )


def _row(outcome: Outcome, result: Result | None) -> Row:
    card = result.card if result and not outcome.reason else None
    return Row(outcome.name, outcome.outcome, outcome.reason, outcome.warnings, card)

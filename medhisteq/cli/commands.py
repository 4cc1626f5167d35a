"""The subcommands. Each imports what it needs only when it runs, to keep `--help` quick."""

import shutil
import sys
import time
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from medhisteq.cli.options import GroupedCommand, with_settings
from medhisteq.cli.text import say
from medhisteq.core.errors import MedHistEqWarning
from medhisteq.core.options.subsets import (
    EQUALIZE_OPTIONS,
    FIT_OPTIONS,
    PREVIEW_OPTIONS,
    RESTORE_OPTIONS,
)
from medhisteq.core.version import VERSION

_volume = click.option(
    "--volume", type=int, metavar="N", help="Which volume, from 0. Default: the largest."
)

if TYPE_CHECKING:
    from medhisteq.core.settings import Settings


class _Sources(click.Argument):
    """Click takes a lone path for the destination, and would report the source as missing."""

    def handle_parse_result(self, ctx: click.Context, opts: Any, args: list[str]) -> Any:
        has_sources = isinstance(given := opts.get("sources"), tuple | list) and given
        if not (has_sources or ctx.resilient_parsing) and isinstance(opts.get("destination"), str):
            raise click.UsageError("Missing argument 'DESTINATION'.", ctx)
        return super().handle_parse_result(ctx, opts, args)


def _settings(options: dict[str, Any]) -> "Settings":
    from medhisteq.core.settings import Settings  # it loads NumPy, which --help does not need

    settings = Settings.from_options(options, options, "the command")
    settings.check_has_mask()
    return settings


def _print_warnings(warnings: list[MedHistEqWarning], settings: "Settings") -> None:
    for warning in () if settings.quiet else dict.fromkeys(warnings):
        say(str(warning))


def _announced(options: dict[str, Any]) -> "Settings":
    """Show how the window was read: two numbers may be meant as its ends."""
    settings = _settings(options)
    if settings.window and not settings.quiet:
        say(f"window: {settings.window_text()}")
    return settings


def _print_version(context: click.Context, _: click.Parameter, wanted: bool) -> None:
    if wanted:
        from medhisteq.core import kernels

        click.echo(f"medhisteq {VERSION} ({kernels.NAME} kernels)")
        context.exit()


@click.group(
    "medhisteq", context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100}
)
@click.option(
    "--version",
    is_flag=True,
    expose_value=False,
    callback=_print_version,
    help="Show the version, and which kernels are in use.",
)
def commands() -> None:
    """Equalize the histograms of 12-16-bit medical images, and update their headers to match.

    A research tool. Equalized values are no longer Hounsfield units.

    \b
    Examples:
      medhisteq equalize scans/ out/
      medhisteq preview scans/head picture.png --window brain
    """


def _run(
    sources: tuple[str, ...], destination: str, settings: "Settings", restoring: bool = False
) -> None:
    from medhisteq.batch.run import Run
    from medhisteq.cli.terminal import observing
    from medhisteq.inputs.archives import source_path
    from medhisteq.inputs.sources import given_paths

    started, paths = time.perf_counter(), given_paths(sources)
    is_folder = len(paths) > 1 or source_path(paths[0]).is_dir()
    source = sources[0] + f" and {len(sources) - 1} more" * (len(sources) > 1)
    with observing(settings.quiet, settings.dry_run, lists_skipped=is_folder) as observer:
        report = Run(sources, destination, settings, observer, restoring).execute()
    found_nothing = len(report.skipped) == len(report.volumes)
    if found_nothing:
        reason = (
            "nothing to equalize was found"
            if is_folder or not report.skipped
            else report.skipped[0].reason
        )
        say(f"error: {source}: {reason}")
    elif not settings.quiet and (not report.failed or len(report.volumes) > 1):
        files = sum(len(outcome.outputs) for outcome in report.done)
        written = f"; {files:,} file{'s' * (files != 1)} in {destination}" if files else ""
        say(f"{report}{written} ({time.perf_counter() - started:.1f} s)")
    if not (report.ok or report.failed or found_nothing):
        say(f"error: {source}: an image was skipped or warned of, which --strict does not allow")
    sys.exit(0 if report.ok else 1)


@commands.command(cls=GroupedCommand)
@click.argument("sources", cls=_Sources, metavar="SOURCE...", nargs=-1, required=True)
@click.argument("destination")
@with_settings(EQUALIZE_OPTIONS)
def equalize(sources: tuple[str, ...], destination: str, **options: Any) -> None:
    """Equalize a file, or a whole folder into a mirrored one.

    An interrupted run is finished by the same command. The exit status is 0 when done, 1 if an
    input failed or none was usable, and 2 for wrong usage. With --strict it is also 1 if an image
    was skipped or warned of.

    \b
    Examples:
      medhisteq equalize scans/ out/
      medhisteq equalize head/ out/ --window brain --mask auto
      medhisteq equalize brain.nii.gz out.nii.gz --method clahe --scope volume
      medhisteq equalize xrays/ train/ --format png --out-bits 8
      medhisteq equalize Dataset001/ Dataset002/ --mask Dataset001/labelsTr --copy-other-files
    """
    _run(sources, destination, _announced(options))


@commands.command(cls=GroupedCommand)
@click.argument("sources", metavar="SOURCE...", nargs=-1, required=True)
@click.option("--output", required=True, metavar="FILE", help="The LUT file to write.")
@with_settings(FIT_OPTIONS)
def fit(sources: tuple[str, ...], output: str, **options: Any) -> None:
    """Build one mapping for a whole cohort.

    \b
    Examples:
      medhisteq fit train/ --window abdomen --output cohort.json
      medhisteq equalize test/ out/ --lut cohort.json
    """
    settings = _announced(options)

    from medhisteq.batch.fitting import fit_cohort
    from medhisteq.cli.terminal import observing

    with observing(settings.quiet) as observer:
        fitted = fit_cohort(sources, settings, observer, Path(output))
    if not settings.quiet:
        say(f"{output}: {fitted}")


@commands.command(cls=GroupedCommand)
@click.argument("sources", cls=_Sources, metavar="SOURCE...", nargs=-1, required=True)
@click.argument("destination")
@click.option("--lut", required=True, metavar="FILE", help="The file that --save-lut wrote.")
@with_settings(RESTORE_OPTIONS)
def restore(sources: tuple[str, ...], destination: str, **options: Any) -> None:
    """Bring back the original values, bit for bit.

    \b
    Examples:
      medhisteq equalize scans/ out/ --keep-levels --save-lut luts.json
      medhisteq restore out/ original/ --lut luts.json
    """
    _run(sources, destination, _settings(options), restoring=True)


@commands.command(cls=GroupedCommand)
@click.argument("source")
@click.option("--bin-size", type=float, metavar="X", help="The width of a bin, in modality units.")
@click.option("--cumulative", is_flag=True, help="Count the pixels in or below each bin.")
@click.option(
    "--format", type=click.Choice(["bars", "csv", "json"]), default="bars", help="Default: bars."
)
@_volume
@with_settings(["bits", "workers"])
def histogram(
    source: str,
    bin_size: float | None,
    cumulative: bool,
    format: str,
    volume: int | None,
    **options: Any,
) -> None:
    """Print a scan's histogram, depth, range, padding and entropy.

    \b
    Examples:
      medhisteq histogram head/ --bin-size 100
      medhisteq histogram brain.nii.gz --format csv > counts.csv
    """
    from medhisteq.api.pictures import histogram_table

    settings = _settings(options)
    table, warnings = histogram_table(
        Path(source), settings, volume, bin_size, cumulative, format == "bars"
    )
    _print_warnings(warnings, settings)
    if format == "json":
        click.echo(table.json())
    elif format == "csv":
        click.echo(table.summary(), err=True)
        click.echo(table.csv())
    else:
        block = "\N{FULL BLOCK}" if sys.stdout.encoding.lower().startswith("utf") else "#"
        click.echo(f"{table.summary()}\n\n{table.bars(shutil.get_terminal_size().columns, block)}")


@commands.command(cls=GroupedCommand)
@click.argument("source")
@click.argument("picture")
@click.option(
    "--slice", type=int, metavar="N", help="The slice to show, from 0. Default: the middle."
)
@click.option(
    "--beside", multiple=True, metavar="SOURCE", help="Lay this scan next to it; may be repeated."
)
@_volume
@with_settings(PREVIEW_OPTIONS)
def preview(
    source: str,
    picture: str,
    slice: int | None,
    beside: tuple[str, ...],
    volume: int | None,
    **options: Any,
) -> None:
    """Draw a scan before and after, as PNG, SVG or PDF.

    \b
    Examples:
      medhisteq preview head/ head.png --window brain
      medhisteq preview a.dcm all.pdf --beside b.dcm --beside c.dcm --method clahe
    """
    from medhisteq.api import pictures

    settings = _announced(options)
    _print_warnings(pictures.draw(source, picture, settings, slice, volume, beside)[1], settings)

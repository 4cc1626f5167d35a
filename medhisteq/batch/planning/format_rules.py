"""Which options suit which formats, as follows from the formats' declarations."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, cast

from medhisteq.core.errors import SettingsError
from medhisteq.core.options.declaration import flag
from medhisteq.core.settings import Settings
from medhisteq.formats.base import Scan
from medhisteq.formats.registry import FORMATS, formats_taking, options_not_taken

if TYPE_CHECKING:
    from medhisteq.formats.dicom.scan import DicomScan


def as_series(scan: Scan) -> "DicomScan | None":
    """The scan as a volume of a DICOM series, or None for any other scan or file."""
    format = FORMATS.get(scan.format)
    return cast("DicomScan", scan) if format and format.is_series else None


def check_against_format(settings: Settings) -> None:
    """Refuse the options that --format rules out. No source needs to be read for this."""
    if (name := settings.format) is None:
        return
    format = FORMATS[name]
    if (bits := format.only_bits) and settings.out_bits not in (None, bits):
        raise SettingsError(f"{format.title} holds only {bits} bits; drop --out-bits, or write PNG")
    given = settings.given()
    for option in (*options_not_taken(name), *(() if format.lossless else ("keep_levels",))):
        if option in given:
            raise SettingsError(
                f"{flag(option)} cannot be combined with the {name} format; drop one"
            )


def check_against_sources(settings: Settings, scans: Sequence[Scan], output: str | None) -> None:
    """In a mixed folder an option may suit only some volumes, but it must suit at least one.

    With no `output` format, each scan keeps its own.
    """
    conversions = {(scan.format, output or scan.format) for scan in scans}
    series = [own for scan in scans if (own := as_series(scan))]
    if output and FORMATS[output].is_series and not series:
        raise SettingsError("only DICOM can be written as DICOM; choose another format")
    placed = [name for _, name in conversions if FORMATS[name].holds_position]
    if settings.resizes and placed:
        option = "--crop" if settings.crop else "--size" if settings.size else "--upright"
        *others, last = (name for name, format in FORMATS.items() if not format.holds_position)
        raise SettingsError(
            f"{option} is for pictures and arrays, but "
            f"{min(placed)} holds a patient position; add --format with one of "
            f"{', '.join(others)} and {last}"
        )
    if settings.dtype and not any(FORMATS[name].holds_floats for _, name in conversions):
        title = FORMATS[min(conversions)[1]].title
        raise SettingsError(f"{title} holds no floats; add --format npy, or drop --dtype")
    unused = set.intersection(*(set(unused_options(settings, *pair)) for pair in conversions))
    if "resample" in unused:
        raise SettingsError("--resample cannot write DICOM; add --format nifti, or another format")
    for option in sorted(unused - {"bits"}):
        needed = formats_taking(option)[0]
        remedy = "drop it" if FORMATS[needed].is_series else f"add --format {needed}"
        raise SettingsError(f"{flag(option)} needs {FORMATS[needed].title} output; {remedy}")
    if "bits" in unused and {scan.pixel_format.stored for scan in series} != {settings.bits}:
        raise SettingsError(
            "DICOM states its own depth, and --bits differs; did you mean --out-bits?"
        )


def has_new_slices(settings: Settings) -> bool:
    """Whether a series' pictures may be other slices than those of its files."""
    is_cut_anew = settings.axis not in (None, 0, -3) and (
        settings.scope == "slice" or settings.upright
    )
    return settings.resample or is_cut_anew


def unused_options(settings: Settings, source: str, output: str) -> list[str]:
    """The options given that mean nothing for a volume of these formats."""
    names = ["bits"] if FORMATS[source].states_depth else []
    names += ["resample"] if FORMATS[output].is_series else []  # It needs a source for each slice.
    given = settings.given()
    return [name for name in (*names, *options_not_taken(output)) if name in given]

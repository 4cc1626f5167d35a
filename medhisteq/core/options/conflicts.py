"""Refuse the options that cannot be combined."""

from medhisteq.core.errors import SettingsError
from medhisteq.core.options.declaration import Options, flag
from medhisteq.core.options.windows import (
    Percentiles,
)

# Each option, and those that it cannot be combined with.
_CONFLICTS = {
    "preset": (
        *("method", "formula", "window", "mask", "clip_limit", "tiles", "target", "flatten"),
        *("color", "resample", "lut", "save_lut", "keep_levels", "display_only"),
    ),
    "formula": ("clip_limit", "target"),
    "target": ("clip_limit",),
    "radius": ("tiles",),
    "flatten": ("lut", "save_lut", "keep_levels", "display_only"),
    "lut": ("scope", "formula", "window", "mask", "clip_limit", "target", "keep_levels"),
    "display_only": ("out_bits", "compress", "save_lut"),
    "resample": ("keep_levels", "display_only"),
    "crop": ("keep_levels", "display_only"),
    "size": ("keep_levels", "display_only"),
    "scheduler": ("workers",),
    "dry_run": ("report", "save_lut", "index"),
}
GLOBAL_ONLY = ("formula", "target", "lut", "save_lut", "keep_levels", "display_only")
_EQUALIZING_ONLY = ("formula", "clip_limit", "target")
_ONE_WINDOW_ONLY = ("save_lut", "keep_levels", "display_only")
DICOM_ENCODING = ("compress", "keep_uids", "series_number", "series_description")
DICOM_ONLY = (*DICOM_ENCODING, "display_only")


def check_combinations(options: Options) -> None:
    given = options.given()
    clashes = [(flag(a), b) for a in given for b in _CONFLICTS.get(a, ())]
    if options.method == "clahe":
        clashes = [("--method clahe", name) for name in GLOBAL_ONLY] + clashes
    if options.method == "linear":
        clashes += [("--method linear", name) for name in _EQUALIZING_ONLY]
    if len(options.windows) > 1:
        clashes += [("several windows", name) for name in _ONE_WINDOW_ONLY]
    if options.format not in (None, "dicom"):
        clashes += [(f"the {options.format} format", name) for name in DICOM_ONLY]
    if options.format:
        unsuited = "keep_levels" if options.format == "jpeg" else "quality"
        clashes.append((f"the {options.format} format", unsuited))
    if options.format == "jpeg" and options.out_bits not in (None, 8):
        raise SettingsError("JPEG holds only 8 bits; drop --out-bits, or write PNG")
    for first, second in clashes:
        if second in given:
            raise SettingsError(f"{flag(second)} cannot be combined with {first}; drop one")
    if both := set(options.labels or ()) & set(options.images or ()):
        raise SettingsError(f"--labels and --images are both given '{min(both)}'; drop one")
    if both := set(options.include or ()) & set(options.exclude or ()):
        raise SettingsError(f"--include and --exclude are both given '{min(both)}'; drop one")
    if options.preset and (options.scope != "slice" or options.out_bits not in (None, 8)):
        other = "--scope volume" if options.scope != "slice" else f"--out-bits {options.out_bits}"
        raise SettingsError(f"{other} cannot be combined with --preset; drop one")
    _check_windows(options)
    if (options.tiles or options.radius) and options.method != "clahe":
        raise SettingsError(f"--{'tiles' if options.tiles else 'radius'} needs --method clahe")
    if options.radius and options.scope != "slice":
        raise SettingsError("--radius works within each slice; drop --scope volume")
    if options.column and not options.index:
        raise SettingsError("--column needs --index")
    needs_slices = options.scope == "slice" or options.keyword("mask") or options.resizes
    if options.axis is not None and not needs_slices:
        raise SettingsError("--axis needs --scope slice or --mask auto")
    if options.tiles and len(options.tiles) not in (1, 2 if options.scope == "slice" else 3):
        raise SettingsError(
            "--tiles takes one or two numbers with --scope slice, "
            "and one or three with --scope volume"
        )


def _check_windows(options: Options) -> None:
    if options.ct_window and options.modality not in (None, "CT"):
        raise SettingsError(
            f"the window '{options.ct_window}' is for CT, not --modality {options.modality}; "
            "give the window as LOW..HIGH"
        )
    if not options.keyword("target") and (len(options.windows) > 1 or options.header_window):
        raise SettingsError(
            f"a --target scan cannot be combined with --window {options.window}; "
            "give one window by its values or percentiles"
        )
    by_values = options.windows and not any(isinstance(one, Percentiles) for one in options.windows)
    if (
        options.method == "linear"
        and by_values
        and options.mask is not None
        and not options.flatten
    ):
        raise SettingsError(
            "--method linear counts nothing where the window sets its ends, so --mask would "
            "change nothing; drop one, or give percentiles"
        )

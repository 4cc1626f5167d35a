"""Every option, declared once. The command line, the functions and the provenance read it here.

This module imports nothing heavy, so that `--help` stays quick.
"""

import zlib
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, fields
from functools import cache, cached_property, lru_cache
from types import NoneType
from typing import Any, NamedTuple, Self, get_args

from medhisteq.core.errors import SettingsError
from medhisteq.core.options import parsing as parse
from medhisteq.core.options import types
from medhisteq.core.options.parsing import MODALITIES, OUTPUT_FORMATS
from medhisteq.core.options.windows import (
    WINDOW_PRESETS,
    Channels,
    HeaderWindow,
    OneWindow,
    Percentiles,
    bounds_of,
    described,
    parse_window,
)
from medhisteq.core.version import VERSION

PROVENANCE = "Histogram equalization by medhisteq"
FORMULAS: tuple[str, ...] = get_args(types.Formula)
# What an option acts on: the pixels, the way they are stored, or only the run.
PIXELS, STORAGE, RUN = "pixels", "storage", "run"


class Group(NamedTuple):
    """A heading in `--help`, and what its options act on."""

    heading: str
    kind: str

    def option(self, parser: parse.Parser, metavar: str, text: str, default: Any = None) -> Any:
        about = {"group": self, "parse": parser, "metavar": metavar, "help": text}
        return field(default=default, metadata=about)

    def one_of(self, literal: object, text: str, default: str | None = None) -> Any:
        names = get_args(literal)
        return self.option(parse.choice(*names), "|".join(names), text, default)

    def switch(self, text: str) -> Any:
        return self.option(parse.boolean, "", text, False)


HEADINGS = ("Method", "What is counted", "Output", "LUT files", "Folders", "Running")
_METHOD, _COUNTED, _OUTPUT, _LUTS = (Group(heading, PIXELS) for heading in HEADINGS[:4])
_FOLDERS, _RUNNING = (Group(heading, RUN) for heading in HEADINGS[4:])
_STORAGE = _OUTPUT._replace(kind=STORAGE)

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
_GLOBAL_ONLY = ("formula", "target", "lut", "save_lut", "keep_levels", "display_only")
_EQUALIZING_ONLY = ("formula", "clip_limit", "target")
_ONE_WINDOW_ONLY = ("save_lut", "keep_levels", "display_only")
DICOM_ENCODING = ("compress", "keep_uids", "series_number", "series_description")
_DICOM_ONLY = (*DICOM_ENCODING, "display_only")


@dataclass(frozen=True, kw_only=True)
class Settings:
    """The options of one run. Invalid values and combinations raise `SettingsError`.

    The provenance text lists options in this order, and UIDs depend on it: insert, never reorder.
    """

    method: types.Method = _METHOD.one_of(
        types.Method,
        "One curve for the image, one for each tile, or a stretch without equalizing. "
        "Default: global.",
        "global",
    )
    preset: types.Preset | None = _METHOD.one_of(
        types.Preset, "Give the pixels of this data set's published preparation, in 8 bits."
    )
    scope: types.Scope = _METHOD.one_of(
        types.Scope,
        "Treat the volume as a whole, or each slice alone. Default: volume; slice for CLAHE.",
    )
    axis: int | None = _METHOD.option(
        parse.whole(-32, 31), "N", "The axis that slices lie along. Default: as stored."
    )
    formula: types.Formula = _METHOD.one_of(
        types.Formula,
        "How the cumulative histogram is scaled and rounded. Default: full-range.",
        "full-range",
    )
    bits: int | None = _COUNTED.option(
        parse.whole(8, 16), "N", "The input's bit depth, where its format states none."
    )
    out_bits: int | None = _OUTPUT.option(
        parse.whole(8, 16), "N", "Write unsigned values from 0 to 2^N - 1."
    )
    modality: types.Modality | None = _COUNTED.option(
        parse.modality,
        "NAME",
        f"What the scans are: {', '.join(MODALITIES)}. CT means Hounsfield units. "
        "Default: as the file says, or its values suggest.",
    )
    window: OneWindow | Channels | None = _COUNTED.option(
        parse_window,
        "NAME|LOW..HIGH|LEVEL,WIDTH",
        "Equalize only these values; those outside are clipped to black or white. "
        f"CT presets: {', '.join(WINDOW_PRESETS)}. Also header for the file's own, "
        "percentiles as 0.5%..99.5%, and a+b+c for one channel each.",
    )
    mask: types.Mask | None = _COUNTED.option(
        parse.path_or_object,
        "auto|FILE|FOLDER",
        "Count only the body, or a mask's non-zero voxels. A folder has a mask for each scan.",
    )
    clip_limit: float | None = _METHOD.option(
        parse.clip_limit,
        "X",
        "The steepest slope, relative to a linear stretch. Default: none; 2 for CLAHE.",
    )
    tiles: tuple[int, ...] | None = _METHOD.option(
        parse.tiles, "N[,N[,N]]", "CLAHE tiles along each axis. Default: 8."
    )
    radius: int | str | None = _METHOD.option(
        parse.radius, "N|Nmm", "CLAHE without tiles: map each pixel by the square around it."
    )
    target: types.Target = _METHOD.option(
        parse.path_or_object,
        "uniform|gaussian|PATH",
        "The histogram to reach; PATH is a reference scan. Default: uniform.",
        "uniform",
    )
    flatten: types.Flatten | None = _METHOD.one_of(
        types.Flatten, "First remove uneven exposure, as a fitted surface."
    )
    color: types.Color = _METHOD.one_of(
        types.Color, "The brightness of colour images. Default: luma.", "luma"
    )
    polarity: types.Polarity = _COUNTED.one_of(
        types.Polarity,
        "With displayed, bright values are made high first, as in MONOCHROME2. Default: stored.",
        "stored",
    )
    resample: bool = _OUTPUT.switch(
        "First bring tilted or unevenly spaced slices onto an even orthogonal grid."
    )
    crop: types.Crop | None = _OUTPUT.one_of(
        types.Crop, "After equalizing, cut pictures and arrays to the body's box."
    )
    size: int | tuple[int, int] | None = _OUTPUT.option(
        parse.size, "N|HxW", "Then make the longer side N pixels, or fit inside HxW and pad."
    )
    lut: types.LutSource | None = _LUTS.option(
        parse.path_or_object, "FILE", "Apply a mapping from fit or --save-lut."
    )
    save_lut: str | None = _LUTS._replace(kind=RUN).option(
        parse.path, "FILE", "Save the mappings that this run used."
    )
    keep_levels: bool = _LUTS.switch(
        "Keep different values different, so that restore can undo the run."
    )
    display_only: bool = _STORAGE.switch("Keep DICOM pixels, and embed the mapping as a VOI LUT.")
    format: types.Format | None = _STORAGE.option(
        parse.output_format, "NAME", f"Convert to one of: {', '.join(OUTPUT_FORMATS[1:])}."
    )
    quality: int | None = _STORAGE.option(
        parse.whole(1, 100), "N", "The JPEG quality, from 1 to 100. Default: 100."
    )
    compress: types.Compression | None = _STORAGE.one_of(
        types.Compression, "Compress DICOM losslessly."
    )
    keep_uids: bool = _STORAGE.switch("Keep the DICOM UIDs, for labels that are keyed by them.")
    series_number: int | str | None = _STORAGE.option(
        parse.series_number, "N|+N", "The DICOM Series Number; +N adds N to each series' own."
    )
    series_description: str | None = _STORAGE.option(
        parse.series_description,
        "TEXT",
        "The DICOM Series Description. Default: the source's, marked as changed.",
    )
    labels: tuple[str, ...] | None = _FOLDERS.option(
        parse.patterns, "PATTERN", "These files are label maps: keep their values. Repeatable."
    )
    images: tuple[str, ...] | None = _FOLDERS.option(
        parse.patterns, "PATTERN", "These files are images, not label maps. Repeatable."
    )
    include: tuple[str, ...] | None = _FOLDERS.option(
        parse.patterns, "PATTERN", "Take only these files. Repeatable."
    )
    exclude: tuple[str, ...] | None = _FOLDERS.option(
        parse.patterns, "PATTERN", "Leave out these files. Repeatable."
    )
    copy_other_files: bool = _FOLDERS.switch(
        "Copy the files that hold no scan, such as JSON and CSV."
    )
    index: str | None = _FOLDERS.option(
        parse.path, "FILE", "Write a CSV with a row for each output image."
    )
    column: tuple[str, ...] | None = _FOLDERS.option(
        parse.keywords, "KEYWORD", "Add this DICOM attribute to the index. Repeatable."
    )
    workers: int | None = _RUNNING.option(
        parse.whole(1, 4096), "N", "Cores to use. Default: all that the process may use."
    )
    scheduler: str | types.DaskClient | None = _RUNNING.option(
        parse.path_or_object, "ADDRESS", "Run on this Dask scheduler."
    )
    overwrite: bool = _RUNNING.switch("Replace files that this job did not write.")
    dry_run: bool = _RUNNING.switch("Print the plan and write nothing.")
    quiet: bool = _RUNNING.switch("Print failures only.")
    report: str | None = _RUNNING.option(
        parse.path, "FILE", "Write an HTML page for checking the run."
    )

    @classmethod
    def from_options(cls, options: Mapping[str, Any], allowed: Collection[str], use: str) -> Self:
        """Settings for one use, which refuses the options that mean nothing there."""
        if not set(allowed).issuperset(options):
            name = next(name for name in options if name not in allowed)
            raise SettingsError(f"{use} has no option '{name}'; it takes {', '.join(allowed)}")
        chosen = {name: value for name, value in options.items() if value is not _DEFAULTS[name]}
        return cls._shared(**chosen) if all(map(_is_constant, chosen.values())) else cls(**chosen)

    @classmethod
    @lru_cache(maxsize=32, typed=True)
    def _shared(cls, **options: Any) -> Self:
        """A data loader asks for the same settings with every image."""
        return cls(**options)

    def __post_init__(self) -> None:
        for name, value in self._changed():
            try:
                parsed = _DEFAULTS[name] if value is None else _PARSERS[name](value)
            except ValueError as error:
                raise SettingsError(f"{flag(name)} must be {error}, not {value!r}") from None
            object.__setattr__(self, name, parsed)
        clahe = self.method == "clahe"
        defaults = (
            {"scope": "slice", "tiles": None if self.radius else (8,), "clip_limit": 2.0}
            if clahe
            else {}
        )
        for name, value in ({"scope": "slice" if self.preset else "volume"} | defaults).items():
            if getattr(self, name) is None:
                object.__setattr__(self, name, value)
        if self.preset:  # it inverts MONOCHROME1 itself, at the step where its recipe does
            object.__setattr__(self, "polarity", Settings.polarity)
        self._check_combinations()

    def _check_combinations(self) -> None:
        given = self.given()
        clashes = [(flag(a), b) for a in given for b in _CONFLICTS.get(a, ())]
        if self.method == "clahe":
            clashes = [("--method clahe", name) for name in _GLOBAL_ONLY] + clashes
        if self.method == "linear":
            clashes += [("--method linear", name) for name in _EQUALIZING_ONLY]
        if len(self.windows) > 1:
            clashes += [("several windows", name) for name in _ONE_WINDOW_ONLY]
        if self.format not in (None, "dicom"):
            clashes += [(f"the {self.format} format", name) for name in _DICOM_ONLY]
        if self.format:
            unsuited = "keep_levels" if self.format == "jpeg" else "quality"
            clashes.append((f"the {self.format} format", unsuited))
        if self.format == "jpeg" and self.out_bits not in (None, 8):
            raise SettingsError("JPEG holds only 8 bits; drop --out-bits, or write PNG")
        for first, second in clashes:
            if second in given:
                raise SettingsError(f"{flag(second)} cannot be combined with {first}; drop one")
        if both := set(self.labels or ()) & set(self.images or ()):
            raise SettingsError(f"--labels and --images are both given '{min(both)}'; drop one")
        if both := set(self.include or ()) & set(self.exclude or ()):
            raise SettingsError(f"--include and --exclude are both given '{min(both)}'; drop one")
        if self.preset and (self.scope != "slice" or self.out_bits not in (None, 8)):
            other = "--scope volume" if self.scope != "slice" else f"--out-bits {self.out_bits}"
            raise SettingsError(f"{other} cannot be combined with --preset; drop one")
        self._check_windows()
        if (self.tiles or self.radius) and self.method != "clahe":
            raise SettingsError(f"--{'tiles' if self.tiles else 'radius'} needs --method clahe")
        if self.radius and self.scope != "slice":
            raise SettingsError("--radius works within each slice; drop --scope volume")
        if self.column and not self.index:
            raise SettingsError("--column needs --index")
        needs_slices = self.scope == "slice" or self.keyword("mask") or self.resizes
        if self.axis is not None and not needs_slices:
            raise SettingsError("--axis needs --scope slice or --mask auto")
        if self.tiles and len(self.tiles) not in (1, 2 if self.scope == "slice" else 3):
            raise SettingsError(
                "--tiles takes one or two numbers with --scope slice, "
                "and one or three with --scope volume"
            )

    @property
    def resizes(self) -> bool:
        """Whether the output is cropped or resized."""
        return bool(self.crop or self.size)

    def _check_windows(self) -> None:
        if self.ct_window and self.modality not in (None, "CT"):
            raise SettingsError(
                f"the window '{self.ct_window}' is for CT, not --modality {self.modality}; "
                "give the window as LOW..HIGH"
            )
        if not self.keyword("target") and (len(self.windows) > 1 or self.header_window):
            raise SettingsError(
                f"a --target scan cannot be combined with --window {self.window}; "
                "give one window by its values or percentiles"
            )
        by_values = self.windows and not any(isinstance(one, Percentiles) for one in self.windows)
        if self.method == "linear" and by_values and self.mask is not None and not self.flatten:
            raise SettingsError(
                "--method linear counts nothing where the window sets its ends, so --mask would "
                "change nothing; drop one, or give percentiles"
            )

    def given(self) -> list[str]:
        """The options that are not at their defaults."""
        return list(self._given)

    @cached_property
    def _given(self) -> tuple[str, ...]:
        defaults = _DEFAULTS | {"scope": "volume"}
        return tuple(
            name
            for name, value in self._changed()
            if type(value) is not type(defaults[name]) or value != defaults[name]
        )

    def _changed(self) -> list[tuple[str, Any]]:
        """The few options that do not hold the very object that is their default."""
        values = vars(self)
        return [(n, values[n]) for n, default in _DEFAULTS.items() if values[n] is not default]

    @property
    def windows(self) -> tuple[OneWindow, ...]:
        """One for each channel of the output."""
        if isinstance(self.window, Channels):
            return self.window.windows
        return () if self.window is None else (self.window,)

    @property
    def ct_window(self) -> str | None:
        """The name of a window that needs Hounsfield units."""
        return next((one for one in self.windows if isinstance(one, str)), None)

    @property
    def header_window(self) -> bool:
        return HeaderWindow() in self.windows

    @property
    def bounds(self) -> tuple[float, float] | None:
        """The lowest and highest modality value inside the window, if it is given by values."""
        return bounds_of(self.window)

    def window_text(self) -> str:
        return " + ".join(map(described, self.windows))

    def keyword(self, name: str) -> str | None:
        """The value of `mask` or `target` if it is a keyword, not a file or an image."""
        value = getattr(self, name)
        keywords = {"mask": ("auto",), "target": ("uniform", "gaussian")}.get(name, ())
        return value if isinstance(value, str) and value in keywords else None

    def recorded(self) -> dict[str, str]:
        """The options that shape the output, as text. Paths may name a patient, so none is kept."""
        record, wanted = {}, {"method", "scope", *self._given}
        for name in filter(wanted.__contains__, option_names(PIXELS, STORAGE)):
            value = getattr(self, name)
            if name in ("mask", "target", "lut"):
                value = self.keyword(name) or "given"
            elif name == "series_description":  # free text, too, may name a patient
                value = f"{zlib.crc32(value.encode()):08x}"
            elif isinstance(value, tuple):
                value = ",".join(f"{part:.15g}" for part in value)
            record[name] = "yes" if value is True else str(value)
        return record

    def provenance(self) -> dict[str, str]:
        """The same for outputs and LUT files, to which it is no matter what a series is called."""
        return {n: value for n, value in self.recorded().items() if not n.startswith("series_")}

    def description(self) -> str:
        """The provenance text."""
        return self._description

    @cached_property
    def _description(self) -> str:
        pairs = (f"{name}={value}" for name, value in self.provenance().items())
        return f"{PROVENANCE} {VERSION}: {' '.join(pairs)}"


_DEFAULTS = {option.name: option.default for option in fields(Settings)}
_PARSERS = {option.name: option.metadata["parse"] for option in fields(Settings)}


@cache
def option_names(*kinds: str) -> tuple[str, ...]:
    return tuple(
        option.name for option in fields(Settings) if option.metadata["group"].kind in kinds
    )


def _is_constant(value: object) -> bool:
    """Whether it always parses to the same. A path may not: it can start at the home folder."""
    return "~" not in value if type(value) is str else type(value) in (NoneType, bool, int, float)


def flag(name: str) -> str:
    return "--" + name.replace("_", "-")


EQUALIZE_OPTIONS = option_names(PIXELS, STORAGE, RUN)
IMAGE_OPTIONS = (*option_names(PIXELS), "workers")
DATASET_OPTIONS = (*IMAGE_OPTIONS, *_DICOM_ONLY)
PREVIEW_OPTIONS = (*IMAGE_OPTIONS, "overwrite", "quiet")
TRANSFORM_OPTIONS = tuple(
    name
    for name in IMAGE_OPTIONS
    if name not in ("bits", "out_bits", "keep_levels", "color", "resample", "crop", "size")
)
FIT_OPTIONS = (
    "method",
    "resample",
    "modality",
    "polarity",
    *("formula", "bits", "out_bits", "window", "mask", "clip_limit", "target", "keep_levels"),
    *("labels", "images", "include", "exclude", "workers", "scheduler", "overwrite", "quiet"),
)
RESTORE_OPTIONS = (
    *(*DICOM_ENCODING, "labels", "images", "include", "exclude", "copy_other_files"),
    *("workers", "scheduler", "overwrite", "dry_run", "quiet"),
)

"""Every option, declared once. The command line, the functions and the provenance read it here.

This module imports nothing heavy, so that `--help` stays quick.
"""

from collections.abc import Collection
from dataclasses import dataclass, field, fields
from typing import Any, Self

from medhisteq.core.errors import SettingsError
from medhisteq.core.options import parsing as parse
from medhisteq.core.options.parsing import OUTPUT_FORMATS, WINDOW_PRESETS
from medhisteq.core.version import VERSION

PROVENANCE = "Histogram equalization by medhisteq"
FORMULAS = ("full-range", "cdf", "cdf-floor")
# What an option acts on: the pixels, the way they are stored, or only the run.
PIXELS, STORAGE, RUN = "pixels", "storage", "run"


def _option(kind: str, parser: parse.Parser, metavar: str, text: str, default: Any = None) -> Any:
    about = {"kind": kind, "parse": parser, "metavar": metavar, "help": text}
    return field(default=default, metadata=about)


def _one_of(kind: str, names: tuple[str, ...], text: str, default: str | None = None) -> Any:
    return _option(kind, parse.choice(*names), "|".join(names), text, default)


def _switch(kind: str, text: str) -> Any:
    return _option(kind, parse.boolean, "", text, False)


# Each option, and those that it cannot be combined with.
_CONFLICTS = {
    "formula": ("clip_limit", "target"),
    "target": ("clip_limit",),
    "flatten": ("lut", "save_lut", "keep_levels", "display_only"),
    "lut": ("scope", "formula", "window", "mask", "clip_limit", "target", "keep_levels"),
    "display_only": ("out_bits", "compress", "save_lut"),
    "scheduler": ("workers",),
    "dry_run": ("report", "save_lut"),
}
_GLOBAL_ONLY = ("formula", "target", "lut", "save_lut", "keep_levels", "display_only")
_DICOM_ONLY = ("compress", "keep_uids", "display_only")


@dataclass(frozen=True, kw_only=True)
class Settings:
    """The options of one run. Invalid values and combinations raise `SettingsError`."""

    method: str = _one_of(
        PIXELS, ("global", "clahe"), "One curve, or one per tile. Default: global.", "global"
    )
    scope: str = _one_of(
        PIXELS,
        ("volume", "slice"),
        "Treat the volume as a whole, or each slice alone. Default: volume; slice for CLAHE.",
    )
    axis: int | None = _option(
        PIXELS, parse.whole(-32, 31), "N", "The axis that slices lie along. Default: as stored."
    )
    formula: str = _one_of(
        PIXELS, FORMULAS, "How counts become codes. Default: full-range.", FORMULAS[0]
    )
    bits: int | None = _option(
        PIXELS, parse.whole(8, 16), "N", "The stored depth, where the format states none."
    )
    out_bits: int | None = _option(
        PIXELS, parse.whole(8, 16), "N", "Write unsigned values from 0 to 2^N - 1."
    )
    window: str | tuple[float, float] | None = _option(
        PIXELS,
        parse.window,
        "NAME|LEVEL,WIDTH",
        f"Count only these values. CT presets: {', '.join(WINDOW_PRESETS)}.",
    )
    mask: Any = _option(
        PIXELS,
        parse.path_or_object,
        "auto|FILE",
        "Count only the body, or a mask's non-zero voxels.",
    )
    clip_limit: float | None = _option(
        PIXELS,
        parse.clip_limit,
        "X",
        "The steepest slope, relative to a linear stretch. Default: none; 2 for CLAHE.",
    )
    tiles: tuple[int, ...] | None = _option(
        PIXELS, parse.tiles, "N[,N[,N]]", "CLAHE tiles along each axis. Default: 8."
    )
    target: Any = _option(
        PIXELS,
        parse.path_or_object,
        "uniform|gaussian|PATH",
        "The histogram to reach; PATH is a reference scan. Default: uniform.",
        "uniform",
    )
    flatten: str | None = _one_of(
        PIXELS, ("linear", "quadratic"), "First remove uneven exposure, as a fitted surface."
    )
    color: str = _one_of(
        PIXELS, ("luma", "value"), "The brightness of colour images. Default: luma.", "luma"
    )
    lut: Any = _option(
        PIXELS, parse.path_or_object, "FILE", "Apply a mapping from fit or --save-lut."
    )
    save_lut: str | None = _option(RUN, parse.path, "FILE", "Save the mappings that this run used.")
    keep_levels: bool = _switch(PIXELS, "Merge no two levels, so that restore can undo the run.")
    display_only: bool = _switch(STORAGE, "Keep DICOM pixels, and embed the mapping as a VOI LUT.")
    format: str | None = _option(
        STORAGE, parse.output_format, "NAME", f"Convert to one of: {', '.join(OUTPUT_FORMATS[1:])}."
    )
    compress: str | None = _one_of(STORAGE, ("rle", "jpegls", "j2k"), "Compress DICOM losslessly.")
    keep_uids: bool = _switch(STORAGE, "Keep the DICOM UIDs, for labels that are keyed by them.")
    labels: tuple[str, ...] | None = _option(
        RUN, parse.patterns, "PATTERN", "These files are label maps: keep their values. Repeatable."
    )
    images: tuple[str, ...] | None = _option(
        RUN, parse.patterns, "PATTERN", "These files are images, not label maps. Repeatable."
    )
    workers: int | None = _option(
        RUN, parse.whole(1, 4096), "N", "Cores to use. Default: all that the process may use."
    )
    scheduler: Any = _option(RUN, parse.path_or_object, "ADDRESS", "Run on this Dask scheduler.")
    overwrite: bool = _switch(RUN, "Replace files that this job did not write.")
    dry_run: bool = _switch(RUN, "Print the plan and write nothing.")
    quiet: bool = _switch(RUN, "Print failures only.")
    report: str | None = _option(
        RUN, parse.path, "FILE", "Write an HTML page for checking the run."
    )

    @classmethod
    def from_options(cls, options: dict[str, Any], allowed: Collection[str], use: str) -> Self:
        """Settings for one use, which refuses the options that mean nothing there."""
        for name in options:
            if name not in allowed:
                raise SettingsError(f"{use} has no option '{name}'; it takes {', '.join(allowed)}")
        return cls(**options)

    def __post_init__(self) -> None:
        for option in fields(self):
            value = getattr(self, option.name)
            try:
                parsed = option.default if value is None else option.metadata["parse"](value)
            except ValueError as error:
                raise SettingsError(f"{flag(option.name)} must be {error}, not {value!r}") from None
            object.__setattr__(self, option.name, parsed)
        clahe = self.method == "clahe"
        defaults = {"scope": "slice", "tiles": (8,), "clip_limit": 2.0} if clahe else {}
        for name, value in ({"scope": "volume"} | defaults).items():
            if getattr(self, name) is None:
                object.__setattr__(self, name, value)
        self._check_combinations()

    def _check_combinations(self) -> None:
        given = self.given()
        clashes = [(flag(a), b) for a in given for b in _CONFLICTS.get(a, ())]
        if self.method == "clahe":
            clashes = [("--method clahe", name) for name in _GLOBAL_ONLY] + clashes
        if self.format not in (None, "dicom"):
            clashes += [(f"the {self.format} format", name) for name in _DICOM_ONLY]
        for first, second in clashes:
            if second in given:
                raise SettingsError(f"{flag(second)} cannot be combined with {first}; drop one")
        if both := set(self.labels or ()) & set(self.images or ()):
            raise SettingsError(f"--labels and --images are both given '{min(both)}'; drop one")
        if self.tiles and self.method != "clahe":
            raise SettingsError("--tiles needs --method clahe")
        if self.axis is not None and self.scope != "slice":
            raise SettingsError("--axis needs --scope slice")
        if self.tiles and len(self.tiles) not in (1, 2 if self.scope == "slice" else 3):
            raise SettingsError(
                "--tiles takes one or two numbers with --scope slice, "
                "and one or three with --scope volume"
            )

    def given(self) -> list[str]:
        """The options that are not at their defaults."""
        defaults = {option.name: option.default for option in fields(self)} | {"scope": "volume"}
        return [
            name
            for name, default in defaults.items()
            if type(value := getattr(self, name)) is not type(default) or value != default
        ]

    @property
    def bounds(self) -> tuple[float, float] | None:
        """The lowest and highest modality value inside the window."""
        if self.window is None:
            return None
        level, width = WINDOW_PRESETS[self.window] if isinstance(self.window, str) else self.window
        return level - width / 2, level + width / 2

    def keyword(self, name: str) -> str | None:
        """The value of `mask` or `target` if it is a keyword, not a file or an image."""
        value = getattr(self, name)
        keywords = {"mask": ("auto",), "target": ("uniform", "gaussian")}.get(name, ())
        return value if isinstance(value, str) and value in keywords else None

    def recorded(self) -> dict[str, str]:
        """The options that shape the output, as text. Paths may name a patient, so none is kept."""
        record, wanted = {}, ("method", "scope", *self.given())
        for name in option_names(PIXELS, STORAGE):
            value = getattr(self, name)
            if name not in wanted:
                continue
            if name in ("mask", "target", "lut"):
                value = self.keyword(name) or "given"
            elif isinstance(value, tuple):
                value = ",".join(f"{part:.15g}" for part in value)
            record[name] = "yes" if value is True else str(value)
        return record

    def description(self) -> str:
        """The provenance text."""
        pairs = (f"{name}={value}" for name, value in self.recorded().items())
        return f"{PROVENANCE} {VERSION}: {' '.join(pairs)}"


def option_names(*kinds: str) -> tuple[str, ...]:
    return tuple(option.name for option in fields(Settings) if option.metadata["kind"] in kinds)


def flag(name: str) -> str:
    return "--" + name.replace("_", "-")


EQUALIZE_OPTIONS = option_names(PIXELS, STORAGE, RUN)
IMAGE_OPTIONS = (*option_names(PIXELS), "workers")
DATASET_OPTIONS = (*IMAGE_OPTIONS, *_DICOM_ONLY)
FIT_OPTIONS = (
    *("formula", "bits", "out_bits", "window", "mask", "clip_limit", "target", "keep_levels"),
    *("labels", "images", "workers", "scheduler", "overwrite", "quiet"),
)
RESTORE_OPTIONS = (
    *("compress", "keep_uids", "labels", "images"),
    *("workers", "scheduler", "overwrite", "dry_run", "quiet"),
)

"""Every option, declared once. The command line, the functions and the provenance read it here.

Nothing in this folder imports anything heavy, so that `--help` stays quick.
"""

from dataclasses import dataclass, field, fields
from functools import cache
from typing import Any, NamedTuple, TypedDict, Unpack, get_args

from medhisteq.core.lazy import cached_property
from medhisteq.core.options import parsing as parse
from medhisteq.core.options import types
from medhisteq.core.options.parsing import MODALITIES, OUTPUT_FORMATS
from medhisteq.core.options.traits import NEEDS, Trait
from medhisteq.core.options.windows import (
    WINDOW_PRESETS,
    Channels,
    HeaderWindow,
    OneWindow,
    bounds_of,
    described,
    parse_window,
)

# What an option acts on: the pixels, the way they are stored, or only the run.
PIXELS, STORAGE, RUN = "pixels", "storage", "run"


# The values of an option that name no file.
KEYWORDS = {"mask": ("auto", "nonzero"), "target": ("uniform", "gaussian")}


class Rules(TypedDict, total=False):
    needs: Trait
    rules_out: Trait
    of_method: bool


class Declared(NamedTuple):
    """All about an option but its name and its default."""

    group: "Group"
    parse: parse.Parser
    metavar: str
    help: str
    needs: Trait = Trait.NONE
    rules_out: Trait = Trait.NONE
    of_method: bool = False  # only the methods that have a parameter of this name take it


class Group(NamedTuple):
    """A heading in `--help`, and what its options act on."""

    heading: str
    kind: str

    def option(
        self,
        parser: parse.Parser,
        metavar: str,
        text: str,
        default: Any = None,
        **rules: Unpack[Rules],
    ) -> Any:
        declared = Declared(self, parser, metavar, text, **rules)
        return field(default=default, metadata={"declared": declared})

    def one_of(
        self, literal: object, text: str, default: str | None = None, **rules: Unpack[Rules]
    ) -> Any:
        names = get_args(literal)
        return self.option(parse.choice(*names), "|".join(names), text, default, **rules)

    def switch(self, text: str, **rules: Unpack[Rules]) -> Any:
        return self.option(parse.boolean, "", text, False, **rules)


HEADINGS = ("Method", "What is counted", "Output", "LUT files", "Folders", "Running")
_METHOD, _COUNTED, _OUTPUT, _LUTS = (Group(heading, PIXELS) for heading in HEADINGS[:4])
_FOLDERS, _RUNNING = (Group(heading, RUN) for heading in HEADINGS[4:])
_STORAGE = _OUTPUT._replace(kind=STORAGE)


@dataclass(frozen=True, kw_only=True)
class Options:
    """In the order of `--help`."""

    method: types.Method = _METHOD.one_of(
        types.Method,
        "One curve for the image, one for each tile, a stretch without equalizing, or each scale "
        "equalized as well as the greys. Default: global.",
        "global",
        needs=Trait.ADJUSTABLE,
    )
    preset: types.Preset | None = _METHOD.one_of(
        types.Preset,
        "auto chooses good options for each scan. The others give the pixels of that data set's "
        "published preparation, in 8 bits.",
    )
    scope: types.Scope = _METHOD.one_of(
        types.Scope,
        "Treat the volume as a whole, or each slice alone. "
        "Default: volume; slice for CLAHE and multiscale.",
        needs=Trait.COUNTS,
    )
    axis: int | None = _METHOD.option(
        parse.whole(-32, 31), "N", "The axis that slices lie along. Default: as stored."
    )
    formula: types.Formula = _METHOD.one_of(
        types.Formula,
        "How the cumulative histogram is scaled and rounded. Default: full-range.",
        "full-range",
        needs=Trait.COUNTS | Trait.PLAIN_CDF,
        of_method=True,
    )
    bits: int | None = _COUNTED.option(
        parse.whole(8, 16), "N", "The input's bit depth, where its format states none."
    )
    out_bits: int | None = _OUTPUT.option(
        parse.whole(8, 16), "N", "Write unsigned values from 0 to 2^N - 1.", needs=Trait.NEW_PIXELS
    )
    dtype: types.Dtype | None = _OUTPUT.one_of(
        types.Dtype, "Write floats from 0 to 1.", rules_out=Trait.OWN_VALUES
    )
    rescale: tuple[float, float] | None = _COUNTED.option(
        parse.rescale,
        "SLOPE,INTERCEPT",
        "How stored values become modality values, where the file does not say.",
        needs=Trait.ADJUSTABLE,
        rules_out=Trait.OWN_VALUES,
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
        "auto for that or else percentiles, "
        "percentiles as 0.5%..99.5%, and a+b+c for one channel each.",
        needs=Trait.COUNTS | Trait.ADJUSTABLE,
    )
    mask: types.Mask | None = _COUNTED.option(
        parse.path_or_object,
        "auto|nonzero|FILE|FOLDER",
        "Count only the body, the scan's non-zero voxels, or a mask's. "
        "A folder has a mask for each scan.",
        needs=Trait.COUNTS | Trait.ADJUSTABLE,
    )
    clip_limit: float | None = _METHOD.option(
        parse.clip_limit,
        "X",
        "The steepest slope, relative to a linear stretch. Default: none; 2 for CLAHE.",
        needs=Trait.COUNTS,
        rules_out=Trait.PLAIN_CDF,
        of_method=True,
    )
    tiles: tuple[int, ...] | None = _METHOD.option(
        parse.tiles,
        "N[,N[,N]]",
        "CLAHE tiles along each axis. Default: 8.",
        needs=Trait.TILED,
        of_method=True,
    )
    radius: int | str | None = _METHOD.option(
        parse.radius,
        "N|Nmm",
        "CLAHE without tiles: map each pixel by the square around it.",
        rules_out=Trait.TILED,
        of_method=True,
    )
    target: types.Target = _METHOD.option(
        parse.path_or_object,
        "uniform|gaussian|PATH",
        "The histogram to reach; PATH is a reference scan. Default: uniform.",
        "uniform",
        needs=Trait.COUNTS,
        rules_out=Trait.PLAIN_CDF,
        of_method=True,
    )
    flatten: types.Flatten | None = _METHOD.one_of(
        types.Flatten,
        "First remove uneven exposure, as a fitted surface.",
        needs=Trait.ADJUSTABLE,
        rules_out=Trait.ONE_CURVE,
    )
    color: types.Color = _METHOD.one_of(
        types.Color,
        "The brightness of colour images. Default: luma.",
        "luma",
        needs=Trait.ADJUSTABLE,
    )
    polarity: types.Polarity = _COUNTED.one_of(
        types.Polarity,
        "With displayed, bright values are made high first, as in MONOCHROME2. Default: stored.",
        "stored",
    )
    background: types.Background = _OUTPUT.one_of(
        types.Background,
        "With black, paint what lies outside the mask. Default: keep.",
        "keep",
        needs=Trait.ADJUSTABLE,
        rules_out=Trait.IN_PLACE,
    )
    resample: bool = _OUTPUT.switch(
        "First bring tilted or unevenly spaced slices onto an even orthogonal grid.",
        needs=Trait.ADJUSTABLE,
        rules_out=Trait.IN_PLACE,
    )
    crop: types.Crop | None = _OUTPUT.one_of(
        types.Crop,
        "After equalizing, cut pictures and arrays to the body's box.",
        rules_out=Trait.IN_PLACE,
    )
    size: int | tuple[int, int] | None = _OUTPUT.option(
        parse.size,
        "N|HxW",
        "Then make the longer side N pixels, or reach HxW as --fit says.",
        rules_out=Trait.IN_PLACE,
    )
    fit: types.Fit = _OUTPUT.one_of(
        types.Fit, "Reach --size HxW by padding, cropping or stretching. Default: pad.", "pad"
    )
    upright: bool = _OUTPUT.switch(
        "Turn pictures and arrays to the radiological view.", rules_out=Trait.IN_PLACE
    )
    lut: types.LutSource | None = _LUTS.option(
        parse.path_or_object,
        "FILE",
        "Apply a mapping from fit or --save-lut.",
        needs=Trait.ONE_CURVE,
        rules_out=Trait.COUNTS,
    )
    save_lut: str | None = _LUTS._replace(kind=RUN).option(
        parse.path,
        "FILE",
        "Save the mappings that this run used.",
        needs=Trait.ONE_CURVE | Trait.STORED_SLICES | Trait.NEW_PIXELS | Trait.WRITES_FILES,
    )
    keep_levels: bool = _LUTS.switch(
        "Keep different values different, so that restore can undo the run.",
        needs=Trait.ONE_CURVE | Trait.COUNTS | Trait.IN_PLACE | Trait.OWN_VALUES,
    )
    display_only: bool = _STORAGE.switch(
        "Keep DICOM pixels, and embed the mapping as a VOI LUT.",
        needs=Trait.ONE_CURVE | Trait.STORED_SLICES | Trait.IN_PLACE | Trait.OWN_VALUES,
        rules_out=Trait.NEW_PIXELS,
    )
    format: types.Format | None = _STORAGE.option(
        parse.output_format, "NAME", f"Convert to one of: {', '.join(OUTPUT_FORMATS[1:])}."
    )
    quality: int | None = _STORAGE.option(
        parse.whole(1, 100), "N", "The JPEG quality, from 1 to 100. Default: 100."
    )
    compress: types.Compression | None = _STORAGE.one_of(
        types.Compression, "Compress DICOM losslessly.", needs=Trait.NEW_PIXELS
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
        parse.path,
        "FILE",
        "Write a CSV with a row for each output image.",
        needs=Trait.WRITES_FILES,
    )
    column: tuple[str, ...] | None = _FOLDERS.option(
        parse.keywords, "KEYWORD", "Add this DICOM attribute to the index. Repeatable."
    )
    workers: int | None = _RUNNING.option(
        parse.whole(1, 4096),
        "N",
        "Cores to use. Default: all that the process may use.",
        needs=Trait.LOCAL_WORKERS,
    )
    scheduler: str | types.DaskClient | None = _RUNNING.option(
        parse.path_or_object,
        "ADDRESS",
        "Run on this Dask scheduler.",
        rules_out=Trait.LOCAL_WORKERS,
    )
    overwrite: bool = _RUNNING.switch("Replace files that this job did not write.")
    dry_run: bool = _RUNNING.switch(
        "Print the plan and write nothing.", rules_out=Trait.WRITES_FILES
    )
    strict: bool = _RUNNING.switch("Exit with 1 if any image was skipped or warned of.")
    quiet: bool = _RUNNING.switch("Print failures only.")
    report: str | None = _RUNNING.option(
        parse.path, "FILE", "Write an HTML page for checking the run.", needs=Trait.WRITES_FILES
    )

    @cached_property
    def resizes(self) -> bool:
        """Whether the output is turned, cropped or resized."""
        return bool(self.crop or self.size or self.upright)

    def given(self) -> list[str]:
        """The options that are not at their defaults."""
        return list(self._given)

    @cached_property
    def _given(self) -> tuple[str, ...]:
        defaults = DEFAULTS | {"scope": "volume"}
        return tuple(
            name
            for name, value in self._changed()
            if type(value) is not type(defaults[name]) or value != defaults[name]
        )

    def _changed(self) -> list[tuple[str, Any]]:
        """The few options that do not hold the very object that is their default."""
        values = vars(self)
        return [(n, values[n]) for n, default in DEFAULTS.items() if values[n] is not default]

    @cached_property
    def windows(self) -> tuple[OneWindow, ...]:
        """One for each channel of the output."""
        if isinstance(self.window, Channels):
            return self.window.windows
        return () if self.window is None else (self.window,)

    @cached_property
    def ct_window(self) -> str | None:
        """The name of a window that needs Hounsfield units."""
        return next((one for one in self.windows if isinstance(one, str)), None)

    @property
    def header_window(self) -> bool:
        return any(isinstance(window, HeaderWindow) for window in self.windows)

    def needing(self, traits: Trait) -> tuple[str, str] | None:
        """The flag of a given option that needs one of these traits, and what it needs."""
        for name in self._given:
            if name == "mask" and self.background == "black":  # it has a use without counting
                continue
            for trait in DECLARED[name].needs & traits:
                return flag(name), NEEDS[trait]
        return None

    @property
    def bounds(self) -> tuple[float, float] | None:
        """The lowest and highest modality value inside the window, if it is given by values."""
        return bounds_of(self.window)

    def window_text(self) -> str:
        return " + ".join(map(described, self.windows))

    def keyword(self, name: str) -> str | None:
        """The value of `mask` or `target` if it is a keyword, not a file or an image."""
        value = getattr(self, name)
        return value if isinstance(value, str) and value in KEYWORDS.get(name, ()) else None


DEFAULTS: dict[str, Any] = {option.name: option.default for option in fields(Options)}
DECLARED: dict[str, Declared] = {o.name: o.metadata["declared"] for o in fields(Options)}


@cache
def option_names(*kinds: str) -> tuple[str, ...]:
    return tuple(name for name, option in DECLARED.items() if option.group.kind in kinds)


def flag(name: str) -> str:
    return "--" + name.replace("_", "-")

"""The options of one run: parsed, completed by the method's defaults, and checked."""

import zlib
from collections.abc import Collection, Mapping
from dataclasses import dataclass, fields
from functools import lru_cache
from types import NoneType
from typing import Any, Self, get_args

from medhisteq.core.errors import SettingsError
from medhisteq.core.lazy import cached_property
from medhisteq.core.methods.base import Method, method_named
from medhisteq.core.methods.presets import PresetMethod
from medhisteq.core.options import types
from medhisteq.core.options.declaration import (
    DECLARED,
    DEFAULTS,
    PIXELS,
    STORAGE,
    Options,
    flag,
    option_names,
)
from medhisteq.core.options.traits import METHOD_TRAITS, Trait
from medhisteq.core.options.windows import HeaderWindow, Percentiles
from medhisteq.core.version import PROVENANCE, VERSION

# Released UIDs and manifests derive from the recorded options in this order, so it must never
# change. Options that are not listed follow in alphabetical order.
_RECORDED_ORDER = (
    *("method", "preset", "scope", "axis", "formula", "bits", "out_bits", "modality", "window"),
    *("mask", "clip_limit", "tiles", "radius", "target", "flatten", "color", "polarity"),
    *("resample", "crop", "size", "lut", "keep_levels", "display_only", "format", "quality"),
    *("compress", "keep_uids", "series_number", "series_description"),
)
_CONSTANT_TYPES = (NoneType, bool, int, float, frozenset)


@dataclass(frozen=True, kw_only=True)
class Settings(Options):
    """Invalid values and combinations raise `SettingsError`."""

    # The options that the user gave, even at their defaults. They win over `--preset auto`.
    stated: frozenset[str] | None = None

    @classmethod
    def from_options(cls, options: Mapping[str, Any], allowed: Collection[str], use: str) -> Self:
        """Settings for one use, which refuses the options that mean nothing there."""
        if not set(allowed).issuperset(options):
            name = next(name for name in options if name not in allowed)
            raise SettingsError(f"{use} has no option '{name}'; it takes {', '.join(allowed)}")
        chosen = {name: value for name, value in options.items() if value is not DEFAULTS[name]}
        if isinstance(preset := chosen.get("preset"), str) and preset == "auto":
            chosen["stated"] = frozenset(n for n, value in options.items() if value is not None)
        return cls._shared(**chosen) if all(map(_is_constant, chosen.values())) else cls(**chosen)

    @classmethod
    @lru_cache(maxsize=32, typed=True)
    def _shared(cls, **options: Any) -> Self:
        """A data loader asks for the same settings with every image."""
        return cls(**options)

    def __post_init__(self) -> None:
        if self.stated is None:
            changed = (name for name, value in self._changed() if value is not None)
            object.__setattr__(self, "stated", frozenset(changed))
        for name, value in self._changed():
            try:
                parsed = DEFAULTS[name] if value is None else DECLARED[name].parse(value)
            except ValueError as error:
                raise SettingsError(f"{flag(name)} must be {error}, not {value!r}") from None
            object.__setattr__(self, name, parsed)
        # The method's defaults become the options' values, so that outputs record them.
        for name in _parameters(type(self.chosen_method)):
            object.__setattr__(self, name, getattr(self.chosen_method, name))
        self._check_traits()
        self._check_values()

    @property
    def asks_for_volume(self) -> bool:
        """Whether `--scope volume` was given, and is not merely the method's default."""
        return self.scope == "volume" and "scope" in (self.stated or ())

    @cached_property
    def chosen_method(self) -> Method:
        """The method with its parameters. A `target` is not loaded yet."""
        kind = PresetMethod if self.has_fixed_preset else method_named(self.method)
        values = {name: getattr(self, name) for name in _parameters(kind)}
        return kind(**{name: value for name, value in values.items() if value is not None})

    @property
    def has_fixed_preset(self) -> bool:
        return self.preset not in (None, "auto")

    def check_has_mask(self) -> None:
        """For the callers whose only mask is the option. An array or a sample may bring its own."""
        if self.background == "black" and self.mask is None and self.preset != "auto":
            raise SettingsError("--background black needs a mask; add --mask auto")

    def has(self, trait: Trait) -> bool:
        """Whether the method has this trait."""
        return trait in self.chosen_method.traits

    @cached_property
    def is_spatial(self) -> bool:
        """Whether a pixel's output depends on its neighbours, and not only on the histogram."""
        return bool(self.has(Trait.SPATIAL) or self.flatten or self.preset == "auto")

    @cached_property
    def uses_slices(self) -> bool:
        """Whether it matters along which axis the image is cut into slices."""
        return bool(self.scope == "slice" or self.mask_is_found or self.resizes or self.preset)

    @cached_property
    def mask_is_found(self) -> bool:
        """Whether the mask is to be found in the image, and is not given."""
        return self.keyword("mask") == "auto"

    def _check_traits(self) -> None:
        method, given = self.chosen_method, self.given()
        chosen = "--preset" if self.has_fixed_preset else f"--method {self.method}"
        for name in given:
            if DECLARED[name].of_method and name not in _parameters(type(method)):
                takers = [n for n in get_args(types.Method) if name in _parameters(method_named(n))]
                raise SettingsError(
                    f"{flag(name)} cannot be combined with {chosen}; it needs "
                    + " or ".join(f"--method {taker}" for taker in takers)
                )
        missing = [(chosen, METHOD_TRAITS & ~method.traits)]
        missing += [(flag(name), DECLARED[name].rules_out) for name in given]
        if len(self.windows) > 1:
            missing.append(("several windows", Trait.ONE_CURVE))
        for cause, traits in missing:
            if traits and (clash := self.needing(traits)):
                option, need = clash
                raise SettingsError(
                    f"{option} cannot be combined with {cause}, as it needs {need}; drop one"
                )

    def _check_values(self) -> None:
        """Refuse the options whose values contradict each other, or would have no effect."""
        for one, other in (("labels", "images"), ("include", "exclude")):
            if both := set(getattr(self, one) or ()) & set(getattr(self, other) or ()):
                raise SettingsError(f"--{one} and --{other} are both given '{min(both)}'; drop one")
        if self.fit != "pad" and not isinstance(self.size, tuple):
            raise SettingsError(f"--fit {self.fit} needs --size HxW, such as 224x224")
        if self.color == "value" and not self.has(Trait.ADJUSTABLE):
            raise SettingsError("--color value cannot be combined with --preset; drop one")
        if self.column and not self.index:
            raise SettingsError("--column needs --index")
        if self.axis is not None and not self.uses_slices:
            raise SettingsError("--axis needs --scope slice or --mask auto")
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
        fixed_ends = self.windows and not any(
            isinstance(w, Percentiles) or w == HeaderWindow(False) for w in self.windows
        )
        is_idle = self.mask is not None and not self.flatten and self.background == "keep"
        if self.has(Trait.LINEAR) and fixed_ends and is_idle:
            raise SettingsError(
                f"--method {self.method} counts nothing where the window sets its ends, so --mask "
                "would change nothing; drop one, or give percentiles"
            )

    def recorded(self) -> dict[str, str]:
        """The options that shape the output, as text. Paths may name a patient, so none is kept."""
        record = {}
        names = {"method", "scope", *self._given}.intersection(option_names(PIXELS, STORAGE))
        later = sorted(names.difference(_RECORDED_ORDER))
        for name in (*filter(names.__contains__, _RECORDED_ORDER), *later):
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
        """What outputs and LUT files record. A series' name and number do not concern them."""
        return {n: value for n, value in self.recorded().items() if not n.startswith("series_")}

    def description(self) -> str:
        """The provenance text."""
        return self._description

    @cached_property
    def _description(self) -> str:
        pairs = (f"{name}={value}" for name, value in self.provenance().items())
        return f"{PROVENANCE} {VERSION}: {' '.join(pairs)}"


def _parameters(method: type[Method]) -> list[str]:
    return [field.name for field in fields(method) if field.name in DECLARED]


def _is_constant(value: object) -> bool:
    """Whether it always parses to the same. A path may not: it can start at the home folder."""
    return "~" not in value if type(value) is str else type(value) in _CONSTANT_TYPES

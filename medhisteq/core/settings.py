"""The options of one run, parsed and checked, and which of them each function takes."""

import zlib
from collections.abc import Collection, Mapping
from dataclasses import dataclass, fields
from functools import cached_property, lru_cache
from types import NoneType
from typing import Any, Self

from medhisteq.core.errors import SettingsError
from medhisteq.core.options.conflicts import check_combinations
from medhisteq.core.options.declaration import (
    DEFAULTS,
    PIXELS,
    STORAGE,
    Options,
    flag,
    option_names,
)
from medhisteq.core.version import PROVENANCE, VERSION


@dataclass(frozen=True, kw_only=True)
class Settings(Options):
    """Invalid values and combinations raise `SettingsError`."""

    @classmethod
    def from_options(cls, options: Mapping[str, Any], allowed: Collection[str], use: str) -> Self:
        """Settings for one use, which refuses the options that mean nothing there."""
        if not set(allowed).issuperset(options):
            name = next(name for name in options if name not in allowed)
            raise SettingsError(f"{use} has no option '{name}'; it takes {', '.join(allowed)}")
        chosen = {name: value for name, value in options.items() if value is not DEFAULTS[name]}
        return cls._shared(**chosen) if all(map(_is_constant, chosen.values())) else cls(**chosen)

    @classmethod
    @lru_cache(maxsize=32, typed=True)
    def _shared(cls, **options: Any) -> Self:
        """A data loader asks for the same settings with every image."""
        return cls(**options)

    def __post_init__(self) -> None:
        for name, value in self._changed():
            try:
                parsed = DEFAULTS[name] if value is None else _PARSERS[name](value)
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
        check_combinations(self)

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


_PARSERS = {option.name: option.metadata["parse"] for option in fields(Settings)}


def _is_constant(value: object) -> bool:
    """Whether it always parses to the same. A path may not: it can start at the home folder."""
    return "~" not in value if type(value) is str else type(value) in (NoneType, bool, int, float)

"""What the random transforms share: their ranges, and the options that one draw gives."""

import math
from collections.abc import Callable, Mapping, Sequence
from numbers import Real
from typing import Any, TypeAlias

import numpy as np

from medhisteq.core.errors import SettingsError
from medhisteq.core.options import parsing
from medhisteq.core.options.types import CommonTransformOptions

Draw: TypeAlias = dict[str, Any]  # a value for each option that may vary


class RandomOptions(CommonTransformOptions, total=False):
    """A pair is a range to draw from, and one value is fixed."""

    clip_limit: float | Sequence[float] | None
    radius: int | str | Sequence[int] | Sequence[str] | None
    strength: float | Sequence[float]


def share(value: Any, name: str = "strength") -> float:
    if isinstance(value, Real) and 0 <= float(value) <= 1:
        return float(value)
    raise SettingsError(f"{name} must be a number from 0 to 1, not {value!r}")


_PARSERS: dict[str, Callable[[Any], Any]] = {
    "clip_limit": parsing.clip_limit,
    "radius": parsing.radius,
    "strength": share,
}


class Ranges:
    """It holds no generator: each framework brings its own."""

    def __init__(self, options: Mapping[str, Any]) -> None:
        if options.get("method") == "linear":
            raise SettingsError("method='linear' leaves nothing to draw; use Equalize for it")
        given = {name: value for name, value in options.items() if value is not None}
        self._ends = {name: _ends(name, given[name]) for name in _PARSERS if name in given}
        # Those of a fixed transform, whose checks then hold for every draw.
        self.options = given | {name: high for name, (_, high) in self._ends.items()}

    def draw(self, uniform: Callable[[], float], equalize: bool) -> Draw:
        """`uniform` gives numbers in [0, 1). Not to `equalize` is to leave the linear stretch."""
        drawn = {name: _between(*ends, uniform()) for name, ends in self._ends.items()}
        return drawn if equalize else drawn | {"strength": 0.0}


def _ends(name: str, value: Any) -> tuple[Any, Any]:
    is_pair = not isinstance(value, str) and (isinstance(value, Sequence) or np.ndim(value) > 0)
    pair = list(value) if is_pair else [value, value]
    if len(pair) != 2:
        raise SettingsError(f"{name} must be one value, or a lowest and a highest, not {value!r}")
    try:
        low, high = map(_PARSERS[name], pair)
    except SettingsError:
        raise
    except ValueError as error:
        raise SettingsError(f"{name} must be {error}, not {value!r}") from None
    if type(low) is not type(high):
        raise SettingsError(f"give both ends of {name} in pixels or both in mm, not {value!r}")
    if low != high and not _size(low) < _size(high) < math.inf:
        raise SettingsError(f"the ends of {name} must be finite, the lower first, not {value!r}")
    return low, high


def _size(end: float | str) -> float:
    return float(end.removesuffix("mm")) if isinstance(end, str) else end


def _between(low: Any, high: Any, position: float) -> Any:
    if low == high:
        return low
    if isinstance(low, int):
        return low + int(position * (high - low + 1))
    size = _size(low) + position * (_size(high) - _size(low))
    return f"{size:.15g}mm" if isinstance(low, str) else size

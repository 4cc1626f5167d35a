"""The kinds of value that `--window` takes, and their parsing."""

import math
import re
from dataclasses import dataclass, field
from typing import Any, TypeAlias

from medhisteq.core.options.parsing import number

# Level and width, in Hounsfield units.
WINDOW_PRESETS = {
    "brain": (40, 80),
    "subdural": (75, 215),
    "lung": (-600, 1500),
    "mediastinum": (50, 350),
    "abdomen": (40, 400),
    "liver": (60, 160),
    "bone": (400, 1800),
}
MOST_CHANNELS = 16

# A plus that is neither a number's sign nor its exponent's.
_BETWEEN_WINDOWS = re.compile(r"(?<=[^,.+])(?<![\d.][eE])\+")


@dataclass(frozen=True)
class ValueRange:
    """A window given by its ends."""

    low: float
    high: float
    name: str = field(default="", compare=False)  # for messages, where the user gave no numbers

    def __str__(self) -> str:
        return self.name or f"{self.low:.15g}..{self.high:.15g}"


@dataclass(frozen=True)
class Percentiles:
    """A window whose ends are percentiles of the counted pixels."""

    low: float
    high: float

    def __str__(self) -> str:
        return f"{self.low:.15g}%..{self.high:.15g}%"


@dataclass(frozen=True)
class HeaderWindow:
    """The file's own window or VOI LUT."""

    is_required: bool = True  # If not, a file without one takes `AUTO_PERCENTILES`.

    def __str__(self) -> str:
        return "header" if self.is_required else "auto"


AUTO_PERCENTILES = Percentiles(0.5, 99.5)


# A string is a CT preset, and a pair is a level and a width.
OneWindow: TypeAlias = str | tuple[float, float] | ValueRange | Percentiles | HeaderWindow


@dataclass(frozen=True)
class Channels:
    """One window for each channel of the output."""

    windows: tuple[OneWindow, ...]

    def __str__(self) -> str:
        return "+".join(
            f"{one[0]:.15g},{one[1]:.15g}" if isinstance(one, tuple) else str(one)
            for one in self.windows
        )


def bounds_of(window: OneWindow | Channels | None) -> tuple[float, float] | None:
    """The lowest and highest modality value inside, unless they depend on the image."""
    if isinstance(window, ValueRange):
        return window.low, window.high
    if not isinstance(window, str | tuple):
        return None
    level, width = WINDOW_PRESETS[window] if isinstance(window, str) else window
    return level - width / 2, level + width / 2


def described(window: OneWindow) -> str:
    """The range that the window stands for, and how it was read."""
    if isinstance(window, HeaderWindow):
        return "each file's own" + ("" if window.is_required else f", or else {AUTO_PERCENTILES}")
    if not isinstance(window, str | tuple) or not (bounds := bounds_of(window)):
        return str(window)
    how = window if isinstance(window, str) else f"level {window[0]:.15g}, width {window[1]:.15g}"
    return f"{ValueRange(*bounds)} ({how})"


def parse_window(value: Any) -> OneWindow | Channels:
    if isinstance(value, Channels):
        return value
    if isinstance(value, str):
        parts = _BETWEEN_WINDOWS.split(re.sub(r"\s*([+,])\s*|(?<=\.\.)\s+", r"\1", value.strip()))
    elif isinstance(value, list | tuple) and all(math.isnan(number(one)) for one in value):
        parts = list(value)
    else:
        parts = [value]
    if not 1 <= len(parts) <= MOST_CHANNELS:
        raise ValueError(f"from 1 to {MOST_CHANNELS} windows")
    windows = tuple(map(_one_window, parts))
    return Channels(windows) if len(windows) > 1 else windows[0]


def _one_window(value: Any) -> OneWindow:
    if isinstance(value, ValueRange | Percentiles | HeaderWindow):
        return value
    if isinstance(value, str):
        if (name := value.lower()) in WINDOW_PRESETS:
            return name
        if name in ("header", "auto"):
            return HeaderWindow(name == "header")
        if "%" in value:
            return _percentiles(value)
        if ".." in value:
            low, high = map(number, value.split("..", 1))
            if "..." in value or not -math.inf < low < high < math.inf:
                raise ValueError("LOW..HIGH with two numbers, the lower one first")
            return ValueRange(low, high)
        value = value.split(",")
    numbers = [number(part) for part in (value if hasattr(value, "__len__") else [value])]
    if len(numbers) != 2 or not all(map(math.isfinite, numbers)) or numbers[1] <= 0:
        raise ValueError(
            "LOW..HIGH, LOW%..HIGH%, LEVEL,WIDTH with a width above 0, header, auto, "
            f"or one of {', '.join(WINDOW_PRESETS)}"
        )
    return numbers[0], numbers[1]


def _percentiles(text: str) -> Percentiles:
    ends = re.fullmatch(r"([^%]+)%\s*\.\.(?!\.)([^%]+)%", text)
    if not ends or not 0 <= number(ends[1]) < number(ends[2]) <= 100:
        raise ValueError("LOW%..HIGH% with two percentiles from 0% to 100%, the lower one first")
    return Percentiles(float(ends[1]), float(ends[2]))

"""Turn what a user typed or passed into an option's value. A `ValueError` says what is wanted."""

import math
import operator
import os
import re
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, get_args

from medhisteq.core.errors import SettingsError
from medhisteq.core.options.types import Format, Formula, Modality, PathLike

FORMULAS: tuple[str, ...] = get_args(Formula)
OUTPUT_FORMATS: tuple[str, ...] = get_args(Format)
_FORMAT_ALIASES = {
    "dcm": "dicom",
    "nii.gz": "nifti",
    "metaimage": "mha",
    "tif": "tiff",
    "jpg": "jpeg",
    "numpy": "npy",
}
MODALITIES: tuple[str, ...] = get_args(Modality)
_MODALITY_ALIASES = {"MRI": "MR", "PET": "PT"}

MOST_SIZE = 16384  # pixels along a side
MOST_SERIES_NUMBER = 2**31 - 1  # of an Integer String
MOST_RADIUS = 4096

Parser = Callable[[Any], Any]


def choice(*names: str) -> Parser:
    def parse(value: Any) -> str:
        if not isinstance(value, str) or value not in names:
            raise ValueError("one of " + ", ".join(names))
        return value

    return parse


def whole(lowest: int, highest: int) -> Parser:
    def parse(value: Any) -> int:
        try:
            parsed = int(value) if isinstance(value, str) else operator.index(value)
        except (TypeError, ValueError):
            parsed = None
        if parsed is None or isinstance(value, bool) or not lowest <= parsed <= highest:
            raise ValueError(f"a whole number from {lowest} to {highest}")
        return parsed

    return parse


def number(value: Any) -> float:
    """NaN for whatever is not one number."""
    try:
        return math.nan if getattr(value, "ndim", 0) else float(value)
    except (TypeError, ValueError):
        return math.nan


def _parts(value: Any) -> list[Any]:
    if isinstance(value, str):
        return list(value.split(","))
    return list(value) if hasattr(value, "__len__") else [value]


def modality(value: Any) -> str:
    name = str(value).upper()
    return choice(*MODALITIES)(_MODALITY_ALIASES.get(name, name))


def clip_limit(value: Any) -> float:
    if not number(value) >= 1:
        raise ValueError("1 or more: it is a slope, and 1 is a linear stretch")
    return float(value)


def radius(value: Any) -> int | str:
    """Pixels as a number, or millimetres as text."""
    if isinstance(value, str) and value.lower().endswith("mm"):
        if 0 < (millimetres := number(value[:-2])) < math.inf:
            return f"{millimetres:.15g}mm"
    else:
        with suppress(ValueError):
            return whole(1, MOST_RADIUS)(value)
    raise ValueError(f"a whole number of pixels from 1 to {MOST_RADIUS}, or a length such as 20mm")


def rescale(value: Any) -> tuple[float, float]:
    slope, *intercept = map(number, _parts(value) or [None])
    if len(intercept) != 1 or not slope or not math.isfinite(slope + intercept[0]):
        raise ValueError("SLOPE,INTERCEPT: two numbers, of which the first is not 0")
    return slope, intercept[0]


def tiles(value: Any) -> tuple[int, ...]:
    counts = tuple(map(whole(1, 128), _parts(value)))
    if not 1 <= len(counts) <= 3:
        raise ValueError("one, two or three numbers")
    return counts


def size(value: Any) -> int | tuple[int, int]:
    """The longer side, or a height and a width."""
    parts = _parts(re.sub("[xX\u00d7]", ",", value) if isinstance(value, str) else value)
    try:
        height, *width = map(whole(1, MOST_SIZE), parts)
        if len(width) < 2:
            return (height, width[0]) if width else height
    except ValueError:
        pass
    raise ValueError(f"N or HEIGHTxWIDTH, in whole pixels from 1 to {MOST_SIZE}")


def keywords(value: Any) -> tuple[str, ...] | None:
    given = value if isinstance(value, list | tuple) else [value]
    if not all(isinstance(text, str) for text in given):
        raise ValueError("a DICOM keyword such as ViewPosition, or a list of them")
    return tuple(dict.fromkeys(part.strip() for text in given for part in text.split(","))) or None


def series_number(value: Any) -> int | str:
    """A number, or as text "+N", which is to be added to each series' own."""
    try:
        given: int = whole(0, MOST_SERIES_NUMBER)(value)
    except ValueError as error:
        raise ValueError(f"{error}, or +N to add N") from None
    return f"+{given}" if isinstance(value, str) and value.strip().startswith("+") else given


def series_description(value: Any) -> str:
    """What a DICOM Long String can hold."""
    text = value.strip(" ") if isinstance(value, str) else ""
    if not 0 < len(text) <= 64 or re.search(r"[\\\x00-\x1f\x7f-\x9f\ud800-\udfff]", text):
        raise ValueError("text of 1 to 64 characters, with no backslash or control character")
    return text


def output_format(value: Any) -> str:
    name = str(value).lower().lstrip(".")
    return choice(*OUTPUT_FORMATS)(_FORMAT_ALIASES.get(name, name))


def path(value: Any) -> str:
    if not isinstance(value, str | os.PathLike) or not os.fspath(value):
        raise ValueError("a path")
    return os.path.expanduser(value)  # noqa: PTH111 (pathlib would drop a closing slash)


def as_path(name: PathLike) -> Path:
    """A caller's path, with `~` expanded as a shell would."""
    if not isinstance(name, str | os.PathLike) or not isinstance(text := os.fspath(name), str):
        raise SettingsError(f"a path must be a str or a Path, not {type(name).__name__}")
    if "\0" in text:
        raise SettingsError(f"a path cannot hold a null character, as {text!r} does")
    return Path(os.path.expanduser(name))  # noqa: PTH111 (pathlib raises on ~$file.dcm)


def is_path(value: object) -> bool:
    return isinstance(value, str | os.PathLike)


def path_or_object(value: Any) -> Any:
    return path(value) if is_path(value) else value


def patterns(value: Any) -> tuple[str, ...] | None:
    given = value if isinstance(value, list | tuple | set | frozenset) else [value]
    texts = [os.fspath(one) if isinstance(one, os.PathLike) else one for one in given]
    if not all(isinstance(text, str) and text for text in texts):
        raise ValueError("a pattern such as '*_seg.nii.gz', or a list of them")
    return tuple(dict.fromkeys(texts)) or None


def boolean(value: Any) -> bool:
    if getattr(value, "ndim", 0) or value not in (True, False):
        raise ValueError("True or False")
    return bool(value)

"""Check the arguments of public functions that are not options of the command."""

import numpy as np

from medhisteq.core.array_type import Array
from medhisteq.core.errors import InputError, SettingsError


def check_whole(name: str, value: object) -> None:
    """None passes, as it stands for the default."""
    if isinstance(value, bool) or not isinstance(value, int | np.integer | None):
        raise SettingsError(f"{name} must be a whole number, not {value!r}")


def check_switch(name: str, value: object) -> None:
    if getattr(value, "ndim", 0) or value not in (True, False, None):
        raise SettingsError(f"{name} must be True or False, not {value!r}")


def check_type(name: str, value: object, kind: type) -> None:
    if not isinstance(value, kind):
        raise InputError(f"{name} must be of type {kind.__name__}, not {type(value).__name__}")


def as_array(image: object) -> Array:
    if isinstance(image, str | bytes) or hasattr(image, "__fspath__"):
        raise InputError(f"{image!s} is a path, not an image; use equalize_path or read")
    try:
        return np.asarray(image)
    except (TypeError, ValueError, RuntimeError) as error:
        items = image if isinstance(image, list | tuple) else ()
        shapes = list(dict.fromkeys(tuple(item.shape) for item in items if hasattr(item, "shape")))
        if len(shapes) > 1:
            raise InputError(
                f"a list of arrays is one volume, but these have the shapes {shapes[0]} and "
                f"{shapes[1]}; pass each alone, and use fit if they should share one mapping"
            ) from None
        raise InputError(
            f"a {type(image).__name__} is not an image or an array: {error}"
        ) from error

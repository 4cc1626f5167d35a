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
        raise InputError(
            f"a {type(image).__name__} is not an image or an array: {error}"
        ) from error

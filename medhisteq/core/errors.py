"""The errors that medhisteq raises, and the warning that it gives."""

import importlib
from types import ModuleType


class MedHistEqError(Exception):
    """Base of every error that medhisteq raises. A missing extra is also an `ImportError`."""


class SettingsError(MedHistEqError, ValueError):
    """An option or argument is invalid, or cannot be combined with another. A `ValueError`."""


class InputError(MedHistEqError, ValueError):
    """An image or file is damaged, ambiguous, or unfit for the options given. A `ValueError`."""

    named = False  # whether the message already starts with the file's name


class NotAScanError(InputError):
    """A file is sound but holds nothing to equalize."""

    unrecognized = False  # its format is unknown, so it could also be a destroyed scan


class UnsuitedImageError(NotAScanError):
    """It is an image, but of a kind or in a format that is not equalized."""


class NoBodyError(InputError):
    """The automatic mask found nothing."""


class UnitsError(InputError):
    """A scan's values measure something else than a window or a LUT is meant for."""

    def __init__(self, cause: str, remedy: str = "") -> None:
        super().__init__(f"{cause}; {remedy}" if remedy else cause)
        self.cause = cause


class OutputError(MedHistEqError):
    """The destination cannot be written, is in use, or holds a file that needs `overwrite`."""


class DiskFullError(OutputError):
    """The disk is full, or a quota is used up, so no other output would fit either."""


class MissingExtraError(MedHistEqError, ImportError):
    """An optional dependency is not installed."""


class MedHistEqWarning(UserWarning):
    """Something was guessed, or the result may mislead. A `UserWarning`.

    Attributes
    ----------
    code : str
        The kind of warning, such as "window-clips-body". Unlike the text, it stays the same from
        release to release.
    """

    def __init__(self, code: str, text: str) -> None:
        super().__init__(code, text)
        self.code = code

    def __str__(self) -> str:
        return str(self.args[1])

    def __eq__(self, other: object) -> bool:
        return isinstance(other, MedHistEqWarning) and self.args == other.args

    def __hash__(self) -> int:
        return hash(self.args)

    def _about(self, name: object) -> "MedHistEqWarning":
        """The same warning, beginning with the name of a file."""
        return MedHistEqWarning(self.code, f"{name}: {self}")


def import_extra(module: str, extra: str) -> ModuleType:
    """Import an optional dependency, or say how to install it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise MissingExtraError(
            f"this needs medhisteq's '{extra}' extra ({error}); "
            f'in a checkout of medhisteq, run: pip install ".[{extra}]"'
        ) from error

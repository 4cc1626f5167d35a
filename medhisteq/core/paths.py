r"""Paths of any length, and names that Windows can hold.

By default Windows refuses a path of 260 characters, unless it is written as `\\?\C:\...`.
"""

import ntpath
import os
import re
import unicodedata
from pathlib import Path

_LONG, _LONG_SHARE = "\\\\?\\", "\\\\?\\UNC\\"
_FORBIDDEN = re.compile(r'[<>:"|?*\0-\x1f]|[. ]+\Z')
_DEVICE = re.compile(
    r"\A(?:CON|CONIN\$|CONOUT\$|PRN|AUX|NUL|(?:COM|LPT)[1-9¹²³])(?= *(?:\.|\Z))", re.I
)


def absolute(path: Path) -> Path:
    """In place of `Path.absolute`. Paths are compared, so all must take this one form."""
    return type(path)(long_form(str(path))) if os.name == "nt" else path.absolute()


def reachable(path: Path) -> Path:
    """For a path that is opened but not compared. Elsewhere than on Windows it stays as given."""
    return absolute(path) if os.name == "nt" else path


def resolved(path: Path) -> Path:
    """With its links followed, where the system can tell. Some drives of Windows cannot."""
    try:
        return type(path)(os.path.realpath(path))
    except OSError:
        return absolute(path)


def long_form(name: str) -> str:
    """Windows takes this form literally, so `..` is resolved first."""
    name = ntpath.abspath(short_form(name))
    if name.startswith((_LONG, "\\\\.\\")):  # a volume without a letter, or a device
        return name
    return _LONG_SHARE + name[2:] if name.startswith("\\\\") else _LONG + name


def short_form(text: str) -> str:
    """A path, or a message with paths, as the user would write them."""
    return re.sub(r"\\\\\?\\(?=[A-Za-z]:)", "", text.replace(_LONG_SHARE, "\\\\"))


def windows_name(name: str) -> str:
    """A file's name, with `_` for what Windows forbids in it, and after the name of a device."""
    return _DEVICE.sub(r"\g<0>_", _FORBIDDEN.sub("_", name))


def folded(name: str) -> str:
    """Names that differ only in case or in Unicode form are one file on macOS and Windows."""
    return unicodedata.normalize("NFC", name).casefold()

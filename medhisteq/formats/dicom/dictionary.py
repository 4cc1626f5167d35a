"""The standard's attributes and UIDs, from pydicom's tables.

Importing pydicom takes longer than reading the headers of a whole series. The tables import
nothing, so they are loaded without their package.
"""

import sys
from functools import cache
from importlib import import_module
from importlib.machinery import PathFinder
from importlib.util import find_spec, module_from_spec
from typing import Any


@cache
def _tables(name: str) -> Any:
    module = f"pydicom.{name}"
    package = None if module in sys.modules else find_spec("pydicom")
    spec = package and PathFinder.find_spec(module, package.submodule_search_locations)
    if not (spec and spec.loader):
        return import_module(module)
    spec.loader.exec_module(alone := module_from_spec(spec))
    return alone


_ATTRIBUTES = _tables("_dicom_dict").DicomDictionary  # VR, multiplicity, name, retired, keyword
_TAGS: dict[str, int] = {entry[4]: tag for tag, entry in _ATTRIBUTES.items()}
tag_of = _TAGS.__getitem__  # takes a keyword


@cache
def standard_vr(tag: int) -> str:
    """The dictionary's VR, such as "DS" or "US or SS"."""
    if tag >> 16 & 1:
        return "LO" if 0x10 <= tag & 0xFFFF <= 0xFF else "UN"
    if tag in _ATTRIBUTES:
        return _ATTRIBUTES[tag][0]
    digits = f"{tag:08X}"
    for mask, entry in _tables("_dicom_dict").RepeatersDictionary.items():  # such as 60xx3000
        if all(wanted in (digit, "x") for wanted, digit in zip(mask, digits, strict=True)):
            return entry[0]
    return "UN"


def private_vr(tag: int, creator: str) -> str | None:
    """The VR that the owner of a private element has published."""
    from pydicom.datadict import private_dictionary_VR

    try:
        return private_dictionary_VR(tag, creator)
    except KeyError:
        return None


def uid_name(uid: str) -> str:
    """The standard's name for a class or a transfer syntax, or "" if it has none."""
    return _tables("_uid_dict").UID_dictionary.get(uid.strip(), ("",))[0]

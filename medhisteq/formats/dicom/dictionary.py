"""The standard's attributes and UIDs, looked up in pydicom's dictionaries."""

from functools import cache

from pydicom import config, datadict
from pydicom.uid import UID


@cache
def tag_of(keyword: str) -> int:
    tag = datadict.tag_for_keyword(keyword)
    if tag is None:
        raise KeyError(keyword)
    return tag


@cache
def standard_vr(tag: int) -> str:
    """The dictionary's VR, such as "DS" or "US or SS", and "UN" for an unknown tag."""
    if tag >> 16 & 1:  # Of the private elements, the standard defines only the creators.
        return "LO" if 0x10 <= tag & 0xFFFF <= 0xFF else "UN"
    try:
        return datadict.dictionary_VR(tag)
    except KeyError:
        return "UN"


def private_vr(tag: int, creator: str) -> str | None:
    """The VR that the owner of a private element has published."""
    try:
        return datadict.private_dictionary_VR(tag, creator)
    except KeyError:
        return None


def uid_name(uid: str) -> str:
    """The standard's name for a class or a transfer syntax, or "" if it has none."""
    known = UID(uid, validation_mode=config.IGNORE)
    return known.name if known.type else ""

"""Put a user's text into a header, whatever character set that has. ASCII needs no pydicom."""

import re
from contextlib import suppress

from medhisteq.core.errors import InputError
from medhisteq.formats.dicom.header import Header, Items

_UTF8 = "ISO_IR 192"
_NOT_ASCII = re.compile(rb"[\x1b\x80-\xff]")  # an escape starts another character set


def encodings_of(header: Header) -> list[str]:
    from pydicom.charset import convert_encodings

    return convert_encodings(header.codes("SpecificCharacterSet"))


def put_text(header: Header, keyword: str, text: str) -> None:
    """If the header's character set lacks a character of `text`, it all becomes UTF-8."""
    encoded = text.encode() if text.isascii() else _in_own_set(header, text)
    if encoded is None:
        header.drop(keyword)
        _to_utf8(header)
        encoded = text.encode()
    header.put(keyword, encoded)


def _in_own_set(header: Header, text: str) -> bytes | None:
    from pydicom.charset import encode_string

    encodings = encodings_of(header)
    # pydicom takes the default set for Latin-1, but it is ASCII.
    if encodings[0] == "iso8859" and any("\x80" <= character <= "\xff" for character in text):
        return None
    parts = [text] if len(encodings) == 1 else list(text)
    if all(any(_holds(encoding, part) for encoding in encodings) for part in parts):
        encoded = encode_string(text, encodings)
        # Many readers split values at this byte before they decode them.
        return None if b"\\" in encoded else encoded
    return None


def _holds(encoding: str, text: str) -> bool:
    from pydicom.charset import custom_encoders

    with suppress(UnicodeError):
        own = custom_encoders.get(encoding)
        return bool(own(text) if own else text.encode(encoding))
    return False


def _to_utf8(header: Header) -> None:
    from pydicom.valuerep import CUSTOMIZABLE_CHARSET_VR

    sets: dict[str, list[str]] = {}
    for path, item in header.walk(_NOT_ASCII, history=True):
        states_own = not path or "SpecificCharacterSet" in item
        sets[path] = encodings_of(item) if states_own else sets[path.rpartition("/")[0]]
        for tag, element in list(item.elements.items()):
            if isinstance(element, Items) or not _NOT_ASCII.search(element.value or b""):
                continue
            vr = item.known_vr(tag) if element.VR in (None, "UN") else element.VR
            if vr in CUSTOMIZABLE_CHARSET_VR:
                item.put_at(tag, _decoded(element.value or b"", sets[path]).encode(), vr)
        if states_own:
            item.put("SpecificCharacterSet", _UTF8)


def _decoded(value: bytes, encodings: list[str]) -> str:
    from pydicom.charset import decode_bytes
    from pydicom.valuerep import TEXT_VR_DELIMS

    text = decode_bytes(value.rstrip(b" \0"), encodings, TEXT_VR_DELIMS)
    if "\ufffd" in text:
        raise InputError(
            "its text does not match its Specific Character Set, so it cannot become UTF-8; "
            "give --series-description in ASCII"
        )
    return text

"""A data set whose elements stay as the bytes that the file holds.

Only the values that are asked for get decoded. So an oddity in any other is carried as it is,
and nothing is decoded only to be encoded again.
"""

import math
import re
import struct
from collections.abc import Callable, Iterator
from functools import lru_cache
from io import BytesIO
from typing import Any, BinaryIO

from medhisteq.core.errors import InputError
from medhisteq.formats.dicom.dictionary import private_vr, standard_vr, tag_of
from medhisteq.formats.dicom.elements import (
    UNDEFINED_LENGTH,
    Element,
    delimited_value,
    element_heads,
    head_size,
)

__all__ = [
    "ITEM",
    "MOST_NESTING",
    "UNDEFINED_LENGTH",
    "Header",
    "Items",
    "standard_vr",
    "swapped",
    "tag_of",
]

ITEM = b"\xfe\xff\x00\xe0"
MOST_NESTING, _USUAL_NESTING = 100, 8  # sequences in sequences
_LONGEST_KEPT = 128  # bytes of a value whose numbers are cached
_SEQUENCE_END = (0xFFFE, 0xE0DD)
_NUMBER_CODES = {"US": "H", "SS": "h", "UL": "I", "SL": "i", "FL": "f", "FD": "d", "OW": "H"}


class Items(list["Header"]):
    """A sequence's items."""

    undefined_length = False


class Header:
    __slots__ = ("depth", "elements")

    def __init__(self, **values: Any) -> None:
        self.elements: dict[int, Element | Items] = {}
        self.depth = 0  # the sequences around it, as it was read
        self.update(values)

    def read(
        self,
        file: BinaryIO,
        implicit: bool,
        little: bool,
        stop: Callable[[int, str | None, int], bool] | None = None,
        end: int | None = None,
    ) -> bool:
        """Add elements until `stop` says so, or up to the offset `end`, or to the end of an item.

        Returns whether a sequence was in another byte order: UN is little endian in any file
        (PS3.5 6.2.2).
        """
        elements, mixed = self.elements, False
        for tag, vr, length, offset in element_heads(file, implicit, little, end):
            if stop and stop(tag, vr, length):
                file.seek(-head_size(vr), 1)
                break
            if length != UNDEFINED_LENGTH:
                if len(value := file.read(length)) < length:
                    raise EOFError(f"it ends inside attribute ({tag >> 16:04X},{tag & 0xFFFF:04X})")
                elements[tag] = Element(vr, length, value, little, offset)
            elif _is_sequence(file, tag, vr, little):
                own_little = little or _peek(file, 2) == ITEM[:2]
                items, inside = self._read_items(file, implicit, own_little, None)
                items.undefined_length, elements[tag] = True, items
                mixed |= inside or own_little != little
            else:
                elements[tag] = Element(vr, length, delimited_value(file, little), little)
        return mixed

    def _read_items(
        self, file: BinaryIO, implicit: bool, little: bool, end: int | None
    ) -> tuple[Items, bool]:
        if self.depth >= MOST_NESTING:
            raise InputError(
                f"its sequences are nested past the limit of {MOST_NESTING} levels; "
                "remove the nested attribute"
            )
        items, mixed = Items(), False
        while end is None or file.tell() < end:
            if len(head := file.read(8)) < 8:
                raise EOFError("it ends inside a sequence")
            group, element, length = struct.unpack("<HHI" if little else ">HHI", head)
            if (group, element) == _SEQUENCE_END:
                break
            items.append(item := Header())
            item.depth = self.depth + 1
            item_end = None if length == UNDEFINED_LENGTH else file.tell() + length
            # Explicit files may hold implicit items.
            explicit = not implicit and (vr := _peek(file, 6)[4:]).isalpha() and vr.isupper()
            mixed |= item.read(file, not explicit, little, end=item_end)
        return items, mixed

    def __contains__(self, keyword: str) -> bool:
        return tag_of(keyword) in self.elements

    def raw(self, keyword: str) -> bytes:
        element = self.elements.get(tag_of(keyword))
        return element.value if isinstance(element, Element) else b""

    def text(self, keyword: str) -> str:
        """The value of an attribute that holds only ASCII: a code, a UID or a number."""
        return self.raw(keyword).decode("latin-1").strip(" \0")

    def codes(self, keyword: str) -> list[str]:
        return [part.strip().upper() for part in self.text(keyword).split("\\")]

    def words(self, keyword: str) -> bytes:
        """A value made of 16-bit words, in little endian."""
        element, value = self.elements.get(tag_of(keyword)), self.raw(keyword)
        if isinstance(element, Element) and not element.is_little_endian:
            return swapped(value, 2)
        return value

    def numbers(self, keyword: str, *, needed: bool = False) -> tuple[float, ...]:
        """Empty if absent or empty, and also if malformed unless the value is `needed`."""
        tag = tag_of(keyword)
        element = self.elements.get(tag)
        if not isinstance(element, Element) or not element.value:
            return ()
        vr = standard_vr(tag)[:2] if element.VR in (None, "UN") else element.VR
        parse = _recent_numbers if len(element.value) <= _LONGEST_KEPT else _numbers
        numbers = parse(element.value, vr, element.is_little_endian)
        if numbers is None and needed:
            raise InputError(f"{keyword} is not a number, so its pixels cannot be interpreted")
        return numbers or ()

    def number(self, keyword: str, default: float = 0, *, needed: bool = False) -> float:
        numbers = self.numbers(keyword, needed=needed)
        return numbers[0] if numbers else default

    def items(self, keyword: str) -> Items:
        return self.items_at(tag_of(keyword))

    def items_at(self, tag: int) -> Items:
        """A sequence's items; changing them changes this header."""
        element = self.elements.get(tag)
        if isinstance(element, Items):
            return element
        if element is None or not element.value:
            return Items()
        implicit, little = element.VR != "SQ", element.is_little_endian or element.VR == "UN"
        items, _ = self._read_items(BytesIO(element.value), implicit, little, len(element.value))
        self.elements[tag] = items
        return items

    def optional_items(self, keyword: str) -> Items:
        """The items of a sequence that can be done without. It has none if it is damaged.

        They are only for reading: the sequence keeps its bytes.
        """
        if (tag := tag_of(keyword)) not in self.elements:
            return Items()
        copy = Header()
        copy.depth, copy.elements = self.depth, {tag: self.elements[tag]}
        try:
            return copy.items_at(tag)
        except (InputError, EOFError, struct.error):
            return Items()

    def first_item(self, keyword: str) -> "Header | None":
        return next(iter(self.items(keyword)), None)

    def put(self, keyword: str, value: Any, vr: str | None = None) -> None:
        """Set text, bytes, numbers or a list of items."""
        self.put_at(tag_of(keyword), value, vr)

    def put_at(self, tag: int, value: Any, vr: str | None = None) -> None:
        if isinstance(value, list):
            self.elements[tag] = Items(value)
            return
        vr = vr or standard_vr(tag)
        if vr in _NUMBER_CODES and not isinstance(value, bytes):
            value = struct.pack("<" + _NUMBER_CODES[vr], value)
        elif not isinstance(value, bytes):
            value = str(value).encode("latin-1")
        if len(value) % 2:
            value += b"\0" if vr in ("UI", "OB", "OW") else b" "
        self.elements[tag] = Element(vr, len(value), value)

    def update(self, values: dict[str, Any]) -> None:
        for keyword, value in values.items():
            self.put(keyword, value)

    def append(self, keyword: str, item: "Header") -> None:
        self.put(keyword, [*self.items(keyword), item])

    def drop(self, *keywords: str) -> None:
        for keyword in keywords:
            self.elements.pop(tag_of(keyword), None)

    def walk(
        self, wanted: re.Pattern[bytes], path: str = "", history: bool = False
    ) -> Iterator[tuple[str, "Header"]]:
        """This header and the items below it, with their paths.

        A sequence that is still bytes is opened only if the pattern `wanted` is found in them.
        The record of earlier values is entered only with `history`.
        """
        yield path, self
        for tag, element in list(self.elements.items()):
            if tag == _HISTORY and not history:
                continue
            if not isinstance(element, Items):
                value = element.value
                if not (element.VR == "SQ" or value.startswith(ITEM)):
                    continue
                # Each level searches the same bytes again, which absurd depths must not multiply.
                if self.depth < _USUAL_NESTING and not wanted.search(value):
                    continue
                if element.VR != "SQ" and self.known_vr(tag) != "SQ":
                    continue
            for index, item in enumerate(self.items_at(tag)):
                yield from item.walk(wanted, f"{path}/{tag:08X}.{index}", history)

    def known_vr(self, tag: int) -> str:
        """The VR that the standard gives, or that the owner of a private element has published."""
        creator = self.elements.get(tag & 0xFFFF0000 | tag >> 8 & 0xFF)
        if tag >> 16 & 1 and isinstance(creator, Element):
            return private_vr(tag, creator.value.decode("latin-1").strip()) or standard_vr(tag)
        return standard_vr(tag)


_HISTORY = tag_of("OriginalAttributesSequence")  # a record of earlier values, true as it stands


def _numbers(value: bytes, vr: str | None, little: bool) -> tuple[float, ...] | None:
    """None if the value is malformed."""
    try:
        if code := _NUMBER_CODES.get(vr or ""):
            order = "<" if little else ">"
            count = len(value) // struct.calcsize(order + code)
            numbers = struct.unpack(f"{order}{count}{code}", value)
        else:
            # A backslash separates values, so a comma can only be a decimal mark.
            text = value.strip(b" \0").replace(b",", b".")
            numbers = tuple(map(float, text.split(b"\\"))) if text else ()
    except (ValueError, struct.error):
        return None
    return numbers if all(map(math.isfinite, numbers)) else None


_recent_numbers = lru_cache(256)(_numbers)  # the slices of a series repeat most of theirs


def _peek(file: BinaryIO, count: int) -> bytes:
    data = file.read(count)
    file.seek(-len(data), 1)
    return data


def _is_sequence(file: BinaryIO, tag: int, vr: str | None, little: bool) -> bool:
    """For an element of undefined length, whose value comes next."""
    if vr is None and standard_vr(tag) == "UN":
        return _peek(file, 4) == (ITEM if little else swapped(ITEM, 2))
    return (vr or standard_vr(tag)) in ("SQ", "UN")


def swapped(value: bytes, width: int) -> bytes:
    """The other byte order of words of this width."""
    whole = len(value) - len(value) % width
    result = bytearray(value)
    for offset in range(width):
        result[offset:whole:width] = value[width - 1 - offset : whole : width]
    return bytes(result)

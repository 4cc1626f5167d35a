"""Decode the look-up tables that a header may hold."""

from io import BytesIO

import numpy as np

from medhisteq.core.array_type import Array
from medhisteq.core.errors import InputError
from medhisteq.formats.dicom.header import Header
from medhisteq.formats.dicom.writing.encoding import encode

PALETTE_GROUPS = range(0x00281100, 0x00281300)


def as_stored(pattern: float, signed: bool) -> int:
    """A 16-bit value whose VR, US or SS, is often the wrong one."""
    word = int(pattern) & 0xFFFF
    return word - 0x10000 if signed and word >= 0x8000 else word


def _table(item: Header, descriptor: str, data: str, signed: bool) -> tuple[int, Array]:
    numbers = item.numbers(descriptor, needed=True)
    if len(numbers) != 3:
        raise InputError(f"{descriptor} does not have three values")
    length, words = int(numbers[0]) & 0xFFFF or 0x10000, item.words(data)
    if len(words) >= 2 * length:
        return as_stored(numbers[1], signed), np.frombuffer(words, "<u2", length)
    if numbers[2] == 8 and len(words) >= length:
        return as_stored(numbers[1], signed), np.frombuffer(words, np.uint8, length)
    raise InputError(f"{data} is shorter than its descriptor says")


def modality_lut(item: Header, signed: bool) -> tuple[int, bytes]:
    first, entries = _table(item, "LUTDescriptor", "LUTData", signed)
    return first, entries.astype(np.uint16).tobytes()


def palette(header: Header, signed: bool) -> tuple[int, bytes]:
    """The first value that is mapped, and 8-bit RGB entries from there on."""
    if "RedPaletteColorLookupTableData" in header:
        names = (f"{colour}PaletteColorLookupTable" for colour in ("Red", "Green", "Blue"))
        tables = [_table(header, f"{name}Descriptor", f"{name}Data", signed) for name in names]
        first, entries = tables[0][0], np.stack([table for _, table in tables], -1)
    else:
        first, entries = _segmented_palette(header)
    # Some writers put 8-bit colours in 16-bit entries.
    return first, (entries >> 8 if entries.max() > 255 else entries).astype(np.uint8).tobytes()


def _segmented_palette(header: Header) -> tuple[int, Array]:
    from pydicom.filereader import read_dataset
    from pydicom.pixels.processing import apply_color_lut

    own = Header()
    own.elements = {tag: e for tag, e in header.elements.items() if tag in PALETTE_GROUPS}
    dataset = read_dataset(BytesIO(encode(own)), False, True)
    length, first, _ = dataset.RedPaletteColorLookupTableDescriptor
    return first, apply_color_lut(first + np.arange(length or 0x10000), dataset)[:, :3]

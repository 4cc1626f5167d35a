"""A frame's attributes as text, by keyword."""

from collections.abc import Iterator, Sequence
from difflib import get_close_matches

from pydicom.charset import decode_bytes
from pydicom.datadict import keyword_dict
from pydicom.valuerep import CUSTOMIZABLE_CHARSET_VR, TEXT_VR_DELIMS

from medhisteq.core.errors import SettingsError
from medhisteq.formats.dicom.functional_groups import FrameView, frame_views
from medhisteq.formats.dicom.header import Header, Items, standard_vr, tag_of
from medhisteq.formats.dicom.instance import Instance
from medhisteq.formats.dicom.writing.character_sets import encodings_of

_BINARY_NUMBERS = ("US", "SS", "UL", "SL", "FL", "FD", "US or SS")
_TEXT = (*CUSTOMIZABLE_CHARSET_VR, "AE", "AS", "CS", "DA", "DS", "DT", "IS", "TM", "UI", "UR")


def is_keyword(text: str) -> bool:
    return bool(text) and text in keyword_dict


def check_keyword(keyword: str) -> None:
    if not is_keyword(keyword):
        known = {name.lower(): name for name in keyword_dict}
        near = get_close_matches(keyword.lower(), known, 1)
        remedy = f"did you mean {known[near[0]]}?" if near else "give one such as ViewPosition"
        raise SettingsError(f"--column {keyword}: DICOM has no such keyword; {remedy}")
    if standard_vr(tag_of(keyword)) not in (*_BINARY_NUMBERS, *_TEXT):
        raise SettingsError(
            f"--column {keyword}: a sequence or binary data does not fit in a cell; "
            "name an attribute that holds text or numbers"
        )


def frame_texts(instance: Instance, keywords: Sequence[str]) -> list[dict[str, str]]:
    """For each frame, the value of each keyword. Several values are joined by backslashes."""
    file = instance.parsed.take()

    def text(view: FrameView, keyword: str) -> str:
        holders = (each for each in (*_group_items(view), file.meta) if keyword in each)
        holder = file.header if keyword in file.header else next(holders, None)
        return _text(holder, keyword, file.header) if holder else ""

    views = frame_views(file.header, len(instance.frames))
    return [{keyword: text(view, keyword) for keyword in keywords} for view in views]


def _group_items(view: FrameView) -> Iterator[Header]:
    for groups in view.groups:
        for tag, element in list(groups.elements.items()):
            if not tag >> 16 & 1 and (isinstance(element, Items) or standard_vr(tag) == "SQ"):
                yield from groups.items_at(tag)[:1]


def _text(holder: Header, keyword: str, top: Header) -> str:
    vr = standard_vr(tag_of(keyword))
    if vr in _BINARY_NUMBERS:
        numbers = holder.numbers(keyword)
        if vr == "US or SS" and top.number("PixelRepresentation"):
            numbers = tuple(n - 65536 if n >= 32768 else n for n in numbers)
        return "\\".join(f"{number:.{9 if vr == 'FL' else 15}g}" for number in numbers)
    raw = holder.raw(keyword)
    if vr in CUSTOMIZABLE_CHARSET_VR and (not raw.isascii() or b"\x1b" in raw):
        return decode_bytes(raw, encodings_of(top), TEXT_VR_DELIMS).strip(" \0")
    return holder.text(keyword)

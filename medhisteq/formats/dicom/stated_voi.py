"""Read the window or the VOI LUT that each frame is to be shown with."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from medhisteq.core.errors import InputError
from medhisteq.core.volume.layout import shared_or_each
from medhisteq.core.volume.voi import Voi, VoiTable
from medhisteq.formats.base import reading
from medhisteq.formats.dicom import tables
from medhisteq.formats.dicom.functional_groups import FrameView, frame_views
from medhisteq.formats.dicom.header import Header
from medhisteq.formats.dicom.instance import Plane


def vois_of(planes: Sequence[Plane]) -> tuple[Voi | None, ...]:
    """One for all planes, or one for each. A VOI LUT goes before a window.

    Tables are large, so they are read only now that the volume is opened.
    """
    found: list[Voi | None] = []
    known: dict[Voi, Voi] = {}  # equal tables are held once
    views: list[FrameView] = []
    viewed = None
    for plane in planes:
        instance, frame = plane
        voi: Voi | None = frame.voi_window
        if frame.has_voi_lut:
            try:
                with reading(instance.origin.path):
                    if instance is not viewed:
                        views = frame_views(instance.parsed.take().header, len(instance.frames))
                        viewed = instance
                    voi = _table(views[frame.place].group("FrameVOILUTSequence"), plane) or voi
            except InputError:  # no reason to fail a run that does not ask for it
                guess = (
                    "its VOI LUT cannot be read, so its window is used; "
                    "--window LOW..HIGH sets another"
                )
                voi = voi and replace(voi, guess=guess)
        found.append(voi and known.setdefault(voi, voi))
    return shared_or_each(found)


def _table(display: Header, plane: Plane) -> VoiTable | None:
    if not (item := display.first_item("VOILUTSequence")):
        return None
    format, descriptor = plane.instance.format, item.numbers("LUTDescriptor", needed=True)
    ends = np.array([format.depth.low, format.depth.high] if format.depth else [-format.signed, 1])
    # The first value is signed if the modality values can be (PS3.3 C.11.2.1.1).
    signed = descriptor[1] < 0 or bool(plane.frame.rescale(ends).min() < 0)
    first, entries = tables.modality_lut(item, signed)
    shades = np.frombuffer(entries, np.uint16)
    stated = int(descriptor[2]) if 8 <= descriptor[2] <= 16 else 8
    bits, guess = _entry_bits(stated, int(shades.max())), ""
    if bits < stated:
        guess = (
            f"its VOI LUT declares {stated} bits but holds {bits}, and is read as {bits} bits, "
            "since it would be dark otherwise; --window LOW..HIGH sets another"
        )
    top = (1 << bits) - 1
    if plane.instance.voi_lut_falls:  # The polarity already accounts for the fall.
        entries = (top - shades).tobytes()
    return VoiTable(first, entries, top, guess)


def _entry_bits(stated: int, highest: int) -> int:
    """Writers state too few bits, or too many. A table that is merely dim keeps the stated ones."""
    used = max(8, highest.bit_length())
    is_dim = used == stated - 1 and highest < (1 << used) - 1
    return stated if is_dim else used

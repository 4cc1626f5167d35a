"""Embed a mapping as VOI LUTs, each with the window that comes closest to it."""

import struct

import numpy as np

from medhisteq.core.curves.display_lut import DisplayLut
from medhisteq.core.errors import InputError
from medhisteq.core.volume.layout import HOUNSFIELD
from medhisteq.formats.dicom.functional_groups import PER_FRAME, is_enhanced, put_for_all_frames
from medhisteq.formats.dicom.header import Header
from medhisteq.formats.dicom.instance import Instance
from medhisteq.formats.dicom.writing.value_attributes import drop_display, may_be_displayed


def embed(header: Header, instance: Instance, luts: list[DisplayLut], with_table: bool) -> None:
    """Give each frame its window, and `with_table` its LUT, in place of the source's."""
    if not may_be_displayed(header):
        raise InputError("an image FOR PROCESSING may hold no VOI LUT; drop --display-only")
    format, one = instance.format, luts[0]
    ends = np.array([format.depth.low, format.depth.high] if format.depth else [-format.signed, 1])
    # The descriptor is signed if the modality values can be (PS3.3 C.11.2.1.1).
    signed = any(f.units == HOUNSFIELD or f.rescale(ends).min() < 0 for f in instance.frames)
    if with_table and signed and max(lut.first for lut in luts) > 0x7FFF:
        raise InputError("its values lie past the reach of a VOI LUT; drop --display-only")

    def attributes(lut: DisplayLut) -> Header:
        center, width = (f"{number:.10g}" for number in lut.window)
        display = Header(
            WindowCenter=center,
            WindowWidth=width,
            WindowCenterWidthExplanation="Closest to histogram equalization",
        )
        if with_table:
            display.put("VOILUTSequence", [_table(lut, signed)])
        return display

    drop_display(header)
    if all(lut.first == one.first and np.array_equal(lut.entries, one.entries) for lut in luts):
        if is_enhanced(header):
            put_for_all_frames(header, "FrameVOILUTSequence", attributes(one))
        else:
            header.elements |= attributes(one).elements
    elif not header.items(PER_FRAME):
        raise InputError("a classic multi-frame file holds one VOI LUT; use --scope volume")
    else:
        for groups, lut in zip(header.items(PER_FRAME), luts, strict=False):
            groups.put("FrameVOILUTSequence", [attributes(lut)])


def need_explicit_vr(instance: Instance, luts: list[DisplayLut]) -> bool:
    """Without a VR, readers such as pydicom give a LUT Descriptor the sign of the stored pixels."""
    if instance.format.signed:
        return any(max(lut.first, len(lut.entries) % 0x10000) > 0x7FFF for lut in luts)
    return any(lut.first < 0 for lut in luts)


def _table(lut: DisplayLut, signed: bool) -> Header:
    first, entries, _ = lut
    item = Header(LUTExplanation="Histogram equalization")
    descriptor = struct.pack("<3H", len(entries) % 0x10000, first % 0x10000, 16)
    item.put("LUTDescriptor", descriptor, "SS" if signed or first < 0 else "US")
    item.put("LUTData", entries.astype("<u2").tobytes(), "OW")
    return item

"""The attributes that say which end of the values shows white."""

from collections.abc import Sequence

import numpy as np

from medhisteq.core.errors import InputError
from medhisteq.core.volume.layout import Polarity
from medhisteq.formats.dicom import tables
from medhisteq.formats.dicom.functional_groups import FrameView
from medhisteq.formats.dicom.header import Header

POLARITY_TAGS = ("PhotometricInterpretation", "PresentationLUTShape")
_SHAPES = ("IDENTITY", "INVERSE")  # that go with MONOCHROME2 and MONOCHROME1


def polarity_of(header: Header) -> Polarity:
    """As the two tags state it."""
    photometric, shape = (header.text(keyword).upper() for keyword in POLARITY_TAGS)
    known = photometric.startswith("MONOCHROME") and shape in _SHAPES
    return Polarity(photometric == "MONOCHROME1", shape if known else "")


def shown_polarity(stated: Polarity, views: Sequence[FrameView]) -> Polarity:
    """As a viewer shows it: a VOI LUT that falls reverses what the tags state.

    Tags that disagree are left as they are, since they get a warning of their own.
    """
    inverted, shape = stated
    if shape not in ("", _SHAPES[inverted]) or not all(map(_has_falling_lut, views)):
        return stated
    return Polarity(not inverted, shape and _SHAPES[not inverted])


def _has_falling_lut(view: FrameView) -> bool:
    """Steps are counted, because a rising table may end with a drop to black."""
    for item in view.group("FrameVOILUTSequence").optional_items("VOILUTSequence")[:1]:
        try:
            entries = np.frombuffer(tables.modality_lut(item, signed=False)[1], np.uint16)
        except InputError:
            return False
        return bool(np.sign(np.diff(entries.astype(np.int32))).sum() < 0)
    return False


def state_polarity(header: Header, polarity: Polarity) -> bool:
    """Make the tags state this polarity. Returns whether they had stated the other one."""
    if polarity.low_is_white == polarity_of(header).low_is_white:
        return False
    header.put("PhotometricInterpretation", "MONOCHROME1" if polarity.inverted else "MONOCHROME2")
    if polarity.presentation_shape:
        header.put("PresentationLUTShape", polarity.presentation_shape)
    else:
        header.drop("PresentationLUTShape")
    return True


def describe_polarity(header: Header, polarity: Polarity) -> None:
    """Make the header true of pixels that were mirrored, or mirrored back."""
    # The sign says whether values rise or fall with the X-ray intensity (PS3.3 C.8.11.3.1.2).
    sign = int(header.number("PixelIntensityRelationshipSign"))
    if state_polarity(header, polarity) and sign:
        header.put("PixelIntensityRelationshipSign", -sign)

"""The attributes that say which end of the values shows white."""

from medhisteq.core.volume.layout import Polarity
from medhisteq.formats.dicom.header import Header


def polarity_of(header: Header) -> Polarity:
    photometric = header.text("PhotometricInterpretation").upper()
    shape = header.text("PresentationLUTShape").upper()
    known = photometric.startswith("MONOCHROME") and shape in ("IDENTITY", "INVERSE")
    return Polarity(photometric == "MONOCHROME1", shape if known else "")


def describe_polarity(header: Header, polarity: Polarity) -> None:
    """Make the header true of pixels that were mirrored, or mirrored back."""
    if polarity.low_is_white == polarity_of(header).low_is_white:
        return
    header.put("PhotometricInterpretation", "MONOCHROME1" if polarity.inverted else "MONOCHROME2")
    if polarity.presentation_shape:
        header.put("PresentationLUTShape", polarity.presentation_shape)
    else:
        header.drop("PresentationLUTShape")
    # It says whether values rise or fall with the X-ray intensity (PS3.3 C.8.11.3.1.2).
    if sign := int(header.number("PixelIntensityRelationshipSign")):
        header.put("PixelIntensityRelationshipSign", -sign)

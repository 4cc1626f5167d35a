"""Correct the header faults that have one sensible reading, so that the output is valid too."""

from medhisteq.core.errors import MedHistEqWarning
from medhisteq.formats.dicom.functional_groups import PER_FRAME, SHARED
from medhisteq.formats.dicom.header import Header

_TRANSFORMATION = "PixelValueTransformationSequence"


def mend(header: Header) -> list[MedHistEqWarning]:
    """Returns a warning for each fault."""
    warnings = []
    if not header.text("PhotometricInterpretation") and (guess := _photometric(header)):
        header.put("PhotometricInterpretation", guess)
        text = (
            f"it has no Photometric Interpretation, and is read as {guess}; "
            "if that is wrong, correct the header"
        )
        warnings.append(MedHistEqWarning("photometric-interpretation-guessed", text))
    if emptied := [item for item in _value_items(header) if _has_empty_lut(item)]:
        for item in emptied:
            item.drop("ModalityLUTSequence")
        text = "its Modality LUT is empty, and is ignored"
        warnings.append(MedHistEqWarning("modality-lut-empty", text))
    return warnings


def mend_zero_slopes(header: Header) -> None:
    for item in _value_items(header):
        if item.number("RescaleSlope", 1) == 0:
            item.put("RescaleSlope", 1)


def _photometric(header: Header) -> str:
    samples = header.number("SamplesPerPixel", 1)
    if samples != 1:
        return "RGB" if samples == 3 else ""
    # Enhanced images may add a palette to their grey values.
    if "RedPaletteColorLookupTableDescriptor" in header and "PixelPresentation" not in header:
        return "PALETTE COLOR"
    inverse = header.text("PresentationLUTShape").upper() == "INVERSE"
    return "MONOCHROME1" if inverse else "MONOCHROME2"


def _value_items(header: Header) -> list[Header]:
    """The data set and the items in it that may hold a rescale or a Modality LUT."""
    groups = (*header.items(SHARED), *header.items(PER_FRAME))
    return [header, *(item for group in groups for item in group.items(_TRANSFORMATION))]


def _has_empty_lut(item: Header) -> bool:
    lut = item.first_item("ModalityLUTSequence")
    return lut is not None and not (lut.raw("LUTData") or any(lut.numbers("LUTDescriptor")))

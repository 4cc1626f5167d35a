"""Find the size of a frame's pixels, wherever its class states it (PS3.3 10.7.1)."""

import math

from medhisteq.formats.dicom.functional_groups import FrameView
from medhisteq.formats.dicom.header import Header

# Each attribute gives the millimetres between rows and between columns. It stands in the functional
# group that is named beside it, if any, or at the top level. The first usable one counts.
# Detector Element Spacing is left out, since it need not describe the stored pixels.
_SPACINGS = (
    ("PixelSpacing", "PixelMeasuresSequence"),  # in the patient
    ("ImagerPixelSpacing", "FramePixelDataPropertiesSequence"),  # at an X-ray detector
    ("ObjectPixelSpacingInCenterOfBeam", "ProjectionPixelCalibrationSequence"),  # enhanced XA
    ("NominalScannedPixelSpacing", ""),  # on a digitized film
    ("ImagePlanePixelSpacing", ""),  # at a radiotherapy imager
)
_CENTIMETRES = 3  # the code of that unit in an ultrasound region (PS3.3 C.8.5.5.1.15)


def spacing_of(view: FrameView) -> tuple[float, ...]:
    """The millimetres between rows and between columns, or empty if they are not stated."""
    for keyword, group in _SPACINGS:
        for item in (view.optional_group(group) if group else view.header, view.header):
            if _is_usable(spacing := item.numbers(keyword)):
                return spacing
    return _ultrasound_spacing(view.header)


def aspect_ratio_of(header: Header) -> float:
    """A pixel's height over its width (PS3.3 C.7.6.3.1.7)."""
    sizes = header.numbers("PixelAspectRatio")
    return sizes[0] / sizes[1] if _is_usable(sizes) else 1.0


def _ultrasound_spacing(header: Header) -> tuple[float, ...]:
    """The spacing of the regions that show anatomy, if they agree. Traces have a time axis."""
    spacings = [
        tuple(10 * abs(region.number(f"PhysicalDelta{axis}")) for axis in "YX")
        for region in header.optional_items("SequenceOfUltrasoundRegions")
        if all(region.number(f"PhysicalUnits{axis}Direction") == _CENTIMETRES for axis in "YX")
    ]
    usable = list(filter(_is_usable, spacings))
    agree = all(
        math.isclose(own, first, rel_tol=0.01)
        for spacing in usable
        for own, first in zip(spacing, usable[0], strict=True)
    )
    return usable[0] if usable and agree else ()


def _is_usable(sizes: tuple[float, ...]) -> bool:
    return len(sizes) == 2 and min(sizes) > 0

"""What the standard says of each storage class."""

from collections.abc import Collection

from medhisteq.core.errors import InputError
from medhisteq.core.volume.layout import Depth
from medhisteq.formats.dicom.dictionary import uid_name
from medhisteq.formats.dicom.header import Header

_STORAGE = "1.2.840.10008.5.1.4.1.1."
DIRECTORY = "1.2.840.10008.1.3.10"
PROJECTION_MODALITIES = ("CR", "DX", "MG", "IO", "PX", "RG")

_DERIVED_OBJECTS = {
    "30": "a parametric map",
    "66.4": "a segmentation",
    "66.7": "a segmentation",
    "66.8": "a segmentation",
    "481.2": "a radiotherapy dose",
}
_DERIVED_MODALITIES = {"SEG": "a segmentation", "RTDOSE": "a radiotherapy dose"}

# The Bits Stored that each class's image module allows (PS3.3 C.8), where it sets any limit.
_BITS: dict[str, Collection[int]] = {
    "2": range(12, 17),  # CT
    **dict.fromkeys(("2.1", "2.2"), (12, 16)),  # enhanced CT
    **dict.fromkeys(("4.1", "4.4"), (8, 12, 16)),  # enhanced MR
    **dict.fromkeys(("128", "128.1", "130"), (16,)),  # PET
    **dict.fromkeys(("20", "6.2"), (8, 16)),  # NM, ultrasound volume
    **dict.fromkeys(("3.1", "6.1", "4.3"), (8,)),  # ultrasound, colour MR
    **dict.fromkeys(("12.1", "12.2"), (8, 10, 12, 16)),  # angiography, fluoroscopy
    **dict.fromkeys(("7.2", "7.4"), (8,)),  # multi-frame secondary captures
    "7.3": range(9, 17),
    **dict.fromkeys(("77.1.1", "77.1.2", "77.1.3", "77.1.4"), (8,)),  # visible light
    "481.1": (8, *range(12, 17)),  # RT image
}
_ALWAYS_16_ALLOCATED = ("4",)  # MR
# Intravascular OCT, OCT B-scan analysis, whole-slide and confocal microscopy.
_LIST_REFERENCES = ("14.1", "14.2", "77.1.5.8", "77.1.6", "77.1.8", "77.1.9")
# Classic angiography and fluoroscopy. Their Modality LUT leads back to the beam's intensity, and is
# not for display (PS3.3 C.8.7.1.1.2).
_DISPLAY_STORED_VALUES = ("12.1", "12.2", "12.3")
# These have the Frame VOI LUT macro, which holds a window but no table (PS3.3 C.7.6.16.2.10).
_WINDOW_ONLY = (
    *("2.1", "2.2", "4.1", "4.3", "4.4", "128.1", "130"),  # enhanced CT, MR and PET
    *("12.1.1", "12.2.1", "13.1.1", "13.1.2"),  # enhanced and 3D X-ray, but for the breast's
    *("6.2", "6.3", "14.1", "14.2"),  # ultrasound volume, photoacoustic, intravascular OCT
    "481.23",  # enhanced RT image
)


def _number(sop_class: str) -> str:
    return sop_class.removeprefix(_STORAGE)


def not_a_scan(sop_class: str, modality: str) -> str:
    """What kind of object this is, if it is known to be no scan."""
    if sop_class == DIRECTORY:
        return "a DICOMDIR index"
    if kind := _DERIVED_OBJECTS.get(_number(sop_class)) or _DERIVED_MODALITIES.get(modality):
        return kind
    return ""


def is_secondary_capture(sop_class: str) -> bool:
    return _number(sop_class).partition(".")[0] == "7"


def is_projection(sop_class: str) -> bool:
    return sop_class.startswith(_STORAGE) and _number(sop_class).partition(".")[0] == "1"


def is_ct(sop_class: str) -> bool:
    return sop_class.startswith(_STORAGE) and _number(sop_class).partition(".")[0] == "2"


def displays_stored_values(sop_class: str) -> bool:
    return _number(sop_class) in _DISPLAY_STORED_VALUES


def allows_voi_lut(sop_class: str) -> bool:
    return _number(sop_class) not in _WINDOW_ONLY


def needs_colour_transform(sop_class: str) -> bool:
    """Ultrasound and visible light may not hold plain RGB in JPEG 2000."""
    return _number(sop_class).startswith(("3.1", "6.1", "7.4", "77.1."))


def needs_value_mapping(sop_class: str, header: Header) -> bool:
    """Enhanced PET and multi-energy CT must have a Real World Value Mapping (PS3.3 A.56, A.3)."""
    return _number(sop_class) == "130" or header.text("MultienergyCTAcquisition") == "YES"


def lists_references(sop_class: str) -> bool:
    """Whether the class must have the Common Instance Reference module (PS3.3 C.12.2)."""
    return _number(sop_class) in _LIST_REFERENCES


def class_for_rgb(sop_class: str, multi_frame: bool) -> str:
    """NM may have a palette but no RGB (PS3.3 C.8.4.7), so that becomes a secondary capture."""
    if _number(sop_class) != "20":
        return sop_class
    return _STORAGE + ("7.4" if multi_frame else "7")


def bits_allocated(sop_class: str, depth: Depth) -> int:
    """The width to store a new depth in. Raises if the class forbids that depth."""
    allowed = _BITS.get(_number(sop_class))
    if allowed and depth.bits not in allowed:
        raise InputError(
            f"{uid_name(sop_class)} allows {', '.join(map(str, allowed))} bits, not "
            f"{depth.bits}; change --out-bits, or convert with --format"
        )
    return 16 if depth.bits > 8 or _number(sop_class) in _ALWAYS_16_ALLOCATED else 8

"""The kind of contrast that an MR frame shows, which tells the volumes of one series apart."""

from typing import NamedTuple

from medhisteq.formats.dicom.functional_groups import FrameView
from medhisteq.formats.dicom.header import Header
from medhisteq.formats.dicom.vendor_attributes import private_bytes

# Words of Image Type and Complex Image Component. Magnitude is the unmarked kind.
_KINDS = {
    **dict.fromkeys(("P", "PHASE", "PHASE MAP"), "phase"),
    **dict.fromkeys(("R", "REAL"), "real"),
    **dict.fromkeys(("I", "IMAGINARY"), "imaginary"),
    **dict.fromkeys(("W", "WATER"), "water"),
    **dict.fromkeys(("F", "FAT"), "fat"),
    **dict.fromkeys(("IP", "IN_PHASE"), "in-phase"),
    **dict.fromkeys(("OP", "OPP_PHASE", "OUT_OF_PHASE"), "opposed-phase"),
    **{word: word.lower() for word in ("ADC", "EADC", "FA", "TRACEW", "MIP", "SWI")},
}
# Words that name a volume only where its series holds another beside it.
_VARIANTS = {
    "SW_M": "swi",
    "SW_P": "swi-phase",
    **dict.fromkeys(("MNIP", "MINIP"), "minip"),
    **{word: word.lower() for word in ("PCA", "T1", "T2", "T2_STAR", "R2", "R2_STAR", "B0", "B1")},
}
FIELD_MAP = "fieldmap"
_GE_SEQUENCE_NAMES, _GE_FIELD_MAPS = (0x0019109C, 0x0019109E), (b"b0map", b"b0rf", b"3db0map")
_GE_IMAGE_TYPE = 0x0043102F
_GE_KINDS = {1: "phase", 2: "real", 3: "imaginary"}


class Contrast(NamedTuple):
    kinds: tuple[str, ...] = ()
    echo: int = 1
    echo_time: float = 0.0


def contrast_of(view: FrameView) -> Contrast:
    header = view.header
    if header.text("Modality") not in ("MR", ""):
        return Contrast()
    frame_type = view.group("MRImageFrameTypeSequence")
    words = _type_words(frame_type) + frame_type.codes("ComplexImageComponent")
    kinds = {_KINDS.get(word, word) for word in words if word in _KINDS or "MAP" in word}
    # One small number, in either byte order.
    code = max(private_bytes(header, _GE_IMAGE_TYPE, b"GEMS_PARM_01") or b"\0")
    if code in _GE_KINDS:
        kinds.add(_GE_KINDS[code])
    echo = view.group("MREchoSequence")
    echo_time = echo.number("EffectiveEchoTime") or header.number("EchoTime")
    return Contrast(
        tuple(sorted(kinds)), int(header.number("EchoNumbers")) or 1, round(echo_time, 2)
    )


def variant_of(view: FrameView) -> str:
    """`FIELD_MAP` stands for both volumes of a GE field map, whose headers are alike."""
    for tag in _GE_SEQUENCE_NAMES:
        if private_bytes(view.header, tag, b"GEMS_ACQU_01").strip(b" \0").lower() in _GE_FIELD_MAPS:
            return FIELD_MAP
    words = _type_words(view.group("MRImageFrameTypeSequence"))
    return "-".join(dict.fromkeys(_VARIANTS[word] for word in words if word in _VARIANTS))


def technique_of(view: FrameView, modality: str) -> tuple[tuple[str, str], ...]:
    """The names and values of settings that change the contrast, but do not part a volume."""
    stated = {}
    if modality == "MR":
        angle = view.group("MRTimingAndRelatedParametersSequence").number("FlipAngle")
        stated["flip angle"] = f"{angle:.3g}" if angle else ""
    elif modality == "CT":
        voltage = view.group("CTXRayDetailsSequence").number("KVP")
        stated["tube voltage"] = f"{voltage:.3g}" if voltage else ""
        stated["kernel"] = view.group("CTReconstructionSequence").text("ConvolutionKernel")[:16]
    return tuple((name, value) for name, value in stated.items() if value)


def _type_words(frame_type: Header) -> list[str]:
    return frame_type.codes("FrameType" if "FrameType" in frame_type else "ImageType")[2:]

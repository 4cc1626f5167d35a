"""The kind of contrast that an MR frame shows, which tells the volumes of one series apart."""

from typing import NamedTuple

from pydicom.dataelem import RawDataElement

from medhisteq.formats.dicom.functional_groups import FrameView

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
_GE_CREATOR, _GE_IMAGE_TYPE = 0x00430010, 0x0043102F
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
    words = frame_type.codes("FrameType" if "FrameType" in frame_type else "ImageType")[2:]
    words += frame_type.codes("ComplexImageComponent")
    kinds = {_KINDS.get(word, word) for word in words if word in _KINDS or "MAP" in word}
    creator, private = header.elements.get(_GE_CREATOR), header.elements.get(_GE_IMAGE_TYPE)
    if isinstance(creator, RawDataElement) and isinstance(private, RawDataElement):
        code = max(private.value or b"\0")  # one small number, in either byte order
        if (creator.value or b"").startswith(b"GEMS_PARM_01") and code in _GE_KINDS:
            kinds.add(_GE_KINDS[code])
    echo = view.group("MREchoSequence")
    echo_time = echo.number("EffectiveEchoTime") or header.number("EchoTime")
    return Contrast(
        tuple(sorted(kinds)), int(header.number("EchoNumbers")) or 1, round(echo_time, 2)
    )

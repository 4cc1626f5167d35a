"""When a frame was taken, and with what settings: all that can order the frames at one position."""

import re
from datetime import date
from typing import NamedTuple

from medhisteq.formats.dicom.functional_groups import FrameView
from medhisteq.formats.dicom.vendor_attributes import private_numbers

DAY = 86400
_STAMP = re.compile(r"(?:(\d{4})(\d\d)(\d\d))?T(\d\d)(\d\d)(\d\d(?:\.\d+)?)")
# Of Siemens, GE and Philips, by the element that holds it.
_B_VALUES = {
    0x0019100C: (b"SIEMENS MR HEADER", "IS"),
    0x00431039: (b"GEMS_PARM_01", "IS"),
    0x20011003: (b"Philips Imaging DD 001", "FL"),
}
_PHILIPS_GRADIENT = 0x20051413, b"Philips MR Imaging DD 005", "IS"
# Where a frame lies in the breath and in the heartbeat, and each attribute's functional group
# (PS3.3 C.7.6.16.2.17 and C.7.6.16.2.7). Classic files have them at the top level.
_PHASES = (
    ("NominalPercentageOfRespiratoryPhase", "RespiratorySynchronizationSequence"),
    ("NominalRespiratoryTriggerDelayTime", "RespiratorySynchronizationSequence"),
    ("NominalPercentageOfCardiacPhase", "CardiacSynchronizationSequence"),
    ("NominalCardiacTriggerDelayTime", "CardiacSynchronizationSequence"),
)


class Moment(NamedTuple):
    """A number that is absent is 0."""

    temporal_position: float
    reference_time: float  # ms
    acquisition_number: float
    trigger_time: float  # ms
    cardiac_delay: float  # ms; an enhanced file's trigger time
    indices: tuple[float, ...]  # Dimension Index Values, or the time vectors of nuclear medicine
    stamp: str  # date, "T" and time, parsed only where positions repeat
    weighting: tuple[float, ...]  # b-value, inversion time, gradient number and direction
    phases: tuple[float, ...]  # in the order of `_PHASES`

    @property
    def seconds(self) -> float:
        if not (found := _STAMP.match(re.sub("[:-]", "", self.stamp))):
            return 0.0
        year, month, day, hours, minutes, seconds = (float(part or 0) for part in found.groups())
        try:
            days = date(int(year), int(month), int(day)).toordinal()
        except ValueError:
            days = 0
        return days * DAY + hours * 3600 + minutes * 60 + seconds


def moment_of(view: FrameView, modality: str, vectors: tuple[float, ...]) -> Moment:
    header, content = view.header, view.group("FrameContentSequence")
    delay, whole = 0.0, ""
    if view.groups:
        vectors = content.numbers("DimensionIndexValues")
        delay = view.group("CardiacSynchronizationSequence").number(
            "NominalCardiacTriggerDelayTime"
        )
        whole = content.text("FrameAcquisitionDateTime") or content.text("FrameReferenceDateTime")
    if not whole and (time := header.text("AcquisitionTime")):
        stamp = f"{header.text('AcquisitionDate')}T{time}"
    else:
        whole = whole or header.text("AcquisitionDateTime")
        stamp = whole and f"{whole[:8]}T{whole[8:]}"
    return Moment(
        content.number("TemporalPositionIndex") or header.number("TemporalPositionIdentifier"),
        header.number("FrameReferenceTime"),
        header.number("AcquisitionNumber"),
        header.number("TriggerTime"),
        delay,
        vectors,
        stamp,
        _weighting(view) if modality == "MR" else (),
        tuple(view.optional_group(group).number(keyword) for keyword, group in _PHASES),
    )


def _weighting(view: FrameView) -> tuple[float, ...]:
    header, diffusion = view.header, view.group("MRDiffusionSequence")
    b_value = diffusion.number("DiffusionBValue")
    for tag, (creator, vr) in _B_VALUES.items():
        if not b_value and (found := private_numbers(header, tag, creator, vr)):
            b_value = found[0] % 1e9  # GE may add a multiple of this
    inversion = header.number("InversionTime")
    if not b_value:
        return (0.0, inversion) if inversion else ()
    gradient = diffusion.first_item("DiffusionGradientDirectionSequence") or diffusion
    direction = gradient.numbers("DiffusionGradientOrientation")[:3]
    number = private_numbers(header, *_PHILIPS_GRADIENT)[:1] or (0.0,)
    return (round(b_value), inversion, *number, *(round(part, 3) for part in direction))

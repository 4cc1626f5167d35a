"""What the top level of a multi-frame file says of each frame: its slice, time and position."""

from typing import NamedTuple

import numpy as np

from medhisteq.formats.dicom.header import Header

Numbers = tuple[float, ...]

# The vectors of nuclear medicine, the slowest first (PS3.3 C.8.4.8).
_IN_TIME = ("PhaseVector", "RRIntervalVector", "TimeSlotVector", "TimeSliceVector")
_IN_SPACE = (
    *("EnergyWindowVector", "DetectorVector", "RotationVector"),
    *("SliceVector", "AngularViewVector"),
)
# How a position was found, where the frame does not state its own.
DETECTOR, GATED, LOOP, OFFSETS, ASSUMED = "detector", "gated", "loop", "offsets", "assumed"


class FrameIndex(NamedTuple):
    time: Numbers = ()
    slice: Numbers | None = None  # frames with the same one are time points; None if unknown
    position: Numbers = ()
    orientation: Numbers = ()
    placed_by: str = ""


def frame_indices(header: Header, count: int) -> list[FrameIndex]:
    if count == 1 and "DetectorInformationSequence" not in header:
        return [FrameIndex()]
    times, places = _vectors(header, _IN_TIME, count), _vectors(header, _IN_SPACE, count)
    loop = count > 1 and not times[0] and _is_loop(header)
    indices = [
        FrameIndex(time, () if loop else place if time else None)
        for time, place in zip(times, places, strict=True)
    ]
    source, heights, placed_by = _heights(header, count, loop, bool(times[0]))
    first, axes = source.numbers("ImagePositionPatient"), source.numbers("ImageOrientationPatient")
    if not heights or len(axes) != 6:
        return indices
    if len(first) != 3:
        return [index._replace(orientation=axes) for index in indices]
    positions = first + np.outer(heights, np.cross(axes[:3], axes[3:]))
    return [
        index._replace(position=tuple(position), orientation=axes, placed_by=placed_by)
        for index, position in zip(indices, positions.tolist(), strict=True)
    ]


def _vectors(header: Header, keywords: tuple[str, ...], count: int) -> list[Numbers]:
    vectors = [found for keyword in keywords if len(found := header.numbers(keyword)) == count]
    return list(zip(*vectors, strict=True)) or [()] * count


def _is_loop(header: Header) -> bool:
    """Programs that save a stack as secondary capture may state a frame time all the same."""
    if header.number("SpacingBetweenSlices") or "SliceLocationVector" in header:
        return False
    timed = header.number("FrameTime") or header.numbers("FrameTimeVector")
    return bool(timed) or header.text("Modality") in ("XA", "RF")


def _heights(header: Header, count: int, loop: bool, timed: bool) -> tuple[Header, Numbers, str]:
    """Where the first position stands, and how far each frame lies from it along the normal."""
    kinds, step = header.codes("ImageType"), header.number("SpacingBetweenSlices")
    numbers = header.numbers("SliceVector")
    numbered = len(numbers) == count
    slices = [number - 1 for number in numbers] if numbered else range(count)
    detector = header.first_item("DetectorInformationSequence")
    if detector and step and "RECON TOMO" in kinds:
        return detector, tuple(index * step for index in slices), DETECTOR
    if detector and step and numbered and "RECON GATED TOMO" in kinds:
        return detector, tuple(index * step for index in slices), GATED
    if count == 1 or (timed and not numbered):
        return header, (), ""
    if loop:
        return header, (0.0,) * count, LOOP
    if len(offsets := header.numbers("GridFrameOffsetVector")) == count:
        return header, tuple(offset - offsets[0] for offset in offsets), OFFSETS
    measures = header
    if groups := header.first_item("SharedFunctionalGroupsSequence"):
        measures = groups.first_item("PixelMeasuresSequence") or header
    step = step or measures.number("SpacingBetweenSlices") or measures.number("SliceThickness")
    if len(locations := header.numbers("SliceLocationVector")) == count == len(set(locations)):
        return header, tuple(location - locations[0] for location in locations), ASSUMED
    return header, tuple(index * (step or 1.0) for index in slices), ASSUMED

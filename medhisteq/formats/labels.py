"""Label maps in files: how a header marks one, and how one is converted with its values intact."""

import re
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, cast

import numpy as np

from medhisteq.core.errors import InputError, MedHistEqWarning
from medhisteq.core.version import VERSION
from medhisteq.core.volume.stack import Stack
from medhisteq.formats import adapting, writing
from medhisteq.formats.base import LABEL_NOTE, OpenedScan, OutputImage, Scan, reading
from medhisteq.formats.registry import FORMATS, module_for, same_family

if TYPE_CHECKING:
    from medhisteq.formats.dicom.scan import DicomScan

_SEGMENT_KEY = rb"(?m)^Segment(?:\d+|ation)_\w+ ?:?="
_SLICER_MARK = "segment keys"
_HEAD_BYTES = 1 << 16
_LABEL_TYPES = ("uint8", "uint16", "int16", "int32")
_REMEDY = "convert to nifti, nrrd or tiff, or leave --format out"


def could_hold_labels(scan: Scan, is_named_so: bool) -> bool:
    """DICOM mostly comes from scanners, which store more than 8 bits, or colour for a screen."""
    if not FORMATS[scan.format].is_series:
        return True
    series = cast("DicomScan", scan)
    if series.error or not series.first.format.grey:
        return False
    return is_named_so or series.pixel_format.dtype.itemsize == 1


def label_mark(scan: Scan, opened: OpenedScan) -> str:
    """The part of the header that declares a label map, if any does."""
    if FORMATS[scan.format].is_series:
        return ""
    if own_mark := getattr(module_for(scan.format), "label_mark", None):
        return str(own_mark(opened.header))
    with reading(scan.files[0]), scan.files[0].open("rb") as file:
        head = file.read(_HEAD_BYTES)
    if FORMATS[scan.format].holds_segment_keys and re.search(_SEGMENT_KEY, head):
        return _SLICER_MARK
    return "header" if LABEL_NOTE.encode() in head else ""


def open_mask(scan: Scan) -> Stack:
    """3D Slicer stores overlapping segments in layers. Together they are one mask, not a series."""
    opened = scan.open()
    layout = opened.stack.layout
    if layout.shape[0] == 1 or label_mark(scan, opened) != _SLICER_MARK:
        return opened.stack
    union = opened.stack.load().max(axis=0)
    return Stack.of(union, replace(layout, shape=(1, *layout.shape[1:])))


def label_values(scan: Scan, opened: OpenedScan, format: str) -> Stack:
    """A label map's values in a type that `format` has, before it is moved, cropped or resized.

    The result is `opened.stack` itself if the file's own header can describe the output.
    """
    target = FORMATS[format]
    if target.is_series or not target.lossless:
        raise InputError(f"it is a label map, whose values {format} cannot keep; {_REMEDY}")
    writing.check_convertible(opened.stack.layout, scan.format, format)
    # A picture is read as it is shown, but a label is the number that the file stores.
    if stored_values := getattr(module_for(scan.format), "stored_values", None):
        with reading(scan.files[0]):
            return _in_label_type(stored_values(scan.files[0], opened.stack), format)
    if same_family(scan.format, format):
        return opened.stack
    return _in_label_type(opened.stack, format)


def write_label_map(
    scan: Scan, opened: OpenedScan, labels: Stack, format: str, path: Path, one_file: bool
) -> list[MedHistEqWarning]:
    """`labels` come from `label_values`, and may have been moved since. Returns the warnings."""
    source = opened if labels is opened.stack else None
    attributes = scan.value_attributes() if source else {}
    note = f"{LABEL_NOTE} {VERSION}"
    image = OutputImage(scan, labels, note, restored=attributes, is_exact=True, is_label_map=True)
    image = image if source else replace(image, orientation=opened.orientation)
    writing.write_file(image, source, format, path, one_file)
    return image.warnings


def _in_label_type(stack: Stack, format: str) -> Stack:
    layout, target = stack.layout, FORMATS[format]
    rescaled, dtype = adapting.is_rescaled(layout), layout.dtype.newbyteorder("=")
    if rescaled or target.pixel_types:
        # Rescaled integers only come within one step of the whole numbers that were saved.
        tolerance = min(abs(layout.rescale(0).slope), 0.01) if rescaled else 0
        ends = adapting.whole_range(adapting.modality_values(stack), tolerance)
        fitting = adapting.first_fitting(ends, target.pixel_types or _LABEL_TYPES)
        if fitting is None and target.pixel_types:
            what = f"values from {ends[0]:g} to {ends[1]:g}" if ends else "fractions or NaN"
            raise InputError(
                f"it is a label map with {what}, and {target.title} holds only whole numbers "
                f"from 0 to {np.iinfo(target.pixel_types[-1]).max}; {_REMEDY}"
            )
        if rescaled or dtype != np.uint16:
            dtype = np.dtype(float) if fitting is None else fitting
    stack = adapting.retyped(stack, dtype)
    return replace(stack, layout=replace(stack.layout, inverted=False))

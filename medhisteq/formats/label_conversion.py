"""Write a label map in another format, with the values that it has."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from medhisteq.core.array_type import Array
from medhisteq.core.errors import InputError
from medhisteq.core.resizing.aligning import moved_labels
from medhisteq.core.resizing.grid import OutputGrid
from medhisteq.core.resizing.sampling import labels_outside, resized_labels
from medhisteq.core.version import VERSION
from medhisteq.core.volume.layout import Depth, Layout, Rescale
from medhisteq.core.volume.stack import Stack
from medhisteq.formats import conversion
from medhisteq.formats.base import OpenedScan, OutputImage, Scan, reading
from medhisteq.formats.label_marks import LABEL_NOTE
from medhisteq.formats.registry import DICOM, FORMATS, same_family

_NOTE = f"{LABEL_NOTE} {VERSION}"
_REMEDY = "convert to nifti, nrrd or tiff, or leave --format out"


def convert(
    scan: Scan,
    opened: OpenedScan,
    format: str,
    path: Path,
    one_file: bool,
    grid: OutputGrid | None = None,
    onto: Layout | None = None,
) -> list[str]:
    """It is moved `onto` an image's voxels, then brought to `grid`. Returns the warnings."""
    if format in (DICOM, "jpeg"):
        raise InputError(f"it is a label map, whose values {format} cannot keep; {_REMEDY}")
    conversion.check_convertible(opened.stack.layout, scan.format, format)
    header = None
    if same_family(scan.format, format) and format not in ("png", "tiff") and not grid:
        output_image = OutputImage(scan, opened.stack, _NOTE, restored=scan.value_attributes())
        if FORMATS[format].module == "nifti":
            opened = replace(opened, header=_marked(opened.header))
    else:
        stack = _label_values(_stored(scan, opened.stack), format)
        stack = moved_labels(stack, onto) if onto else stack
        cut = labels_outside(stack, grid.crop) if grid else 0
        stack = resized_labels(stack, grid) if grid else stack
        output_image, opened = OutputImage(scan, stack, _NOTE, restored={}), OpenedScan(stack)
        if cut:
            output_image.warnings.append(
                f"--crop auto cuts away {cut:,} of its labelled pixels, which lie outside the "
                "body's box; drop --crop to keep them"
            )
        if FORMATS[format].module == "nifti":
            header = _nifti_header(stack)
    conversion.write_file(output_image, opened, format, path, one_file, header)
    return output_image.warnings


def _stored(scan: Scan, stack: Stack) -> Stack:
    """Pictures are read as they are shown, but a label is the number that the file stores."""
    with reading(scan.files[0]):
        if scan.format == "png":
            from medhisteq.formats.pictures import png

            return png.stored_values(scan.files[0], stack)
        if scan.format == "tiff":
            from medhisteq.formats.pictures import tiff

            return tiff.read(scan.files[0], None, indices=True).stack
    return stack


def _label_values(stack: Stack, format: str) -> Stack:
    """The values after any scaling, in a type that the format has."""
    layout = stack.layout
    scaled = any(replace(rescale, padding=None) != Rescale() for rescale in layout.rescales)
    dtype = layout.dtype.newbyteorder("=")

    def values() -> Iterator[Array]:
        return (block.rescale(block.pixels) if scaled else block.pixels for block in stack.blocks())

    if scaled or format == "png":
        # Scaled integers only come within a step of the whole numbers that were saved.
        slack = min(abs(layout.rescale(0).slope), 0.01) if scaled else 0
        low, high, whole = _range(values(), slack)
        if format == "png" and not (whole and 0 <= low <= high <= 65535):
            what = f"values from {low:g} to {high:g}" if whole else "fractions or NaN"
            raise InputError(
                f"it is a label map with {what}, and PNG holds only whole numbers "
                f"from 0 to 65535; {_REMEDY}"
            )
        if not whole:
            dtype = np.dtype(float)
        elif dtype != np.uint16 or scaled:
            kinds = (np.uint8, np.uint16, np.int16, np.int32)
            fitting = (k for k in kinds if np.iinfo(k).min <= low <= high <= np.iinfo(k).max)
            dtype = np.dtype(next(fitting, float))

    def read() -> Iterator[Array]:
        for block in values():
            rounded = block.dtype.kind == "f" and dtype.kind != "f"
            yield (np.rint(block) if rounded else block).astype(dtype, copy=False)

    plain = replace(
        layout, dtype=dtype, depth=Depth.of(dtype), rescales=(Rescale(),), inverted=False
    )
    return Stack(plain, read)


def _range(blocks: Iterator[Array], slack: float) -> tuple[float, float, bool]:
    """The lowest and highest value, rounded, and whether all values are whole."""
    low, high = np.inf, -np.inf
    for block in blocks:
        if block.dtype.kind == "f" and not (
            np.isfinite(block).all() and (np.abs(block - np.rint(block)) <= slack).all()
        ):
            return low, high, False
        low, high = min(low, round(float(block.min()))), max(high, round(float(block.max())))
    return low, high, True


def _nifti_header(stack: Stack) -> Any:
    from medhisteq.formats.nifti import nifti, nifti_header

    fields = nifti_header.new_header(stack.layout)
    if not stack.layout.channels and _range(stack.read(), 0)[2]:
        fields["intent_code"] = nifti_header.LABEL
    return _marked(nifti.Header(fields, []))


def _marked(header: Any) -> Any:
    from medhisteq.formats.nifti.nifti_header import COMMENT

    return header._replace(extensions=[*header.extensions, (COMMENT, _NOTE.encode())])

"""Save a volume so that its values read back as they are, or refuse."""

import os
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from medhisteq.core.array_type import Array
from medhisteq.core.errors import InputError, OutputError
from medhisteq.core.paths import reachable
from medhisteq.core.version import VERSION
from medhisteq.core.volume.layout import Depth, Layout, Rescale
from medhisteq.core.volume.stack import Stack
from medhisteq.formats import atomic, conversion
from medhisteq.formats.base import OutputImage, is_colour
from medhisteq.formats.channel_support import check_holds_windows
from medhisteq.formats.itk import itk_keys
from medhisteq.formats.registry import FORMATS, ITK_FORMATS, SLICE_FORMATS, module_for

_WHOLE_TYPES = (np.int16, np.uint16, np.int32)


def save(stack: Stack, note: str, format: str, path: Path, overwrite: bool) -> list[str]:
    """`note` is the provenance of an equalized volume, or empty. Returns the warnings."""
    _check_layout(stack.layout, format)
    warnings = list(_losses(stack.layout, format))
    is_nifti = FORMATS[format].module == "nifti"
    if not _holds_rescale(stack.layout, is_nifti):
        stack = _in_modality_values(stack)
    if format in SLICE_FORMATS:
        stack = _for_picture(stack, format)
    if stack.layout.vector and not _stays_vector(stack.layout):
        stack = replace(stack, layout=replace(stack.layout, vector=False))
    keys = None if note and is_nifti else itk_keys.padding_keys(stack.layout)
    note = note or f"Saved by medhisteq {VERSION}"
    image = OutputImage(None, stack, note, restored=keys, warnings=warnings)
    try:
        _check_free(path, overwrite)
        path = reachable(path)
        path.parent.mkdir(parents=True, exist_ok=True)
        # In a folder, since a header names its data file after its own final name.
        with atomic.scratch_folder(path.parent) as scratch:
            main = scratch / path.name
            module_for(format).write(image, main, None)
            if format not in (*SLICE_FORMATS, "npy"):
                _check_axes(stack.layout, module_for(format).read(main, None).stack.layout, format)
            _move_up(main, overwrite)
    except OSError as error:
        raise atomic.write_error(error, path) from error
    return warnings


def _check_layout(layout: Layout, format: str) -> None:
    if layout.windowed:
        check_holds_windows(format, layout.channels, layout.depth.bits if layout.depth else None)
    if layout.inverted and format != "tiff":
        raise InputError(
            f"its low values show white, which {format} cannot say; "
            "equalize it with polarity='displayed', or write TIFF"
        )
    if format in SLICE_FORMATS and layout.planes > 1:
        raise InputError(f"{layout.planes} slices do not fit in one {format} file; write NIfTI")
    if layout.geometry and format not in conversion.UNPLACED:
        layout.geometry.affine()


def _losses(layout: Layout, format: str) -> Iterator[str]:
    if layout.geometry and format not in conversion.UNPLACED:
        yield from conversion.caveats(layout.geometry)
    if layout.padded and (format not in ITK_FORMATS or not _holds_rescale(layout, False)):
        yield "its padding is saved as ordinary values"
    if format == "jpeg":
        yield "JPEG is lossy; PNG keeps the values exactly"


def _stays_vector(layout: Layout) -> bool:
    """Otherwise its components would read back as colour, or it has only one."""
    components, slices = layout.shape[:2]
    return components > 1 and not is_colour(components, 3 if slices > 1 else 2, layout.dtype)


def _holds_rescale(layout: Layout, is_nifti: bool) -> bool:
    """NIfTI has one slope and intercept, where a slope of 0 means none. The rest have neither."""
    first, *others = {replace(rescale, padding=None) for rescale in layout.rescales}
    held = Rescale(first.slope or 1.0, first.intercept) if is_nifti else Rescale()
    return not others and first == held


def _in_modality_values(stack: Stack) -> Stack:
    """In the narrowest type that keeps every value."""

    def values() -> Iterator[Array]:
        return (block.rescale(block.pixels) for block in stack.blocks())

    return _as_first_fitting(Stack(stack.layout, values), (*_WHOLE_TYPES, np.float32, np.float64))


def _for_picture(stack: Stack, format: str) -> Stack:
    kinds = (np.uint8,) if format == "jpeg" or stack.layout.dtype.itemsize == 1 else (np.uint16,)
    return _as_first_fitting(stack, kinds, format)


def _as_first_fitting(stack: Stack, kinds: tuple[Any, ...], format: str = "the format") -> Stack:
    def fits(kind: Any) -> bool:
        with np.errstate(invalid="ignore", over="ignore"):
            return all(np.array_equal(b.astype(kind), b, equal_nan=True) for b in stack.read())

    dtype = next((np.dtype(kind) for kind in kinds if fits(kind)), None)
    if dtype is None:
        bits = 8 * np.dtype(kinds[-1]).itemsize
        raise InputError(
            f"{format} holds only whole values from 0 to {2**bits - 1:,}, and the volume has "
            f"others; equalize it with out_bits={bits}, or write NIfTI"
        )
    layout = replace(stack.layout, dtype=dtype, depth=Depth.of(dtype), rescales=(Rescale(),))
    return Stack(layout, lambda: (block.astype(dtype) for block in stack.read()))


def _check_axes(wanted: Layout, written: Layout, format: str) -> None:
    if (wanted.shape, wanted.channels) != (written.shape, written.channels):
        lost = "colour" if wanted.channels != written.channels else "time points"
        raise InputError(f"{format} cannot keep its {lost} apart from slices; write NRRD or .npy")


def _check_free(path: Path, overwrite: bool) -> None:
    atomic.check_regular(path)
    if os.path.lexists(path) and not overwrite:
        raise OutputError(f"{path}: exists; pass overwrite=True to replace it")


def _move_up(main: Path, overwrite: bool) -> None:
    """Out of the scratch folder. A header comes after its data file, so it never lacks one."""
    folder = main.parent.parent
    files = sorted(main.parent.iterdir(), key=lambda file: file == main)
    for file in files:
        _check_free(folder / file.name, overwrite)
        atomic.check_closed(folder / file.name)
        atomic.sync(file)
    if len(files) > 1:  # an old header must not describe the new pixels
        (folder / main.name).unlink(missing_ok=True)
    for file in files:
        atomic.rename(file, folder / file.name)
    atomic.sync(folder)

"""Write a volume in any format but DICOM, going by what that format declares it can hold."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

from medhisteq.core.array_type import Array
from medhisteq.core.errors import InputError, MedHistEqWarning
from medhisteq.core.threads import in_order
from medhisteq.core.version import VERSION
from medhisteq.core.volume.layout import Depth, Layout
from medhisteq.core.volume.stack import Stack
from medhisteq.formats import adapting, atomic
from medhisteq.formats.base import OpenedScan, OutputImage
from medhisteq.formats.itk.itk_keys import padding_keys
from medhisteq.formats.registry import FORMATS, ending_of, module_for, nifti_pair, same_family


def default_depth(layout: Layout, source: str, format: str, bits: int | None) -> Depth | None:
    """A picture cannot say that only 12 of its bits count, so a conversion fills all 16."""
    if only := FORMATS[format].only_bits:
        return Depth(only)
    if bits or FORMATS[format].holds_position or same_family(source, format):
        return None
    return Depth(8 if layout.dtype.itemsize == 1 else 16)


def check_convertible(layout: Layout, source: str | None, format: str) -> None:
    """Refuse, before any pixel is read, slices that lie on no regular grid."""
    converted = source is None or not same_family(source, format)
    if layout.geometry and converted and FORMATS[format].holds_position:
        layout.geometry.affine()


def check_holds_result(format: str, floats: bool, drops_colour: bool) -> None:
    target = FORMATS[format]
    if floats and not target.holds_floats:
        raise InputError(f"{target.title} holds no floats; add --format npy, or drop --dtype")
    if drops_colour and target.is_series:
        raise InputError(
            f"its {target.title} header describes colour, so --color grey needs another format; "
            "add --format png"
        )


def check_holds_windows(format: str, count: int, bits: int | None) -> None:
    """Each window needs a channel. `bits` is the output's depth, if it is known."""
    target = FORMATS[format]
    if count < 2:
        return
    if target.window_counts == (1,):
        raise InputError(
            f"several windows cannot be written as {target.title}; add --format png or "
            "--format nrrd, or in Python pass what read returns"
        )
    if target.window_counts and count not in target.window_counts:
        raise InputError(
            f"the {format} format takes three windows, as RGB, not {count}; "
            "--format npy, tiff, nrrd and mha take any number"
        )
    if target.window_bits not in (None, bits):
        raise InputError(
            f"{target.title} holds three windows only as {target.window_bits}-bit RGB; "
            f"add --out-bits {target.window_bits}"
        )


def on_new_grid(source: OpenedScan, stack: Stack, format: str) -> OpenedScan:
    """`source`, read as `format`, with its resampled pixels and a header that is true of them."""
    if moved := getattr(module_for(format), "on_new_grid", None):
        return replace(source, stack=stack, header=moved(source.header, stack.layout))
    lost = MedHistEqWarning(
        "header-keys-dropped", "its header's own keys are not carried to the new grid"
    )
    warnings = source.warnings if FORMATS[format].is_series else (*source.warnings, lost)
    return OpenedScan(stack, None, warnings)


def write_file(
    image: OutputImage,
    source: OpenedScan | None,
    format: str,
    path: Path,
    one_file: bool = True,
    quality: int | None = None,
) -> None:
    """Write `image`, with the header of `source` if that suits the output.

    Unless `one_file`, a format with one slice per file gets a folder named like `path`. Warnings
    are added to the image's.
    """
    target = FORMATS[format]
    keeps_header = source is not None and _can_keep_header(image, source, format)
    header = source.header if source and keeps_header else None
    image = _adapted(image, format, keeps_header)
    if source and header is None:
        image = replace(image, orientation=source.orientation)
    if quality and "quality" in target.options:
        header = {**(header or {}), "quality": quality}
    if target.one_slice_per_file and image.stack.layout.planes > 1 and not one_file:
        folder = path.with_name(path.name.removesuffix(ending_of(path)))
        _write_slices(image, header, format, folder)
    else:
        module_for(format).write(image, path, header)


def save(
    stack: Stack, note: str, format: str, path: Path, overwrite: bool
) -> list[MedHistEqWarning]:
    """Write a volume so that its values read back as they are, whole or not at all.

    `note` is the provenance of an equalized volume, or empty. Returns the warnings.
    """
    target, layout = FORMATS[format], stack.layout
    _check_holds_exactly(layout, format)
    losses = list(_value_warnings(layout, format))
    stack = adapting.exact(stack, format)
    keys = None if note and not target.holds_padding else padding_keys(stack.layout)
    note = note or f"Saved by medhisteq {VERSION}"
    image = OutputImage(None, stack, note, restored=keys, is_exact=True)
    with atomic.writing_files(path, overwrite) as scratch_path:
        write_file(image, None, format, scratch_path)
        if target.readable and not target.one_slice_per_file:
            _check_axes(stack.layout, format, scratch_path)
    return image.warnings + losses


def _can_keep_header(image: OutputImage, source: OpenedScan, format: str) -> bool:
    if image.scan is None or not same_family(image.scan.format, format):
        return False
    if source.stack.layout.channels and not image.stack.layout.channels:
        return False
    gains_channels = image.stack.layout.channels and not source.stack.layout.channels
    return not gains_channels or FORMATS[format].grey_header_takes_windows


def _adapted(image: OutputImage, format: str, keeps_header: bool) -> OutputImage:
    stack = image.stack
    if not keeps_header:
        image.warnings.extend(_position_warnings(stack.layout, format))
    if image.is_exact:
        return image
    if not keeps_header:
        stack = adapting.bright_is_high(stack)
    if image.restored is None and not FORMATS[format].signed:
        stack = adapting.unsigned(stack)
    return replace(image, stack=stack)


def _write_slices(image: OutputImage, header: Any, format: str, folder: Path) -> None:
    layout, module = image.stack.layout, module_for(format)
    one_slice = replace(layout, shape=(1, 1, *layout.shape[2:]))
    digits = max(4, len(str(layout.planes)))

    def write_slice(numbered: tuple[int, Array]) -> None:
        number, plane = numbered
        file = folder / f"{number:0{digits}}{FORMATS[format].endings[0]}"
        module.write(replace(image, stack=Stack.of(plane[None], one_slice)), file, header)
        atomic.start_sync(file)  # The disk takes it while the next slices are encoded.

    folder.mkdir()
    for _ in in_order(write_slice, enumerate(image.stack.planes(), 1)):
        pass


def _position_warnings(layout: Layout, format: str) -> Iterator[MedHistEqWarning]:
    geometry = layout.geometry if FORMATS[format].holds_position else None
    if geometry and geometry.sheared:
        yield MedHistEqWarning(
            "tilt-kept-as-shear",
            f"the gantry tilt of {geometry.tilt:.1f} degrees is kept as a shear in the "
            "orientation, which ITK refuses and some programs ignore; --resample removes it",
        )
    if geometry and geometry.mosaic:
        yield MedHistEqWarning(
            "mosaic-not-unpacked",
            "each image is a mosaic of slices and is not unpacked, so its positions mislead",
        )


def _value_warnings(layout: Layout, format: str) -> Iterator[MedHistEqWarning]:
    target = FORMATS[format]
    if layout.padded and not (target.holds_padding and adapting.holds_rescale(layout, format)):
        yield MedHistEqWarning("padding-not-kept", "its padding is saved as ordinary values")
    if not target.lossless:
        yield MedHistEqWarning(
            "lossy-format", f"{target.title} is lossy; PNG keeps the values exactly"
        )


def _check_holds_exactly(layout: Layout, format: str) -> None:
    if layout.windowed:
        check_holds_windows(format, layout.channels, layout.depth.bits if layout.depth else None)
    if layout.inverted and not FORMATS[format].holds_polarity:
        raise InputError(
            f"its low values show white, which {format} cannot say; "
            "equalize it with polarity='displayed', or write TIFF"
        )
    if FORMATS[format].one_slice_per_file and layout.planes > 1:
        raise InputError(f"{layout.planes} slices do not fit in one {format} file; write NIfTI")
    check_convertible(layout, None, format)


def _check_axes(wanted: Layout, format: str, path: Path) -> None:
    header_file, *_ = nifti_pair(path) or [path]
    written = module_for(format).read(header_file, None).stack.layout
    if (wanted.shape, wanted.channels) != (written.shape, written.channels):
        lost = "colour" if wanted.channels != written.channels else "time points"
        raise InputError(f"{format} cannot keep its {lost} apart from slices; write NRRD or .npy")

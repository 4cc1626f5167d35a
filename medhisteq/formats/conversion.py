"""Write a volume in any format but DICOM, adapting it where that format says less."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from medhisteq.core.array_type import Array
from medhisteq.core.threads import in_order
from medhisteq.core.volume.geometry import Geometry
from medhisteq.core.volume.layout import Depth, Layout
from medhisteq.core.volume.stack import Stack
from medhisteq.formats.atomic import start_sync
from medhisteq.formats.base import OpenedScan, OutputImage
from medhisteq.formats.registry import (
    DICOM,
    FORMATS,
    SLICE_FORMATS,
    ending_of,
    module_for,
    same_family,
)

_UNSIGNED = (*SLICE_FORMATS, "npy")  # an array holds what its PNG would
UNPLACED = (*_UNSIGNED, "tiff")  # these hold no patient position


def default_depth(layout: Layout, source: str, format: str, bits: int | None) -> Depth | None:
    """A picture cannot say that only 12 of its bits count, so a conversion fills all 16."""
    if format == "jpeg":
        return Depth(8)
    if bits or format not in UNPLACED or same_family(source, format):
        return None
    return Depth(8 if layout.dtype.itemsize == 1 else 16)


def check_convertible(layout: Layout, source: str, format: str) -> None:
    """Refuse, before any pixel is read, slices that lie on no regular grid."""
    if layout.geometry and not same_family(source, format) and format not in UNPLACED:
        layout.geometry.affine()


def on_new_grid(source: OpenedScan, stack: Stack, format: str) -> OpenedScan:
    """`source`, read as `format`, with its resampled pixels and a header that is true of them."""
    if FORMATS[format].module == "nifti":
        from medhisteq.formats.nifti import nifti_header

        fields = nifti_header.on_new_grid(source.header.fields, stack.layout)
        return replace(source, stack=stack, header=source.header._replace(fields=fields))
    lost = ("its header's own keys are not carried to the new grid",) * (format != DICOM)
    return OpenedScan(stack, None, (*source.warnings, *lost))


def write_file(
    output_image: OutputImage,
    source: OpenedScan,
    format: str,
    path: Path,
    one_file: bool,
    header: Any = None,
    quality: int | None = None,
) -> None:
    """Unless `one_file`, the slices of a PNG or JPEG volume go to a folder named like `path`.

    `header` is used where the source, being in another format, has none to give.
    """
    assert output_image.scan is not None
    module, layout = module_for(format), output_image.stack.layout
    own = same_family(output_image.scan.format, format)
    if layout.channels and not source.stack.layout.channels and FORMATS[format].module != "nifti":
        own = False  # a grey file's header is not true of one channel for each window
    low, high = (layout.depth.low, layout.depth.high) if layout.depth else (0, 1)
    if layout.inverted and not own:
        output_image = _changed(output_image, layout.depth, partial(_negative, layout, low + high))
    equalized = output_image.restored is None  # a label map keeps its negative values
    if layout.depth and layout.depth.signed and format in _UNSIGNED and equalized:
        output_image = _changed(
            output_image, Depth(layout.depth.bits), lambda values: values.astype(np.int32) - low
        )
    if layout.geometry and not own and format not in UNPLACED:
        output_image.warnings.extend(caveats(layout.geometry))
    header = source.header if own else header
    if quality and format == "jpeg":
        header = {**(header or {}), "quality": quality}
    if format not in SLICE_FORMATS or layout.planes == 1 or one_file:
        module.write(output_image, path, header)
        return
    folder = path.with_name(path.name.removesuffix(ending_of(path)))
    folder.mkdir()
    one, digits = (
        replace(output_image.stack.layout, shape=(1, 1, *layout.shape[2:])),
        max(4, len(str(layout.planes))),
    )

    def write_slice(numbered: tuple[int, Array]) -> None:
        number, plane = numbered
        alone = replace(output_image, stack=Stack.of(plane[None], one))
        file = folder / f"{number:0{digits}}{FORMATS[format].endings[0]}"
        module.write(alone, file, header)
        start_sync(file)  # the disk takes it while the next slices are encoded

    for _ in in_order(write_slice, enumerate(output_image.stack.planes(), 1)):
        pass


def caveats(geometry: Geometry) -> Iterator[str]:
    if geometry.sheared:
        yield (
            f"the gantry tilt of {geometry.tilt:.1f} degrees is kept as a shear in the "
            "orientation, which ITK refuses and some programs ignore; --resample removes it"
        )
    if geometry.mosaic:
        yield "each image is a mosaic of slices and is not unpacked, so its positions mislead"


def _negative(layout: Layout, total: int, pixels: Array) -> Array:
    """One pass in the pixels' own type, which a mirrored value cannot leave."""
    negative = total - pixels
    if layout.channels == 2:  # alpha has no polarity
        negative[..., 1] = pixels[..., 1]
    return negative


def _changed(
    output_image: OutputImage, depth: Depth | None, change: Callable[[Array], Array]
) -> OutputImage:
    stack = output_image.stack
    dtype = depth.dtype if depth and depth != stack.layout.depth else stack.layout.dtype

    def read() -> Iterator[Array]:
        return (change(block.pixels).astype(dtype, copy=False) for block in stack.blocks())

    layout = replace(stack.layout, dtype=dtype, depth=depth, inverted=False)
    return replace(output_image, stack=Stack(layout, read))

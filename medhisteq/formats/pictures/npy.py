"""NumPy's .npy files, written a block at a time. They are never read, and so never unpickled."""

from pathlib import Path

from numpy.lib import format as npy_format

from medhisteq.core.volume.layout import Layout
from medhisteq.formats.base import OutputImage


def shape_of(layout: Layout) -> tuple[int, ...]:
    """The axes of `Volume.pixels`, except that a lone slice is 2D, as its PNG is."""
    times, slices = layout.shape[:2]
    leading = (times, slices) if times > 1 else (slices,) if slices > 1 else ()
    return tuple(map(int, (*leading, *layout.plane_shape)))


def write(output_image: OutputImage, path: Path, header: None) -> None:
    layout = output_image.stack.layout
    dtype = layout.dtype.newbyteorder("<")
    fields = {"descr": dtype.str, "fortran_order": False, "shape": shape_of(layout)}
    with path.open("wb") as file:
        npy_format.write_array_header_1_0(file, fields)
        for block in output_image.stack.blocks():
            file.write(block.pixels.astype(dtype, copy=False).data)

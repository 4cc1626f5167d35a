"""Images that a caller holds in memory, seen as stacks, and rebuilt as the same kind."""

import sys
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from medhisteq.core.array_type import Array
from medhisteq.core.errors import InputError, SettingsError
from medhisteq.core.settings import Settings
from medhisteq.core.volume.layout import Depth, Layout, Rescale
from medhisteq.core.volume.stack import Stack
from medhisteq.formats.base import OutputImage
from medhisteq.formats.in_memory_array import wrap_array
from medhisteq.formats.in_memory_image import InMemoryImage
from medhisteq.formats.volume import Volume

_LIBRARY_TYPES = {
    "pydicom": ("pydicom", "Dataset"),
    "nibabel": ("nibabel.spatialimages", "SpatialImage"),
    "itk": ("SimpleITK", "Image"),
}
# The formats whose limits hold for these kinds of image.
FORMAT_OF_KIND = {"pydicom": "dicom", "nibabel": "nifti"}


def kind_of(image: object) -> str:
    """A library that was never imported cannot have made `image`, so none is imported here."""
    if isinstance(image, np.ndarray):
        return "array"
    if isinstance(image, list | tuple) and "pydicom" in sys.modules:
        dataset = sys.modules["pydicom"].Dataset
        return "pydicom" if any(isinstance(item, dataset) for item in image) else "array"
    for kind, (module, name) in _LIBRARY_TYPES.items():
        if module in sys.modules and isinstance(image, getattr(sys.modules[module], name)):
            return kind
    return "volume" if isinstance(image, Volume) else "array"


def wrap_image(
    image: Any, settings: Settings, channel_axis: int | None = None, keep_order: bool = False
) -> InMemoryImage:
    """Without `keep_order`, an array's axes may be read in any order that gives the same result."""
    kind = kind_of(image)
    if settings.resizes and (kind in _LIBRARY_TYPES or isinstance(image, np.ma.MaskedArray)):
        raise SettingsError(
            f"crop and size cannot keep a {type(image).__name__}'s header or mask true; "
            "pass a plain array, or the Volume that read returns"
        )
    if kind == "array":
        return wrap_array(image, settings, channel_axis, keep_order)
    if channel_axis is not None:
        raise SettingsError("channel_axis is for arrays; other images know their own colour")
    if kind == "pydicom":
        from medhisteq.formats.dicom.dataset import wrap_datasets

        in_memory = wrap_datasets(image, settings)
    else:
        wrappers = {"nibabel": _wrap_nibabel, "itk": _wrap_itk, "volume": _wrap_volume}
        in_memory = wrappers[kind](image, settings.bits)
    check_bits(in_memory.volumes[0][1].layout, settings.bits)
    return in_memory


def check_bits(layout: Layout, bits: int | None) -> None:
    if bits and (layout.depth is None or layout.depth.bits != bits):
        raise SettingsError(f"this image states its own depth ({layout.depth}); leave out bits")


def _in_stack_order(layout: Layout) -> Callable[[Array], list[Array]]:
    return lambda array: [array.reshape(layout.planes, *layout.shape[2:])]


def _wrap_volume(volume: Volume, bits: int | None) -> InMemoryImage:
    stack = volume._stack()
    layout = stack.layout
    if bits and layout.depth == Depth.of(layout.dtype):  # only the type's width is known
        stack = replace(stack, layout=replace(layout, depth=Depth.of(layout.dtype, bits)))
    shape = volume.pixels.shape[:-1] if stack.layout.channels else volume.pixels.shape
    return InMemoryImage(
        [(None, stack)],
        lambda output_images: Volume._of(output_images[0].stack, output_images[0].note),
        shape,
        _in_stack_order(stack.layout),
    )


def _wrap_itk(image: Any, bits: int | None) -> InMemoryImage:
    from medhisteq.formats.itk import itk_image

    stack = itk_image.stack_of(image, bits)
    times = stack.layout.shape[0] if image.GetDimension() < 4 else 1

    def cut(array: Array) -> list[Array]:
        return _in_stack_order(stack.layout)(np.broadcast_to(array, (times, *array.shape)))

    return InMemoryImage(
        [(None, stack)],
        lambda output_images: itk_image.image_of(output_images[0], image),
        image.GetSize()[::-1],
        cut,
    )


def _wrap_nibabel(image: Any, bits: int | None) -> InMemoryImage:
    import nibabel

    from medhisteq.formats.base import reading
    from medhisteq.formats.nifti import nifti_header

    if not isinstance(image, nibabel.AnalyzeImage | nibabel.MGHImage):
        raise InputError(
            f"nibabel's {type(image).__name__} is not supported; "
            "convert it with nibabel.Nifti1Image.from_image"
        )
    data, rescale = image.dataobj, Rescale()
    with reading(image.get_filename() or "the image"):
        if isinstance(data, nibabel.arrayproxy.ArrayProxy):
            data, rescale = data.get_unscaled(), Rescale(float(data.slope), float(data.inter))
        pixels = np.asarray(data)
    extensions = getattr(image.header, "extensions", None)
    comments = (
        bytes(e.get_content()) for e in extensions or () if e.get_code() == nifti_header.COMMENT
    )
    layout = nifti_header.layout_of(
        image.header, pixels.shape, pixels.dtype, rescale, image.affine, comments, bits
    )
    planar, planes = nifti_header.is_planar(image.header, layout), pixels.T
    if planar:
        planes = np.moveaxis(planes, -5, -1)
    elif layout.channels:
        planes = np.ascontiguousarray(planes).view(layout.dtype)
    stack = Stack.of(planes.reshape(layout.planes, *layout.plane_shape), layout)

    def rebuild(output_images: list[OutputImage]) -> Any:
        output_image, header = output_images[0], image.header.copy()
        nifti_header.describe_values(header, output_image)
        result = output_image.stack.load()
        if planar:
            result = np.moveaxis(result, -1, 0)
        elif output_image.stack.layout.channels:
            result = result.view(nifti_header.stored_dtype(output_image.stack.layout))
        if extensions is not None:
            note = nibabel.nifti1.Nifti1Extension(nifti_header.COMMENT, output_image.note.encode())
            header.extensions = type(extensions)([*extensions, note])
        return type(image)(
            result.reshape(pixels.shape[::-1]).T, image.affine, header, dict(image.extra)
        )

    shape = pixels.shape[:3] if planar else pixels.shape
    return InMemoryImage(
        [(None, stack)], rebuild, shape, lambda array: _in_stack_order(layout)(array.T)
    )

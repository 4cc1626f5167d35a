"""Between a SimpleITK image and a stack."""

from dataclasses import replace
from typing import Any

import numpy as np
import SimpleITK as sitk

from medhisteq.core.errors import InputError
from medhisteq.core.volume.geometry import Geometry
from medhisteq.core.volume.stack import Stack
from medhisteq.formats.base import OutputImage, is_colour
from medhisteq.formats.itk.itk_geometry import to_steps
from medhisteq.formats.itk.itk_keys import layout_of, output_keys


def keys_of(image: Any) -> dict[str, str]:
    return {key: image.GetMetaData(key) for key in image.GetMetaDataKeys()}


def stack_of(image: Any, bits: int | None) -> Stack:
    pixels, keys = sitk.GetArrayViewFromImage(image), keys_of(image)
    axes, components = image.GetDimension(), image.GetNumberOfComponentsPerPixel()
    if axes > 4 or (axes == 4 and components > 1):
        raise InputError("it has more than four axes")
    kinds = " ".join(value for key, value in keys.items() if "kind" in key).lower()
    coloured = is_colour(components, axes, pixels.dtype, kinds)
    columns, rows, slices, times = (*image.GetSize(), 1, 1)[:4]
    if components > 1 and not coloured:
        pixels, times = np.moveaxis(pixels, -1, 0), components
    shape, channels = (times, slices, rows, columns), components if coloured else 0
    layout = layout_of(keys, shape, channels, pixels.dtype, bits, _geometry(image, slices))
    stack = Stack.of(pixels.reshape(layout.planes, *layout.plane_shape), layout)
    # The view does not own its pixels, so the stack has to keep the image alive.
    return replace(stack, read=lambda owner=image: stack.read())  # type: ignore[misc]


def _geometry(image: Any, slices: int) -> Geometry:
    axes = image.GetDimension()
    space = min(axes, 3)
    affine = np.eye(4)
    steps = np.reshape(image.GetDirection(), (axes, axes)) * image.GetSpacing()
    affine[:space, :space], affine[:space, 3] = steps[:space, :space], image.GetOrigin()[:space]
    return Geometry.from_affine(affine, slices, axes > 2, image.GetSpacing()[3] if axes > 3 else 0)


def image_of(output_image: OutputImage, like: Any) -> Any:
    """The output as an ITK image, with the geometry and keys of `like` if there is one."""
    layout, pixels = output_image.stack.layout, output_image.stack.load()
    if like is None:
        image = sitk.GetImageFromArray(
            pixels if len(pixels) > 1 else pixels[0], bool(layout.channels)
        )
        _place(image, layout.geometry)
    else:
        components = like.GetNumberOfComponentsPerPixel()
        if components > 1 and not layout.channels:
            pixels = np.moveaxis(pixels, 0, -1)
        shape = sitk.GetArrayViewFromImage(like).shape
        if layout.channels and components == 1:  # one for each window
            shape, components = (*shape, layout.channels), layout.channels
        image = sitk.GetImageFromArray(pixels.reshape(shape), components > 1)
        image.CopyInformation(like)
    for key, value in output_keys(keys_of(like) if like is not None else {}, output_image).items():
        if value.encode(errors="ignore").decode() == value:
            image.SetMetaData(key, value)
    return image


def _place(image: Any, geometry: Geometry | None) -> None:
    if geometry is None:
        return
    steps, origin = to_steps(geometry, image.GetDimension())
    spacing = np.linalg.norm(steps, axis=1)
    image.SetSpacing(spacing.tolist())
    image.SetDirection((steps.T / spacing).ravel().tolist())
    image.SetOrigin(origin.tolist())

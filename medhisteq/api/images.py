"""The functions for images in memory."""

import warnings
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np

from medhisteq.batch.lut_recording import equalized_image
from medhisteq.core.counting.histograms import count_values
from medhisteq.core.curves.choice import References
from medhisteq.core.equalization import Equalization, select
from medhisteq.core.masks.placement import counted_pixels
from medhisteq.core.options.settings import DATASET_OPTIONS, IMAGE_OPTIONS, Settings
from medhisteq.core.threads import thread_pool
from medhisteq.core.volume.layout import Array
from medhisteq.core.volume.stack import array_mask
from medhisteq.formats.in_memory import InMemoryImage, kind_of, wrap_image
from medhisteq.inputs.references import load_references, stack_of

Image = TypeVar("Image")


def equalize(
    image: Image,
    *,
    bits: int | None = None,
    out_bits: int | None = None,
    scope: str | None = None,
    axis: int | None = None,
    mask: Any = None,
    window: str | tuple[float, float] | None = None,
    channel_axis: int | None = None,
    **options: Any,
) -> Image:
    """Equalize an image's histogram.

    Parameters
    ----------
    image : array, pydicom.Dataset, nibabel image, SimpleITK.Image or Volume
        It is never changed. The masked entries of a masked array are not counted.
    bits : int, optional
        The stored depth, where the image states none. Default: the width of its type.
    out_bits : int, optional
        Give unsigned values from 0 to ``2**out_bits - 1``. Default: the image's type and depth.
    scope : {"volume", "slice"}
        One curve for the whole image (the default), or one for each slice.
    axis : int, optional
        The axis that slices lie along. Default: 0 for an array, 2 for NIfTI and SimpleITK.
        Without it, a 2D array is one slice.
    mask : boolean array, image, path or "auto", optional
        The pixels to count. The mapping applies to all.
    window : str or (level, width), optional
        The values to count, in modality units, or a CT preset such as "brain".
    channel_axis : int, optional
        The colour axis of an array.
    **options
        The command's other options, with underscores: `formula`, `clip_limit`, `target`,
        `flatten`, `color`, `lut`, `keep_levels`, `method`, `tiles`, `workers`; and for a
        data set `compress`, `keep_uids` and `display_only`.

    Returns
    -------
    A new image of the same kind, whose metadata describes the new values.

    Examples
    --------
    >>> equalize(np.array([[100, 101], [101, 3000]], np.uint16), bits=12).tolist()
    [[0, 2730], [2730, 4095]]
    """
    options |= {"bits": bits, "out_bits": out_bits, "scope": scope, "axis": axis}
    options |= {"mask": mask, "window": window}
    is_dataset = kind_of(image) == "dicom"
    settings = Settings.from_options(
        options, DATASET_OPTIONS if is_dataset else IMAGE_OPTIONS, "equalize"
    )
    if kind_of(image) == "array" and 0 in (shape := getattr(image, "shape", ())):
        one = np.zeros([length or 1 for length in shape], np.asarray(image).dtype)
        empty: Any = equalize(one, channel_axis=channel_axis, **options | {"mask": None})
        return empty[tuple(map(slice, shape))]
    with thread_pool(settings.workers):
        in_memory, equalizations = prepare(image, settings, channel_axis)
        output_images = [
            equalized_image(scan, equalization, "dicom" if is_dataset else "")
            for (scan, _), equalization in zip(in_memory.volumes, equalizations, strict=True)
        ]
        result = in_memory.rebuild(output_images)
    for warning in dict.fromkeys(
        text for output_image in output_images for text in output_image.warnings
    ):
        warnings.warn(warning, stacklevel=2)
    return result


def clahe(
    image: Image,
    *,
    tiles: int | tuple[int, ...] = 8,
    clip_limit: float = 2.0,
    bits: int | None = None,
    out_bits: int | None = None,
    scope: str = "slice",
    mask: Any = None,
    **options: Any,
) -> Image:
    """Equalize each neighbourhood, with limited contrast. The rest is as for `equalize`.

    Parameters
    ----------
    tiles : int or tuple of int
        How many tiles lie along each axis. With one number and ``scope="volume"``, the number
        across the slices follows the voxel spacing, where the image has one.
    clip_limit : float
        The steepest slope, relative to a linear stretch of the occupied range. 1 is that stretch.
    scope : {"slice", "volume"}
        Flat tiles in each slice, or 3D tiles.

    Examples
    --------
    >>> clahe(np.array([[10, 11], [12, 13]], np.uint8), clip_limit=1).tolist()
    [[0, 85], [170, 255]]
    """
    return equalize(
        image,
        method="clahe",
        tiles=tiles,
        clip_limit=clip_limit,
        bits=bits,
        out_bits=out_bits,
        scope=scope,
        mask=mask,
        **options,
    )


def otsu_threshold(image: Any) -> float:
    """The modality value that best splits an image in two. The brighter class lies above it.

    Examples
    --------
    >>> otsu_threshold(np.array([1, 2, 2, 90, 91], np.uint8))
    2.0
    """
    from medhisteq.core.masks.body import otsu

    with thread_pool():
        return otsu(count_values(select(stack_of(image), Settings(), References())).counted)


def body_mask(image: Any) -> Array:
    """What ``mask="auto"`` counts, as a boolean array in the shape of the image's own.

    Examples
    --------
    >>> ct = np.full((64, 64), -1000, np.int16)
    >>> ct[12:52, 12:52], ct[20:40, 20:30] = 40, -850  # a trunk, and a lung
    >>> int(body_mask(ct).sum())
    1600
    """
    settings = Settings(mask="auto")
    in_memory = wrap_image(image, settings)
    found = np.zeros(in_memory.shape, bool)
    # Cutting the pixels' own numbers shows where each plane's pixels came from.
    places = in_memory.cut(
        np.arange(found.size, dtype=np.min_scalar_type(found.size)).reshape(in_memory.shape)
    )
    with thread_pool():
        for (_, stack), place in zip(in_memory.volumes, places, strict=True):
            mask = select(stack, settings, References()).mask
            assert mask is not None
            found.reshape(-1)[place[mask(range(stack.layout.planes))]] = True
    return found


def prepare(
    image: Any, settings: Settings, channel_axis: int | None = None, keep_order: bool = False
) -> tuple[InMemoryImage, list[Equalization]]:
    """One equalization for each volume of an image in memory."""
    in_memory, mask = wrap_image(image, settings, channel_axis, keep_order), settings.mask
    stacks, is_array = [stack for _, stack in in_memory.volumes], kind_of(image) == "array"
    if is_array and mask is not None and not settings.keyword("mask") and not _is_array(mask):
        mask = _own_array(mask)  # an array has no position to match it by
    if not _is_array(mask):
        references = load_references(settings)
    else:
        counted = counted_pixels(None, mask, in_memory.shape)
        assert counted is not None
        references = load_references(replace(settings, mask=None))
        if kind_of(image) == "dicom":
            references = replace(
                references, digest=references.digest + np.packbits(counted).tobytes().hex()
            )
        stacks = [
            stack.masked(array_mask(own))
            for stack, own in zip(stacks, in_memory.cut(counted), strict=True)
        ]
    if is_array and settings.axis is not None:  # it has been cut along that axis already
        settings = replace(settings, axis=None)
    return in_memory, [Equalization(stack, settings, references) for stack in stacks]


def _is_array(mask: Any) -> bool:
    return mask is not None and not isinstance(mask, str) and kind_of(mask) == "array"


def _own_array(mask: Any) -> Array:
    """An image's values as its own library shows them; a file's as `read` does."""
    stack = stack_of(mask)
    values = stack.as_values().load()
    if kind_of(mask) == "nibabel":
        return values.T.reshape(mask.shape)
    return values.reshape([n for n in values.shape[:2] if n > 1] + [*values.shape[2:]])

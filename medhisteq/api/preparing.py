"""Read an image in memory, with its mask in whatever form that comes, into pipelines."""

from dataclasses import replace
from typing import Any

import numpy as np

from medhisteq.core.array_type import Array
from medhisteq.core.errors import MedHistEqWarning, SettingsError
from medhisteq.core.pipeline import Pipeline
from medhisteq.core.settings import Settings
from medhisteq.core.threads import thread_pool
from medhisteq.core.volume.arrays import counted_pixels
from medhisteq.core.volume.stack import array_mask
from medhisteq.formats.in_memory import kind_of, wrap_image
from medhisteq.formats.in_memory_image import InMemoryImage
from medhisteq.formats.volume import Volume
from medhisteq.inputs.references import load_references, stack_of

POLARITY_UNKNOWN = MedHistEqWarning(
    "polarity-unknown",
    "an array or a tensor states no polarity, so --polarity displayed mirrors nothing, and "
    "MONOCHROME1 pixels stay a negative; pass the data set or what medhisteq.read returns, or in "
    "MONAI load with medhisteq's Reader",
)


def prepare(
    image: Any, settings: Settings, channel_axis: int | None = None, keep_order: bool = False
) -> tuple[InMemoryImage, list[Pipeline]]:
    """One pipeline for each volume of an image in memory."""
    mask: Any = settings.mask
    kind = kind_of(image)
    is_array = kind == "array"
    if is_array and settings.axis is not None and settings.scope == "volume":
        if settings.mask_is_found and not settings.resizes:
            # The axis is the mask's alone: tiles keep the array's own order.
            mask = find_body_mask(image, settings, channel_axis)
            settings = replace(settings, mask=mask, axis=None)
        elif len(settings.tiles or ()) == 3:
            raise SettingsError("with axis, and crop or size, give tiles as one number")
    target = settings.target
    if channel_axis is not None and _has_channels_too(target, image, channel_axis):
        [(_, colour)] = wrap_image(target, Settings(), channel_axis).volumes
        settings = replace(settings, target=Volume._of(colour))
    in_memory = wrap_image(image, settings, channel_axis, keep_order)
    stacks = [stack for _, stack in in_memory.volumes]
    if is_array and mask is not None and not settings.keyword("mask") and not _is_array(mask):
        mask = _own_array(mask)  # an array has no position to match it by
    if not _is_array(mask):
        references = load_references(settings)
    else:
        counted = counted_pixels(None, mask, in_memory.shape)
        assert counted is not None
        references = load_references(replace(settings, mask=None))
        if kind == "pydicom":  # its UIDs must depend on the mask
            references = replace(
                references, digest=references.digest + np.packbits(counted).tobytes().hex()
            )
        stacks = [
            stack.masked(array_mask(own))
            for stack, own in zip(stacks, in_memory.cut(counted), strict=True)
        ]
    if is_array and settings.axis is not None:  # it has been cut along that axis already
        settings = replace(settings, axis=None)
    if settings.resample and kind != "volume":
        raise SettingsError("resample is for files, and for the Volume that read returns")
    pipelines = [Pipeline(stack, settings, references) for stack in stacks]
    pipelines[0].warnings += in_memory.warnings
    if is_array and settings.polarity == "displayed":
        pipelines[0].warnings.append(POLARITY_UNKNOWN)
    return in_memory, pipelines


def _is_array(mask: Any) -> bool:
    return mask is not None and not isinstance(mask, str) and kind_of(mask) == "array"


def _has_channels_too(target: Any, image: Any, axis: int) -> bool:
    """Whether the target is an array whose channels lie as the image's do."""
    if not (isinstance(target, np.ndarray) and isinstance(axis, int) and abs(axis) < target.ndim):
        return False
    return target.ndim == np.ndim(image) and target.shape[axis] == np.shape(image)[axis]


def _own_array(mask: Any) -> Array:
    """An image's values as its own library shows them; a file's as `read` does."""
    stack = stack_of(mask)
    values = stack.as_values().load()
    if kind_of(mask) == "nibabel":
        return values.T.reshape(mask.shape)
    return values.reshape([n for n in values.shape[:2] if n > 1] + [*values.shape[2:]])


def find_body_mask(image: Any, settings: Settings, channel_axis: int | None = None) -> Array:
    in_memory = wrap_image(image, settings, channel_axis)
    if kind_of(image) == "array":  # it has been cut along that axis already
        settings = replace(settings, axis=None)
    found = np.zeros(in_memory.shape, bool)
    # Each pixel is numbered, and the numbers are cut into planes as the image is.
    places = in_memory.cut(
        np.arange(found.size, dtype=np.min_scalar_type(found.size)).reshape(in_memory.shape)
    )
    with thread_pool():
        for (_, stack), place in zip(in_memory.volumes, places, strict=True):
            mask = Pipeline(stack, settings).grey.mask
            assert mask is not None
            found.reshape(-1)[place[mask(range(stack.layout.planes))]] = True
    for repeat, original in in_memory.repeats.items():
        found[repeat] = found[original]
    return found

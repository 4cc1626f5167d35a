"""Bring a mask or a label map onto the voxels of its image.

Both go by patient position if they and the image have one, and else voxel for voxel.
"""

import hashlib
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import product

import numpy as np

from medhisteq.core.array_type import Array
from medhisteq.core.errors import InputError, MedHistEqWarning
from medhisteq.core.threads import in_order
from medhisteq.core.volume.arrays import selected
from medhisteq.core.volume.geometry import Geometry
from medhisteq.core.volume.grid import Grid
from medhisteq.core.volume.layout import Layout
from medhisteq.core.volume.stack import Mask, Stack, packed_mask

_NO_POSITION = MedHistEqWarning(
    "mask-without-position",
    "the mask's affine states no real position, so it was matched voxel for voxel; check it with "
    "preview, or save it with the scan's affine",
)


class MaskVolume:
    """A mask file's non-zero voxels, one bit each, and where they lie."""

    def __init__(self, stack: Stack) -> None:
        self.layout = layout = stack.layout
        self.bits = np.empty((layout.planes, layout.shape[2], -(-layout.shape[3] // 8)), np.uint8)
        for block in stack.blocks():
            values = block.values()
            inside = selected(values[..., :3]).any(-1) if layout.channels else selected(values)
            self.bits[block.start : block.span.stop] = np.packbits(inside, axis=-1)

    def digest(self) -> str:
        geometry, digest = self.layout.geometry, hashlib.sha256(self.bits.data)
        if geometry:
            digest.update(
                np.vstack([geometry.origins, geometry.along_row, geometry.along_column]).tobytes()
            )
        return digest.hexdigest()

    def placed_on(self, scan: Layout, warnings: list[MedHistEqWarning]) -> Mask:
        """The mask on the voxels of `scan`. Any guess is added to `warnings`."""
        own, image, times = Grid.of(self.layout), Grid.of(scan), self.layout.shape[0]
        if times not in (1, scan.shape[0]):
            raise InputError(f"the mask has {times} time points and the scan {scan.shape[0]}")
        if _goes_by_position(own, image, warnings):
            if own.shape == image.shape and (shift := _shift(own, image)):
                text = (
                    f"the mask has the scan's shape, but its header puts it up to {shift:.3g} mm "
                    "away, and it was placed there; if it was drawn on this scan's voxels, save "
                    "it with the scan's affine, and check it with preview"
                )
                warnings.append(MedHistEqWarning("mask-shifted", text))
            volumes = map(_PackedVolume, np.split(self.bits, times))
            packed = [np.packbits(plane, axis=-1) for plane in _nearest(volumes, own, image)]
        elif own.shape == image.shape:
            packed = list(self.bits)
            has_affine = self.layout.columns_first  # unlike a picture, which needs none
            if has_affine and image.located and not own.located:
                warnings.append(_NO_POSITION)
        else:
            raise InputError(
                "the mask and the scan do not both have a patient position, so their shapes must "
                f"agree, but they are {own.shape} and {image.shape}"
            )
        if not any(plane.any() for plane in packed):
            cause = "does not overlap the scan" if self.bits.any() else "is empty"
            raise InputError(f"the mask {cause}; check that it was drawn on this scan")
        return packed_mask(packed, scan.shape[3])


@dataclass(frozen=True)
class _PackedVolume:
    """Indexed like the boolean volume that `np.packbits` packed into these bits."""

    bits: Array

    def __getitem__(self, indices: tuple[Array, Array, Array]) -> Array:
        plane, row, column = indices
        inside: Array = self.bits[plane, row, column >> 3] >> (7 - column % 8) & 1 > 0
        return inside


def labels_must_move(labels: Grid, image: Grid, warnings: list[MedHistEqWarning]) -> bool:
    """Whether a label map is stored on other voxels than its image. Raises if it cannot move."""
    if labels.matches(image):
        return False
    if not _goes_by_position(labels, image, warnings):
        if image.shape[1:] != labels.shape[1:]:
            raise InputError(f"its slices are {image.shape[1:]}, not {labels.shape[1:]}")
        return False
    nearest = labels.nearest_to(image)
    if not any(nearest(index).inside.any() for index in range(image.shape[0])):
        raise InputError("the two do not overlap in the patient")
    shift, same_lengths = _shift(labels, image), sorted(labels.shape) == sorted(image.shape)
    if shift and same_lengths:  # Either its header is stale, or it was drawn on another scan.
        raise InputError(
            f"the two have one shape, but their headers lie up to {shift:.3g} mm apart; if they "
            "have the same voxels, save the label map with the image's affine, or else resample it"
        )
    if not same_lengths:
        text = "its voxels are not its image's, so it is resampled onto those by nearest neighbour"
        warnings.append(MedHistEqWarning("labels-resampled", text))
    return True


def labels_on(stack: Stack, image: Grid) -> Stack:
    """The label map on the voxels of its image."""

    def read() -> Iterator[Array]:
        return (plane[None] for plane in _nearest(stack.load(), Grid.of(stack.layout), image))

    return Stack(image.layout(stack.layout), read)


def _nearest(volumes: Iterable[Array | _PackedVolume], own: Grid, image: Grid) -> Iterator[Array]:
    """The image's planes for each time point. A voxel takes the nearest value, or 0 outside."""
    nearest = own.nearest_to(image)

    def sample(place: tuple[Array | _PackedVolume, int]) -> Array:
        volume, index = place
        indices, inside = nearest(index)
        plane: Array = volume[indices]
        plane[~inside] = 0
        return plane

    return in_order(sample, product(volumes, range(image.shape[0])))


def _goes_by_position(mask: Grid, image: Grid, warnings: list[MedHistEqWarning]) -> bool:
    """A mask of the image's shape was most likely drawn on its voxels, so a shift is doubted."""
    own, other = mask.geometry, image.geometry
    if not (own and own.located and other and other.located):
        return False
    if flaw := own.flaw or other.flaw:
        raise InputError(f"the mask cannot be placed: {flaw}")
    if mask.shape != image.shape or not _shift(mask, image):
        return True
    for one, another in product((own, own.alternative), (other, other.alternative)):
        if one and another:
            offsets = Grid(mask.shape, one).corners - Grid(mask.shape, another).corners
            if np.abs(offsets).max() < image.tolerance:
                text = (
                    "the mask and the scan agree by a qform, but not by the sform, so they "
                    "were matched voxel for voxel; check the mask with preview"
                )
                warnings.append(MedHistEqWarning("mask-matched-by-qform", text))
                return False
    if _is_placeholder(own):
        warnings.append(_NO_POSITION)
        return False
    return True


def _shift(mask: Grid, image: Grid) -> float:
    """How many millimetres their corners lie apart, or 0 if they cover the same box."""
    distance = mask.distance_to(image)
    return distance if distance >= image.tolerance else 0


def _is_placeholder(geometry: Geometry) -> bool:
    """Whether the affine has no rotation and no origin, as when a script had none to write."""
    axes = np.array([geometry.along_row, geometry.along_column])
    return not geometry.origins[0].any() and not axes[~np.eye(2, 3, dtype=bool)].any()

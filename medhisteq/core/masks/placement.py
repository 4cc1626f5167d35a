"""Fit a user's mask to the volume that it selects from."""

import hashlib
from collections.abc import Callable
from itertools import product

import numpy as np

from medhisteq.core.array_type import Array
from medhisteq.core.errors import InputError
from medhisteq.core.threads import in_order
from medhisteq.core.volume.arrays import selected
from medhisteq.core.volume.geometry import Geometry
from medhisteq.core.volume.layout import Layout
from medhisteq.core.volume.stack import Mask, Stack, packed_mask

_NO_POSITION = (
    "the mask's affine states no real position, so it was matched voxel for voxel; check it with "
    "preview, or save it with the scan's affine"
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

    def placed_on(self, scan: Layout, warnings: list[str]) -> Mask:
        """The mask on `scan`'s grid: by patient position if both have one, else pixel by pixel.

        A guess is added to `warnings`.
        """
        own, other = self.layout.geometry, scan.geometry
        times, slices = self.layout.shape[:2]
        if times not in (1, scan.shape[0]):
            raise InputError(f"the mask has {times} time points and the scan {scan.shape[0]}")
        if own and other and goes_by_position(self.layout, scan, warnings):
            for flaw in filter(None, (own.flaw, other.flaw)):
                raise InputError(f"the mask cannot be placed: {flaw}")
            packed = [
                plane
                for bits in self.bits.reshape(times, slices, *self.bits.shape[1:])
                for plane in self._resampled(bits, own, other, scan.shape[2:])
            ]
        elif self.layout.shape[1:] == scan.shape[1:]:
            packed = list(self.bits)
            has_affine = self.layout.columns_first  # unlike a picture, which needs none
            if has_affine and other and other.located and not (own and own.located):
                warnings.append(_NO_POSITION)
        else:
            raise InputError(
                "the mask and the scan do not both have a patient position, so their shapes must "
                f"agree, but they are {self.layout.shape[1:]} and {scan.shape[1:]}"
            )
        if not any(plane.any() for plane in packed):
            cause = "does not overlap the scan" if self.bits.any() else "is empty"
            raise InputError(f"the mask {cause}; check that it was drawn on this scan")
        return packed_mask(packed, scan.shape[3])

    def _resampled(
        self, bits: Array, own: Geometry, other: Geometry, shape: tuple[int, int]
    ) -> list[Array]:
        """Give each of the scan's voxels the value of the nearest mask voxel."""
        nearest = nearest_voxels(own, self.layout.shape[2:], other, shape)

        def sample(origin: Array) -> Array:
            plane, row, column, inside = nearest(origin)
            byte = bits[plane, row, column >> 3]
            return np.packbits(inside & (byte >> 7 - column % 8 & 1 > 0), axis=-1)

        return list(in_order(sample, other.origins))


def goes_by_position(mask: Layout, scan: Layout, warnings: list[str]) -> bool:
    """A mask of the scan's shape was most likely drawn on its voxels, whatever it claims."""
    own, other = mask.geometry, scan.geometry
    if not (own and own.located and other and other.located):
        return False
    if mask.shape[1:] != scan.shape[1:] or own.flaw or other.flaw:
        return True
    near = min(other.spacing) / 2
    corners, others = (corners_of(one, scan.shape[2:]) for one in (own, other))
    # To the nearest corner, since the same box may be stored in another order.
    apart = np.linalg.norm(corners[:, None] - others, axis=-1).min(1).max()
    if apart < near:
        return True
    for one, another in product((own, own.alternative), (other, other.alternative)):
        if one and another:
            offsets = corners_of(one, scan.shape[2:]) - corners_of(another, scan.shape[2:])
            if np.abs(offsets).max() < near:
                warnings.append(
                    "the mask and the scan agree by a qform, but not by the sform, so they "
                    "were matched voxel for voxel; check the mask with preview"
                )
                return False
    if _is_placeholder(own):
        warnings.append(_NO_POSITION)
        return False
    warnings.append(
        f"the mask has the scan's shape, but its header puts it up to {apart:.3g} mm away, "
        "and it was placed there; if it was drawn on this scan's voxels, save it with the "
        "scan's affine, and check it with preview"
    )
    return True


def nearest_voxels(
    own: Geometry, own_shape: tuple[int, int], other: Geometry, shape: tuple[int, int]
) -> Callable[[Array], tuple[Array, Array, Array, Array]]:
    """For a slice of `other`, by its origin: each pixel's slice, row and column in `own`.

    The fourth array tells which pixels lie inside `own` at all.
    """
    to_mask = np.linalg.inv(np.transpose([own.along_row, own.along_column, own.normal]))
    origins = own.origins @ to_mask.T
    order = np.argsort(origins[:, 2])
    heights = origins[order, 2]
    gaps = np.diff(heights) if len(heights) > 1 else np.array([own.thickness])
    borders = np.r_[heights[0] - gaps[0] / 2, heights + np.r_[gaps, gaps[-1]][: len(heights)] / 2]
    rows, columns = np.ogrid[: shape[0], : shape[1]]
    steps = zip(to_mask @ other.along_column, to_mask @ other.along_row, strict=True)
    offsets = [rows * down + columns * across for down, across in steps]

    def nearest(origin: Array) -> tuple[Array, Array, Array, Array]:
        x, y, z = (a + b for a, b in zip(offsets, to_mask @ origin, strict=True))
        rank = borders.searchsorted(z) - 1
        plane = order.take(rank, mode="clip")
        column = np.floor(x - origins[plane, 0] + 0.5).astype(np.int64)
        row = np.floor(y - origins[plane, 1] + 0.5).astype(np.int64)
        inside = (rank >= 0) & (rank < len(order)) & (row >= 0) & (column >= 0)
        inside &= (row < own_shape[0]) & (column < own_shape[1])
        return plane, row * inside, column * inside, inside

    return nearest


def corners_of(geometry: Geometry, shape: tuple[int, int]) -> Array:
    down, across = (shape[0] - 1) * geometry.along_column, (shape[1] - 1) * geometry.along_row
    ends = geometry.origins[[0, -1]]
    return np.vstack([ends, ends + down, ends + across, ends + down + across])


def _is_placeholder(geometry: Geometry) -> bool:
    """Whether the affine is what a script writes for want of one: no turn, and no origin."""
    axes = np.array([geometry.along_row, geometry.along_column])
    return not geometry.origins[0].any() and not axes[~np.eye(2, 3, dtype=bool)].any()

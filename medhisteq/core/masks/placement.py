"""Fit a user's mask to the volume that it selects from."""

import hashlib

import numpy as np

from medhisteq.core.array_type import Array
from medhisteq.core.errors import InputError
from medhisteq.core.threads import in_order
from medhisteq.core.volume.arrays import selected
from medhisteq.core.volume.geometry import Geometry
from medhisteq.core.volume.layout import Layout
from medhisteq.core.volume.stack import Mask, Stack, packed_mask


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

    def placed_on(self, scan: Layout) -> Mask:
        """The mask on `scan`'s grid: by patient position if both have one, else pixel by pixel."""
        own, other = self.layout.geometry, scan.geometry
        times, slices = self.layout.shape[:2]
        if times not in (1, scan.shape[0]):
            raise InputError(f"the mask has {times} time points and the scan {scan.shape[0]}")
        if own and other and own.located and other.located:
            for flaw in filter(None, (own.flaw, other.flaw)):
                raise InputError(f"the mask cannot be placed: {flaw}")
            packed = [
                plane
                for bits in self.bits.reshape(times, slices, *self.bits.shape[1:])
                for plane in self._resampled(bits, own, other, scan.shape[2:])
            ]
        elif self.layout.shape[1:] == scan.shape[1:]:
            packed = list(self.bits)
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
        to_mask = np.linalg.inv(np.transpose([own.along_row, own.along_column, own.normal]))
        origins = own.origins @ to_mask.T
        order = np.argsort(origins[:, 2])
        heights = origins[order, 2]
        gaps = np.diff(heights) if len(heights) > 1 else np.array([own.thickness])
        borders = np.r_[
            heights[0] - gaps[0] / 2, heights + np.r_[gaps, gaps[-1]][: len(heights)] / 2
        ]
        rows, columns = np.ogrid[: shape[0], : shape[1]]
        steps = zip(to_mask @ other.along_column, to_mask @ other.along_row, strict=True)
        offsets = [rows * down + columns * across for down, across in steps]

        def sample(origin: Array) -> Array:
            x, y, z = (a + b for a, b in zip(offsets, to_mask @ origin, strict=True))
            rank = borders.searchsorted(z) - 1
            plane = order.take(rank, mode="clip")
            column = np.floor(x - origins[plane, 0] + 0.5).astype(np.int64)
            row = np.floor(y - origins[plane, 1] + 0.5).astype(np.int64)
            inside = (rank >= 0) & (rank < len(order)) & (row >= 0) & (column >= 0)
            inside &= (row < self.layout.shape[2]) & (column < self.layout.shape[3])
            byte = bits[plane, row * inside, column * inside >> 3]
            return np.packbits(inside & (byte >> 7 - column % 8 & 1 > 0), axis=-1)

        return list(in_order(sample, other.origins))

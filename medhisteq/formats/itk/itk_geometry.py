"""Geometry as ITK and its formats state it: an origin, and one step along each axis."""

from dataclasses import replace

import numpy as np

from medhisteq.core.array_type import Array
from medhisteq.core.volume.geometry import Geometry


def from_steps(
    steps: Array, origin: Array, slices: int, located: bool, time: tuple[float, float]
) -> Geometry | None:
    """`steps` has a row for each axis in space, in millimetres. None if they span no plane.

    `time` is the step and the origin of the fourth axis, in seconds.
    """
    affine = np.eye(4)
    affine[: steps.shape[1], : len(steps)], affine[: len(origin), 3] = steps.T, origin
    if not np.isfinite(affine).all() or not np.cross(affine[:3, 0], affine[:3, 1]).any():
        return None
    geometry = Geometry.from_affine(affine, slices, located, time[0])
    return replace(geometry, oriented=True, time_origin=time[1])


def to_steps(geometry: Geometry, axes: int) -> tuple[Array, Array]:
    """The steps, one in each row, and the origin. A fourth axis is time."""
    affine = geometry.affine()
    steps = np.diag([1, 1, 1, geometry.time_step or 1.0])
    steps[:3, :3] = affine[:3, :3].T
    return steps[:axes, :axes], np.append(affine[:3, 3], geometry.time_origin)[:axes]

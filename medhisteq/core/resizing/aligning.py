"""Bring a label map onto its image's voxels, for formats that hold no patient position."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from medhisteq.core.array_type import Array
from medhisteq.core.errors import InputError
from medhisteq.core.masks.placement import corners_of, goes_by_position, nearest_voxels
from medhisteq.core.threads import in_order
from medhisteq.core.volume.layout import Layout
from medhisteq.core.volume.stack import Stack


def must_move(labels: Layout, image: Layout, warnings: list[str]) -> bool:
    """Whether the two are stored on different grids. Raises if the map cannot be moved."""
    if same_grid(labels, image):
        return False
    if not goes_by_position(labels, image, warnings):
        if image.shape[2:] != labels.shape[2:]:
            raise InputError(f"its slices are {image.shape[2:]}, not {labels.shape[2:]}")
        return False
    assert labels.geometry
    assert image.geometry
    for flaw in filter(None, (labels.geometry.flaw, image.geometry.flaw)):
        raise InputError(flaw)
    nearest = nearest_voxels(labels.geometry, labels.shape[2:], image.geometry, image.shape[2:])
    if not any(nearest(origin)[3].any() for origin in image.geometry.origins):
        raise InputError("the two do not overlap in the patient")
    only_turned = sorted(labels.shape[1:]) == sorted(image.shape[1:])
    if not (only_turned and _corners_meet(labels, image).any(1).all()):
        warnings.append(
            "its voxels are not its image's, so it is resampled onto those by nearest neighbour"
        )
    return True


def same_grid(one: Layout, other: Layout) -> bool:
    """Whether they have the same voxels in the same order, as far as their headers tell."""
    if one.shape[1:] != other.shape[1:]:
        return False
    located = all(layout.geometry and layout.geometry.located for layout in (one, other))
    return not located or bool(_corners_meet(one, other).diagonal().all())


def moved_labels(stack: Stack, image: Layout) -> Stack:
    """Each of the image's voxels takes the nearest label, or 0 outside the map."""
    own, other = stack.layout, image.geometry
    assert own.geometry
    assert other
    nearest = nearest_voxels(own.geometry, own.shape[2:], other, image.shape[2:])

    def read() -> Iterator[Array]:
        volumes = stack.load()

        def sample(place: tuple[Array, Array]) -> Array:
            volume, origin = place
            plane, row, column, inside = nearest(origin)
            labels: Array = volume[plane, row, column]
            labels[~inside] = 0
            return labels[None]

        return in_order(sample, ((v, origin) for v in volumes for origin in other.origins))

    return Stack(replace(own, shape=(own.shape[0], *image.shape[1:]), geometry=other), read)


def _corners_meet(one: Layout, other: Layout) -> Array:
    """For each corner of one and each of the other, whether they lie in the same voxel."""
    assert one.geometry
    assert other.geometry
    own, others = (
        corners_of(one.geometry, one.shape[2:]),
        corners_of(other.geometry, other.shape[2:]),
    )
    apart: Array = np.linalg.norm(own[:, None] - others, axis=-1)
    return apart < min(other.geometry.spacing) / 2

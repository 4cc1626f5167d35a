"""Former names for what is now in `masks/placement.py`, until their callers have moved."""

from typing import Any

from medhisteq.core.masks.placement import labels_must_move, labels_on
from medhisteq.core.volume.grid import Grid
from medhisteq.core.volume.layout import Layout
from medhisteq.core.volume.stack import Stack


def must_move(labels: Layout, image: Layout, warnings: list[Any]) -> bool:
    return labels_must_move(Grid.of(labels), Grid.of(image), warnings)


def same_grid(one: Layout, other: Layout) -> bool:
    return Grid.of(one).matches(Grid.of(other))


def moved_labels(stack: Stack, image: Layout) -> Stack:
    return labels_on(stack, Grid.of(image))

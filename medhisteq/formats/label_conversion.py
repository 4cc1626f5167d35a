"""Replaced by `label_values` and `write_label_map` in `labels.py`, with the geometry between."""

from pathlib import Path

from medhisteq.core.errors import MedHistEqWarning
from medhisteq.core.resizing.aligning import moved_labels
from medhisteq.core.resizing.grid import OutputGrid
from medhisteq.core.resizing.sampling import labels_outside, resized_labels
from medhisteq.core.volume.layout import Layout
from medhisteq.formats.base import OpenedScan, Scan
from medhisteq.formats.labels import label_values, write_label_map


def convert(
    scan: Scan,
    opened: OpenedScan,
    format: str,
    path: Path,
    one_file: bool,
    grid: OutputGrid | None = None,
    onto: Layout | None = None,
) -> list[MedHistEqWarning]:
    """It is moved `onto` an image's voxels, then brought to `grid`. Returns the warnings."""
    stack = label_values(scan, opened, format)
    stack = moved_labels(stack, onto) if onto else stack
    warnings = []
    if cut := labels_outside(stack, grid.crop) if grid else 0:
        text = (
            f"--crop auto cuts away {cut:,} of its labelled pixels, which lie outside the "
            "body's box; drop --crop to keep them"
        )
        warnings.append(MedHistEqWarning("crop-cuts-labels", text))
    stack = resized_labels(stack, grid) if grid else stack
    return warnings + write_label_map(scan, opened, stack, format, path, one_file)

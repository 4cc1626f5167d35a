"""Find the images that a source's label maps were drawn on. No file is read."""

from collections.abc import Sequence

from medhisteq.inputs.discovery import SourceVolume
from medhisteq.inputs.label_names import (
    LabelPatterns,
    convention,
    may_be_label_map,
    pattern_verdict,
)
from medhisteq.inputs.pairing import images_of, is_named_as_mask


def images_by_label_map(
    label_maps: Sequence[SourceVolume], volumes: Sequence[SourceVolume], options: LabelPatterns
) -> dict[tuple[str, ...], tuple[SourceVolume, ...]]:
    """For the sources of each label map, the images among `volumes` that match it best."""
    images = [
        volume
        for volume in volumes
        if not may_be_label_map(volume, options)
        or not (pattern_verdict(volume, options) or convention(volume) or is_named_as_mask(volume))
    ]
    matches = zip(label_maps, images_of(label_maps, images), strict=True)
    return {volume.sources: tuple(own) for volume, own in matches if own}

"""Find the images that a source's label maps were drawn on. No file is read."""

from collections import defaultdict
from collections.abc import Sequence

from medhisteq.inputs.discovery import SourceVolume
from medhisteq.inputs.label_names import LabelPatterns, named_as_masks
from medhisteq.inputs.pairing import images_of


def images_by_label_map(
    label_maps: Sequence[SourceVolume], volumes: Sequence[SourceVolume], options: LabelPatterns
) -> dict[tuple[str, ...], tuple[SourceVolume, ...]]:
    """For the sources of each label map, its images. A pair that --mask has made stays one."""
    are_masks = named_as_masks(volumes, options)
    images = [volume for volume, is_mask in zip(volumes, are_masks, strict=True) if not is_mask]
    masked = defaultdict(list)
    for image in images:
        for mask in image.masks or ():
            masked[mask.files].append(image)
    return {
        volume.sources: tuple(own)
        for volume, by_name in zip(label_maps, images_of(label_maps, images), strict=True)
        if (own := masked.get(volume.scan.files) or by_name)
    }

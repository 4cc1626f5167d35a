"""Find the images that a source's label maps were drawn on. No file is read."""

from collections.abc import Sequence

from medhisteq.core.options.settings import Settings
from medhisteq.formats.registry import DICOM
from medhisteq.inputs.discovery import SourceVolume
from medhisteq.inputs.label_names import convention, pattern_verdict
from medhisteq.inputs.pairing import images_of, is_named_as_mask


def images_by_label_map(
    volumes: Sequence[SourceVolume], settings: Settings
) -> dict[tuple[str, ...], tuple[SourceVolume, ...]]:
    """For the sources of each volume that may be a label map, the images that match it best."""
    label_maps, images = [], []
    for volume in volumes:
        told = pattern_verdict(volume, settings)
        may_be = volume.scan.format != DICOM if told is None else told
        if may_be:
            label_maps.append(volume)
        if not (told or (may_be and (convention(volume) or is_named_as_mask(volume)))):
            images.append(volume)
    if not label_maps:
        return {}
    matches = zip(label_maps, images_of(label_maps, images), strict=True)
    return {volume.sources: tuple(own) for volume, own in matches if own}

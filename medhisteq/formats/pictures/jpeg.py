"""8-bit JPEG. The resolution, EXIF and colour profile are carried."""

from pathlib import Path
from typing import Any

import numpy as np
from PIL import ExifTags, Image, JpegImagePlugin

from medhisteq.core.errors import InputError, MedHistEqWarning
from medhisteq.core.volume.layout import check_size
from medhisteq.formats.base import OpenedScan, OutputImage
from medhisteq.formats.pictures.picture import (
    ORIENTATION,
    exif_with,
    only_plane,
    opened,
    single_plane,
    value_attributes,
)

__all__ = ["read", "value_attributes", "write"]

_LONGEST_SIDE = 65500  # libjpeg's limit
_ALPHA_DROPPED = MedHistEqWarning(
    "alpha-dropped", "JPEG has no transparency, so its alpha is dropped"
)


def read(path: Path, bits: int | None) -> OpenedScan:
    # Not Image.open, whose size limit is lower than ours.
    with path.open("rb") as file, JpegImagePlugin.JpegImageFile(file) as image:
        check_size(image.height, image.width, 1)
        pixels = np.asarray(image if image.mode == "L" else image.convert("RGB"))
        carried = {
            key: image.info[key] for key in ("dpi", "exif", "icc_profile") if key in image.info
        }
        stated = image.info.get("jfif_unit") or ExifTags.Base.XResolution in image.getexif()
        if not stated:  # Pillow then makes up 72 dpi
            carried.pop("dpi", None)
        orientation = image.getexif().get(ORIENTATION)
    across, down = carried.get("dpi", (0, 0))
    return opened(single_plane(pixels, bits, (across / 25.4, down / 25.4)), carried, orientation)


def write(output_image: OutputImage, path: Path, header: dict[str, Any] | None) -> None:
    """`header` holds Pillow's options, which may include the quality."""
    layout = output_image.stack.layout
    if layout.dtype != np.uint8:
        raise InputError("JPEG holds only 8 bits; use --out-bits 8, in fit too, or write PNG")
    if max(layout.shape[2:]) > _LONGEST_SIDE:
        raise InputError(f"JPEG holds at most {_LONGEST_SIDE:,} rows and columns; write PNG")
    pixels = only_plane(output_image.stack, "JPEG")
    if layout.channels in (2, 4):
        if pixels[..., -1].min() < 255:
            output_image.warnings.append(_ALPHA_DROPPED)
        pixels = pixels[..., 0] if layout.channels == 2 else pixels[..., :3]
    options = {"quality": 100, "subsampling": 0, "comment": output_image.note} | (header or {})
    if output_image.orientation != 1:
        options["exif"] = exif_with(output_image.orientation)
    Image.fromarray(pixels).save(path, "JPEG", **options)

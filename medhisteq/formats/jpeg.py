"""8-bit JPEG. The resolution, EXIF and colour profile are carried."""

from pathlib import Path
from typing import Any

import numpy as np
from PIL import ExifTags, Image, JpegImagePlugin

from medhisteq.core.errors import InputError
from medhisteq.formats.base import OpenedScan, OutputImage, check_size
from medhisteq.formats.picture import only_plane, single_plane, value_attributes

__all__ = ["read", "value_attributes", "write"]


def read(path: Path, bits: int | None) -> OpenedScan:
    # Not Image.open, whose size limit is lower than ours.
    with JpegImagePlugin.JpegImageFile(path) as image:
        check_size(image.height, image.width, 1)
        pixels = np.asarray(image if image.mode == "L" else image.convert("RGB"))
        carried = {
            key: image.info[key] for key in ("dpi", "exif", "icc_profile") if key in image.info
        }
        stated = image.info.get("jfif_unit") or ExifTags.Base.XResolution in image.getexif()
        if not stated:  # Pillow then makes up 72 dpi
            carried.pop("dpi", None)
        turned = image.getexif().get(ExifTags.Base.Orientation, 1) != 1
    across, down = carried.get("dpi", (0, 0))
    warnings = ("its EXIF orientation is not applied: pixels stay in stored order",) * turned
    return OpenedScan(single_plane(pixels, bits, (across / 25.4, down / 25.4)), carried, warnings)


def write(output_image: OutputImage, path: Path, header: dict[str, Any] | None) -> None:
    if output_image.stack.layout.dtype != np.uint8:
        raise InputError("JPEG holds only 8 bits; add --out-bits 8, or write PNG")
    output_image.warnings.append("JPEG is lossy; --format png keeps the equalized values exactly")
    image = Image.fromarray(only_plane(output_image.stack, "JPEG"))
    image.save(
        path, "JPEG", quality=100, subsampling=0, comment=output_image.note, **(header or {})
    )

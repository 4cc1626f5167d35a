"""The attributes that say how new pixels are stored."""

from typing import Any, cast

import numpy as np

from medhisteq.formats.base import OutputImage
from medhisteq.formats.dicom import classes
from medhisteq.formats.dicom.header import Header
from medhisteq.formats.dicom.instance import Instance, sop_class
from medhisteq.formats.dicom.parsing import DicomFile
from medhisteq.formats.dicom.pixels import codecs
from medhisteq.formats.dicom.pixels.frames import read_words
from medhisteq.formats.dicom.scan import DicomScan
from medhisteq.formats.dicom.tables import PALETTE_GROUPS

_OVERLAY_GROUPS = range(0x6000, 0x6020, 2)
_OVERLAY_BITS, _OVERLAY_POSITION, _OVERLAY_DATA = 0x0100, 0x0102, 0x3000


def describe_storage(
    file: DicomFile, instance: Instance, output_image: OutputImage, compress: str | None
) -> np.dtype[Any]:
    """Returns the type that the pixels must be written in."""
    header, own_class = file.header, sop_class(file)
    format, layout = instance.format, output_image.stack.layout
    depth, dtype = layout.depth, layout.dtype
    source_depth = cast(DicomScan, output_image.scan).pixel_format.depth  # slices may have less
    bits = depth.bits if depth else 8 * dtype.itemsize
    if format.depth is None and dtype == format.dtype:  # wider than 16 bits, and staying so
        bits = format.stored
    elif depth and depth != source_depth and output_image.restored is None:
        dtype = np.dtype(f"{dtype.kind}{classes.bits_allocated(own_class, depth) // 8}")
    _free_overlays(header, instance)
    header.update(
        {
            "BitsAllocated": 8 * dtype.itemsize,
            "BitsStored": bits,
            "HighBit": bits - 1,
            "PixelRepresentation": int(dtype.kind == "i"),
        }
    )
    header.drop(
        "ExtendedOffsetTable", "ExtendedOffsetTableLengths", "EncapsulatedPixelDataValueTotalLength"
    )
    if layout.channels:
        own_class = _allow_rgb(header, own_class)
        transformed = compress == "j2k" and classes.needs_colour_transform(own_class)
        header.put("PhotometricInterpretation", "YBR_RCT" if transformed else "RGB")
        header.put("SamplesPerPixel", 3)
        header.put("PlanarConfiguration", 0)
        header.elements = {t: e for t, e in header.elements.items() if t not in PALETTE_GROUPS}
    _keep_lossy_mark(header, instance)
    return dtype.newbyteorder("<")


def _allow_rgb(header: Header, own_class: str) -> str:
    """Change the class if it cannot hold RGB. Returns the class."""
    new_class = classes.class_for_rgb(own_class, header.number("NumberOfFrames") > 1)
    if new_class != own_class:
        header.update({"SOPClassUID": new_class, "ConversionType": "WSD"})
        if header.number("NumberOfFrames") <= 1:
            header.drop("NumberOfFrames", "FrameIncrementPointer")
        elif not header.text("BurnedInAnnotation"):
            header.put("BurnedInAnnotation", "YES")  # required, and NO would be a promise
        if "PatientOrientation" not in header:
            header.put("PatientOrientation", "")
    return new_class


def _keep_lossy_mark(header: Header, instance: Instance) -> None:
    """Once the transfer syntax is gone, only these attributes tell."""
    method, stated = codecs.LOSSY_METHODS.get(instance.syntax), header.text("LossyImageCompression")
    lossless = stated == "00" and instance.syntax not in codecs.ALWAYS_LOSSY
    if instance.compressed and method and stated != "01" and not lossless and _is_lossy(instance):
        packed = sum(length for frame in instance.frames for _, length in frame.extents)
        ratio = instance.format.frame_bytes * len(instance.frames) / packed
        header.update({"LossyImageCompression": "01", "LossyImageCompressionMethod": method})
        header.put("LossyImageCompressionRatio", f"{ratio:.2f}")


def _is_lossy(instance: Instance) -> bool:
    """The syntaxes that allow loss also allow none, and the codestream tells which."""
    if instance.syntax in codecs.ALWAYS_LOSSY:
        return True
    with instance.origin.open() as file:
        for frame in instance.frames:
            file.seek(frame.extents[0].offset)
            if not codecs.is_reversible(file.read(min(frame.extents[0].length, 1 << 16))):
                return True
    return False


def _free_overlays(header: Header, instance: Instance) -> None:
    """Move overlays out of the pixels' unused bits, which are about to be cleared."""
    for group in _OVERLAY_GROUPS:
        base = group << 16
        element: Any = header.elements.get(base | _OVERLAY_POSITION)
        if element is None or base | _OVERLAY_DATA in header.elements:
            continue
        bit = max(element.value or b"\0")  # one small number, in either byte order
        format = instance.format
        # A bit of the pixels' own is no overlay: the group has lost its Overlay Data.
        in_use = format.high_bit - format.stored < bit <= format.high_bit
        if not format.grey or bit >= format.allocated or in_use:
            continue
        with instance.origin.open() as file:
            planes = [read_words(file, instance, f).samples >> bit & 1 > 0 for f in instance.frames]
        header.put_at(base | _OVERLAY_DATA, np.packbits(planes, bitorder="little").tobytes(), "OW")
        header.put_at(base | _OVERLAY_BITS, 1, "US")
        header.put_at(base | _OVERLAY_POSITION, 0, "US")

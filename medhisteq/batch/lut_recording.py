"""Make a volume's record for --save-lut, and mark a reversible output with it."""

from dataclasses import replace
from typing import TYPE_CHECKING, cast

from medhisteq.core.curves.fitted import Quantity
from medhisteq.core.equalization import Equalization
from medhisteq.core.methods.global_method import GlobalMethod
from medhisteq.core.methods.restoring import Original, checksum, record_original
from medhisteq.core.volume import reslicing
from medhisteq.core.volume.layout import Depth, Layout
from medhisteq.formats.base import OutputImage, Scan
from medhisteq.formats.lut_record import LutRecord, mark_of
from medhisteq.formats.lut_saving import check_recordable
from medhisteq.formats.provenance import marked
from medhisteq.formats.registry import DICOM, FORMATS, ITK_FORMATS, same_family

if TYPE_CHECKING:
    from medhisteq.formats.dicom.scan import DicomScan


def recorded_image(
    scan: Scan, equalization: Equalization, format: str, output: str
) -> tuple[OutputImage, LutRecord | None]:
    """The output image for a file, marked if it is reversible, and the record for --save-lut."""
    settings, method = equalization.settings, equalization.method
    output_image = OutputImage.equalized(scan, equalization, format == DICOM)
    as_stored = reslicing.stack_axis(equalization.source.layout, settings.axis) == reslicing.SLICES
    # Marked also without --save-lut, as a resumed run may add it without rewriting outputs.
    to_mark = settings.keep_levels and as_stored and not settings.display_only
    if not (to_mark or settings.save_lut):
        return output_image, None
    assert isinstance(method, GlobalMethod)
    original = _lost_in_writing(scan, format, output_image.stack.layout) or record_original(method)
    if settings.resample:
        original = "it was made with --resample; keep the source"
    if settings.resizes:
        original = "it was made with --crop or --size; keep the source"
    attributes = {} if isinstance(original, str) else scan.value_attributes()
    if to_mark and isinstance(original, str):
        output_image.warnings.append(
            f"restore cannot bring it back, as it is not reversible: {original}"
        )
    elif to_mark:
        mark = mark_of(original, attributes)
        note = (
            output_image.note if format == DICOM else marked(output_image.note, [mark])
        )  # DICOM: by file
        output_image = replace(output_image, note=note, mark=mark)
    if not settings.save_lut:
        return output_image, None
    if settings.scope == "volume":
        curves = [method.curve]
    else:
        curves = [method.curve_for(plane) for plane in method.stack.each_plane()]
    record = LutRecord(
        Quantity.of(method.stack.layout, method.histograms.present),
        method.output.layout.depth or Depth(16),
        curves,
        output,
        format,
        checksum(equalization.result),
        original,
        attributes,
    )
    if format == DICOM and isinstance(original, Original):
        from medhisteq.formats.dicom.regrouping import frame_places

        record = replace(record, frames=frame_places(cast("DicomScan", scan)))
    check_recordable(record)
    return output_image, record


def _lost_in_writing(scan: Scan, format: str, layout: Layout) -> str:
    """Why the output will not read back as it was computed, if so."""
    if not same_family(scan.format, format) or format == "jpeg":
        return f"it was written as {format}; restore needs the source's own, lossless format"
    has_vectors = format in ITK_FORMATS or FORMATS[format].module == "nifti"
    if has_vectors and layout.shape[0] > 1 and scan.open().header.reads_as_colour(layout.dtype):
        return "its vectors read as colour at this depth; drop --out-bits"
    return ""

"""From a volume and the settings to what a format writes."""

from dataclasses import replace
from typing import TYPE_CHECKING, cast

from medhisteq.core import turning
from medhisteq.core.display import display_tables
from medhisteq.core.equalization import Equalization
from medhisteq.core.fitted import Scale
from medhisteq.core.global_method import GlobalMethod
from medhisteq.core.layout import Depth, Layout
from medhisteq.core.reversal import Original, checksum, record_original
from medhisteq.formats.base import Product, Scan
from medhisteq.formats.lut_entry import Entry, mark_of
from medhisteq.formats.lut_saving import check_recordable
from medhisteq.formats.provenance import marked
from medhisteq.formats.registry import DICOM, FORMATS, same_family

if TYPE_CHECKING:
    from medhisteq.formats.dicom.scan import DicomScan


def equalized_product(scan: Scan | None, equalization: Equalization, format: str = "") -> Product:
    settings, method = equalization.settings, equalization.method
    # UIDs depend on the mapping, and only they need a counting pass in every scope.
    digest = method.digest() if format == DICOM else ""
    tables = (
        display_tables(method)
        if settings.display_only and isinstance(method, GlobalMethod)
        else None
    )
    return Product(scan, equalization.result, settings.description(), digest, tables)


def recorded_product(
    scan: Scan, equalization: Equalization, format: str, output: str
) -> tuple[Product, Entry | None]:
    """The product for a file, marked if it is reversible, and the record for --save-lut."""
    settings, method = equalization.settings, equalization.method
    product = equalized_product(scan, equalization, format)
    as_stored = turning.stack_axis(equalization.source.layout, settings.axis) == turning.SLICES
    # Marked also without --save-lut, as a resumed run may add it without rewriting outputs.
    to_mark = settings.keep_levels and as_stored and not settings.display_only
    if not (to_mark or settings.save_lut):
        return product, None
    assert isinstance(method, GlobalMethod)
    original = _lost_in_writing(scan, format, product.stack.layout) or record_original(method)
    attributes = {} if isinstance(original, str) else scan.value_attributes()
    if to_mark and isinstance(original, str):
        product.warnings.append(
            f"restore cannot bring it back, as it is not reversible: {original}"
        )
    elif to_mark:
        mark = mark_of(original, attributes)
        note = product.note if format == DICOM else marked(product.note, [mark])  # DICOM: by file
        product = replace(product, note=note, mark=mark)
    if not settings.save_lut:
        return product, None
    if settings.scope == "volume":
        curves = [method.curve]
    else:
        curves = [method.curve_for(plane) for plane in method.stack.each_plane()]
    entry = Entry(
        Scale.of(method.stack.layout, method.tally.present),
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

        entry = replace(entry, frames=frame_places(cast("DicomScan", scan)))
    check_recordable(entry)
    return product, entry


def _lost_in_writing(scan: Scan, format: str, layout: Layout) -> str:
    """Why the output will not read back as it was computed, if so."""
    if not same_family(scan.format, format) or format == "jpeg":
        return f"it was written as {format}; restore needs the source's own, lossless format"
    if FORMATS[format].module == "itk" and layout.shape[0] in (3, 4):
        from medhisteq.formats.itk_image import is_colour

        if is_colour(scan.open().header.image, layout.dtype):
            return "its vectors read as colour at this depth; drop --out-bits"
    return ""

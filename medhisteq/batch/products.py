"""From a volume and the settings to what a format writes."""

from medhisteq.core.display import display_tables
from medhisteq.core.equalization import Equalization
from medhisteq.core.errors import InputError
from medhisteq.core.fitted import Scale
from medhisteq.core.global_method import GlobalMethod
from medhisteq.core.layout import Depth
from medhisteq.core.reversal import checksum, record_original, restored
from medhisteq.core.stack import Stack
from medhisteq.core.version import VERSION
from medhisteq.formats.base import Product, Scan
from medhisteq.formats.lut_entry import Entry
from medhisteq.formats.lut_file import LutFile, entry_for
from medhisteq.formats.registry import DICOM, FORMATS, same_family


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


def lut_entry(scan: Scan, equalization: Equalization, format: str, output: str) -> Entry:
    method = equalization.method
    assert isinstance(method, GlobalMethod)
    if method.settings.scope == "volume":
        curves = [method.curve]
    else:
        curves = [method.curve_for(plane) for plane in method.stack.each_plane()]
    original = record_original(method)
    if not same_family(scan.format, format) or format == "jpeg":
        original = f"it was written as {format}; restore needs the source's own, lossless format"
    return Entry(
        Scale.of(method.stack.layout, method.tally.present),
        method.output.layout.depth or Depth(16),
        curves,
        output,
        format,
        checksum(equalization.result),
        original,
        {} if isinstance(original, str) else scan.value_attributes(),
    )


def restored_product(scan: Scan, stack: Stack, luts: LutFile, name: str) -> Product:
    entry = entry_for(luts, checksum(stack), name)
    if isinstance(entry.original, str):
        raise InputError(f"the LUT is not reversible: {entry.original}")
    if entry.format not in FORMATS or not same_family(entry.format, scan.format):
        raise InputError(f"it was equalized as {entry.format}; restore that file")
    note = f"Original values restored by medhisteq {VERSION}"
    stack = restored(stack, entry.original)
    return Product(scan, stack, note, entry.original.checksum, restored=entry.attributes)

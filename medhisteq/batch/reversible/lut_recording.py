"""Make a volume's record for --save-lut, and mark a reversible output with it."""

import os
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

from medhisteq.batch.planning.format_rules import as_series
from medhisteq.core.counting.counting_pass import Histograms
from medhisteq.core.curves.curve import Curve
from medhisteq.core.curves.fitted import Quantity
from medhisteq.core.errors import MedHistEqWarning
from medhisteq.core.methods.curve_method import Curves
from medhisteq.core.methods.restoring import Original, checksum, record_original
from medhisteq.core.pipeline import Pipeline
from medhisteq.core.spool import Spool, SpooledList
from medhisteq.core.threads import in_order
from medhisteq.core.volume import reslicing
from medhisteq.core.volume.layout import Depth, Layout
from medhisteq.core.volume.stack import Block
from medhisteq.formats.base import OutputImage, Scan
from medhisteq.formats.luts.lut_record import LutRecord, mark_of
from medhisteq.formats.luts.lut_saving import PIECE, EncodedRecord, write_body
from medhisteq.formats.provenance import marked
from medhisteq.formats.registry import FORMATS, same_family


class StagedRecord(NamedTuple):
    """A record that its worker left in a file, as it can be larger than the volume."""

    output: str
    path: Path

    def move_to(self, spool: Spool) -> EncodedRecord:
        with self.path.open("rb") as file:
            record = EncodedRecord.of(self.output, iter(partial(file.read, PIECE), b""), spool)
        self.path.unlink()
        return record


def recorded_image(
    output_image: OutputImage, pipeline: Pipeline, format: str, output: str, scratch: Path | None
) -> tuple[OutputImage, StagedRecord | None]:
    """The image, marked if it is reversible, and its record for --save-lut."""
    settings, scan, target = pipeline.settings, output_image.scan, FORMATS[format]
    as_stored = reslicing.stack_axis(pipeline.source.layout, settings.axis) == reslicing.SLICES
    # It is marked even without --save-lut, which a resumed run may add without rewriting outputs.
    to_mark = settings.keep_levels and as_stored and not settings.display_only
    if not (to_mark or settings.save_lut):
        return output_image, None
    curves = pipeline.curves
    assert scan and curves
    original = _lost_in_writing(scan, format, pipeline.equalized.layout) or record_original(curves)
    if settings.resample:
        original = "it was made with --resample; keep the source"
    if pipeline.moves_pixels:
        original = "it was made with --crop, --size or --upright; keep the source"
    if clash := next((n for n in ("background", "dtype", "rescale") if n in settings.given()), ""):
        original = f"it was made with --{clash}; keep the source"
    if pipeline.drops_colour:
        original = "it was made with --color grey; keep the source"
    attributes = {} if isinstance(original, str) else scan.value_attributes()
    if to_mark and isinstance(original, str):
        text = f"restore cannot bring it back, as it is not reversible: {original}"
        output_image.warnings.append(MedHistEqWarning("not-reversible", text))
    elif to_mark:
        mark = mark_of(original, attributes)
        # The writer of a series marks each of its files.
        note = output_image.note if target.is_series else marked(output_image.note, [mark])
        output_image = replace(output_image, note=note, mark=mark)
    if not settings.save_lut:
        return output_image, None
    selection = curves.selection
    if settings.scope == "volume":
        saved, histograms = SpooledList([curves.of_volume]), selection.histograms
    else:
        saved = SpooledList(in_order(partial(_slice_curve, curves), selection.stack.each_plane()))
        histograms = Histograms.sum(in_order(selection.count, selection.stack.each_plane()))
    record = LutRecord(
        Quantity.of(selection.stack.layout, histograms.present),
        pipeline.output.layout.depth or Depth(16),
        saved,
        output,
        format,
        checksum(pipeline.equalized),
        original,
        attributes,
    )
    if target.is_series and isinstance(original, Original) and (series := as_series(scan)):
        from medhisteq.formats.dicom.volumes.regrouping import frame_places

        record = replace(record, frames=frame_places(series))
    assert scratch
    staged = StagedRecord(output, scratch / f"record-{os.urandom(8).hex()}")
    write_body(record, staged.path)
    return output_image, staged


def _slice_curve(curves: Curves, plane: Block) -> Curve:
    """A lone slice keeps every step, so that --lut gets the curve that earlier runs saved."""
    curve = curves.of_plane(plane)
    if curves.selection.stack.layout.planes == 1 or len(curve.values) < 3:
        return curve
    curve = curve.compacted()
    return _in_nine_digits(curve) if plane.pixels.dtype == np.float32 else curve


def _in_nine_digits(curve: Curve) -> Curve:
    """Move each inner step down to a short decimal, if that passes no float32."""
    values = curve.values[1:-1]
    with np.errstate(all="ignore"):
        scale = 10.0 ** (8 - np.floor(np.log10(np.abs(values))))
        short, single = np.floor(values * scale) / scale, values.astype(np.float32)
        below = np.maximum(np.nextafter(single, np.float32(-np.inf)), curve.values[:-2])
    harmless = (single == values) & (below < short) & (short <= values)
    inner = np.where(harmless & (values != np.rint(values)), short, values)
    return replace(curve, values=np.r_[curve.values[0], inner, curve.values[-1]])


def _lost_in_writing(scan: Scan, format: str, layout: Layout) -> str:
    """Why the output will not read back as it was computed, if so."""
    if not same_family(scan.format, format) or not FORMATS[format].lossless:
        return f"it was written as {format}; restore needs the source's own, lossless format"
    has_vectors = FORMATS[format].holds_vectors
    if has_vectors and layout.shape[0] > 1 and scan.open().header.reads_as_colour(layout.dtype):
        return "its vectors read as colour at this depth; drop --out-bits"
    return ""

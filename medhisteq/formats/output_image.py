"""Hand a pipeline's result to a format."""

from medhisteq.core.pipeline import Pipeline
from medhisteq.formats.base import OutputImage, Scan


def output_image(pipeline: Pipeline, scan: Scan | None, needs_uids: bool) -> OutputImage:
    """UIDs derive from a digest of the counts, which may take a pass of its own."""
    stack, digest = pipeline.result, pipeline.digest() if needs_uids else ""
    note, luts = pipeline.settings.description(), pipeline.display_luts()
    return OutputImage(scan, stack, note, digest, luts, warnings=pipeline.warnings)

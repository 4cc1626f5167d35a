"""The linear stretch that `strength` blends with. It spans what the equalized image spans."""

from dataclasses import replace

from medhisteq.core.curves.output_range import OutputRange
from medhisteq.core.curves.references import References
from medhisteq.core.options.windows import Percentiles, ValueRange
from medhisteq.core.pipeline import Pipeline
from medhisteq.core.settings import Settings
from medhisteq.core.volume.layout import Depth, Layout


def stretch_pipeline(equalizing: Pipeline) -> Pipeline:
    """The same values, mask, scope and polarity, without equalizing."""
    settings, references, stack = equalizing.settings, equalizing.references, equalizing.stored
    window, displayed = settings.window, bool(settings.preset)
    if fitted := references.fitted:
        # The cohort's range, so that here too one value is one grey in every scan.
        values, displayed = fitted.curve.values, fitted.displayed
        window = ValueRange(float(values[0]), float(values[-1])) if len(values) > 1 else None
    counts = not window or any(isinstance(one, Percentiles) for one in equalizing.windows)
    needs_mask = counts or settings.flatten or settings.background == "black"
    if needs_mask and settings.mask is not None:
        stack = replace(stack, mask=equalizing.grey.mask)
    linear = Settings(
        method="linear",
        window=window,
        scope=settings.scope,
        axis=settings.axis if settings.scope == "slice" else None,
        flatten=settings.flatten,
        background=settings.background,
        modality=settings.modality,
        polarity="displayed" if displayed else settings.polarity,
    )
    return Pipeline(stack, linear, depth=Depth(16))


def stretch_ends(references: References, layout: Layout) -> tuple[float, float]:
    """0 and 1, unless a reference scan or a fitted LUT leaves part of that range unused."""
    if references.fitted and len(references.fitted.curve.values) > 1:
        depth, curve = references.fitted.depth, references.fitted.curve
        low, high = curve.low if curve.exact else curve.outputs[0], curve.outputs[-1]
    elif references.target:
        depth = Depth(16)
        output = OutputRange.of(replace(layout, inverted=False), depth)
        low, high = references.target.as_output_values(output).values[[0, -1]]
    else:
        return 0, 1
    span = depth.high - depth.low
    return float(low - depth.low) / span, float(high - depth.low) / span

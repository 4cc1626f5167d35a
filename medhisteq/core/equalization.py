"""One volume's way through the core: select, count, build the LUT, map."""

from dataclasses import replace

import numpy as np

from medhisteq.core.array_type import Array
from medhisteq.core.counting.counting_pass import count_values
from medhisteq.core.counting.units import lacks_intercept, with_modality
from medhisteq.core.curves import polarity_warnings
from medhisteq.core.curves.display_lut import DisplayLut
from medhisteq.core.curves.output_range import OutputRange
from medhisteq.core.curves.references import References
from medhisteq.core.errors import InputError
from medhisteq.core.methods import colour
from medhisteq.core.methods.base import Method
from medhisteq.core.methods.display_luts import display_tables, mirrored_tables
from medhisteq.core.methods.flatten import flattened
from medhisteq.core.methods.global_method import GlobalMethod
from medhisteq.core.methods.header_window import with_header_window
from medhisteq.core.methods.presets import PresetMethod, preset_output
from medhisteq.core.methods.window_channels import as_channels
from medhisteq.core.options.declaration import flag
from medhisteq.core.options.windows import OneWindow, Percentiles
from medhisteq.core.settings import Settings
from medhisteq.core.volume import reslicing
from medhisteq.core.volume.layout import HOUNSFIELD, Depth
from medhisteq.core.volume.polarity import as_displayed, mirror_sum
from medhisteq.core.volume.stack import Stack

_NEED_GREY = ("preset", "lut", "save_lut", "keep_levels", "display_only")
_NEED_STORED_SLICES = ("save_lut", "display_only")


class Equalization:
    """The equalized form of `source`. Its pixels are computed each time that they are read."""

    def __init__(
        self, source: Stack, settings: Settings, references: References, depth: Depth | None = None
    ) -> None:
        """`depth` is the output's where neither the settings nor a fitted LUT give one."""
        if references.fitted and references.fitted.displayed:
            settings = replace(settings, polarity="displayed")
        self._stored = source
        if settings.polarity == "displayed":
            source = as_displayed(source)
        self.source, self.settings = source, settings
        axis = settings.axis if settings.scope == "slice" else None  # else it is the mask's alone
        self._axis = reslicing.stack_axis(source.layout, axis)
        self._refuse_unfit_options()
        self.warnings: list[str] = []  # complete only once the result has been read
        grey = select(source, settings, references, self.warnings)
        self.mask = grey.mask  # on the source's own slices
        self.output = self._output_range(grey, references, depth)
        self._methods = [self._method(grey, one, references) for one in settings.windows or [None]]
        self.method = self._methods[0]
        self.warnings += polarity_warnings.header_warnings(source.layout, settings)
        if polarity_warnings.background_takes_range(source.layout, settings):
            self.warnings += polarity_warnings.background_warnings(
                source.layout, self.method.histograms.counted
            )
        if references.fitted:
            from medhisteq.core.curves.fitted import Quantity
            from medhisteq.core.curves.scale_warnings import lut_warnings

            references.fitted.check(Quantity.of(grey.layout, self.method.histograms.present))
            self.warnings += lut_warnings(references.fitted, self.method.histograms.present)

    @property
    def result(self) -> Stack:
        results = self.results
        if self.source.layout.channels:
            return colour.recoloured(self.source, results[0], self.settings.color)
        return results[0] if len(results) == 1 else as_channels(results)

    @property
    def results(self) -> list[Stack]:
        """The grey result of each window."""
        return [self._result_of(method) for method in self._methods]

    def display_luts(self) -> list[DisplayLut] | None:
        """Each plane's VOI LUT, if the pixels are to stay as they are."""
        if self.settings.display_only and isinstance(self.method, GlobalMethod):
            tables = display_tables(self.method)
            if self.source.layout.mirrored_from:
                return mirrored_tables(tables, mirror_sum(self._stored))
            return tables
        return None

    def _output_range(
        self, grey: Stack, references: References, depth: Depth | None
    ) -> OutputRange:
        settings, fitted = self.settings, references.fitted
        layout = replace(
            grey.layout, modality=self.source.layout.modality
        )  # a header keeps its own
        if settings.preset:
            return preset_output(layout)
        if fitted:
            depth = fitted.depth
        elif settings.out_bits:
            depth = Depth(settings.out_bits)
        if settings.keep_levels and layout.padded:
            return OutputRange.of(layout, depth, count_values(grey).padding.values)
        linear = fitted.curve.exact if fitted else settings.method == "linear"
        return OutputRange.of(layout, depth, linear=linear)

    def _method(self, grey: Stack, window: OneWindow | None, references: References) -> Method:
        settings = self.settings
        if len(settings.windows) > 1:  # `grey` has the mask, which this window alone may refuse
            settings = replace(settings, window=window, mask=None, axis=None)
        if settings.header_window:
            grey, settings = with_header_window(grey, settings, self.warnings)
        if self._axis != reslicing.SLICES:
            grey = reslicing.resliced(grey, self._axis)
        if settings.flatten:
            grey = flattened(grey, settings)
        method = _method_for(settings)(grey, self.output, settings, references)
        method.warnings = self.warnings
        return method

    def _result_of(self, method: Method) -> Stack:
        layout = replace(self.output.layout, shape=method.stack.layout.shape)

        def buffer(span: range) -> Array:
            return np.empty((len(span), *layout.shape[2:]), method.buffer_type)

        def fill(planes: Array) -> None:
            if not layout.depth or layout.dtype.itemsize != method.buffer_type().itemsize:
                method.fill(planes, buffer)
                return
            outputs = planes.view(method.buffer_type)
            for _ in method.map(lambda span: outputs[span.start : span.stop]):
                pass

        result = Stack(layout, lambda: method.map(buffer), fill=fill)
        if self._axis != reslicing.SLICES:
            return reslicing.resliced_back(result, self._axis, self.output.layout)
        return result

    def _refuse_unfit_options(self) -> None:
        given = self.settings.given()
        if self.source.layout.channels:
            for name in set(_NEED_GREY).intersection(given):
                raise InputError(f"{flag(name)} needs a grey image, and this one is in colour")
            if len(self.settings.windows) > 1 or self.settings.header_window:
                raise InputError(
                    f"--window {self.settings.window} needs a grey image, and this one is in colour"
                )
        if self._axis != reslicing.SLICES:
            for name in set(_NEED_STORED_SLICES).intersection(given):
                raise InputError(f"{flag(name)} needs the slices as stored; drop --axis")
        if self._axis == reslicing.TIME and (
            self.settings.method == "clahe" or self.settings.flatten
        ):
            raise InputError("CLAHE and --flatten need a spatial --axis, not time")


def select(
    source: Stack, settings: Settings, references: References, warnings: list[str] | None = None
) -> Stack:
    """The grey stack to count, with its mask, once the window is known to suit it."""
    if settings.polarity == "displayed":
        source = as_displayed(source)
    grey = colour.brightness(source, settings.color) if source.layout.channels else source
    if any(isinstance(window, Percentiles) for window in settings.windows):
        grey = replace(grey, layout=replace(grey.layout, exact_counts=True))
    if settings.modality:
        grey = replace(grey, layout=with_modality(grey.layout, settings.modality))
    elif settings.ct_window:
        _check_preset(settings.ct_window, grey)
    if settings.keyword("mask"):
        from medhisteq.core.masks.body import find_body

        # Slices that are cut anew for equalizing keep the mask of the stored ones.
        axis = settings.axis if settings.scope == "volume" else None
        return grey.masked(find_body(grey, reslicing.stack_axis(grey.layout, axis)))
    if references.mask:
        guesses = [] if warnings is None else warnings
        return grey.masked(references.mask.placed_on(grey.layout, guesses))
    return grey


def _method_for(settings: Settings) -> type[Method]:
    if settings.radius:
        from medhisteq.core.methods.clahe_sliding import SlidingClaheMethod

        return SlidingClaheMethod
    if settings.preset:
        return PresetMethod
    if settings.method == "clahe":
        from medhisteq.core.methods.clahe import ClaheMethod

        return ClaheMethod
    return GlobalMethod


def _check_preset(name: str, grey: Stack) -> None:
    from medhisteq.core.curves.fitted import Quantity

    present = count_values(grey).present
    quantity = Quantity.of(grey.layout, present)
    if quantity.units != HOUNSFIELD:
        cause = f"this is {quantity}"
    elif lacks_intercept(grey.layout, present):
        cause = "its values hold no air or fat, and it has no rescale intercept"
    else:
        return
    raise InputError(
        f"the window '{name}' is for CT in Hounsfield units, but {cause}; give the window as "
        "LOW..HIGH or LEVEL,WIDTH, or add --modality CT if they are Hounsfield units"
    )

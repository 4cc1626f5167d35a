"""The one sequence of stages that every volume goes through, between reading and writing.

    geometry  ->  selection  ->  method      ->  output
    resample      polarity       global          background
                  brightness     CLAHE           colour, or a channel for each window
                  mask           multiscale      turn, crop, size
                  window         ...             floats
                  flatten

Each stage is a property, computed when it is first used from those before it. So a caller leaves
out stages by not asking for them: `fit` stops at `selections`, and a label map needs only `resize`.
Only this module reads the settings; each stage is handed its own parameters.
"""

from collections import deque
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

from medhisteq.core.array_type import Array
from medhisteq.core.auto_preset import recipe_for, with_recipe
from medhisteq.core.counting.counting_pass import count_values
from medhisteq.core.counting.units import with_modality
from medhisteq.core.curves.display_lut import DisplayLut
from medhisteq.core.curves.fitted import check_hounsfield
from medhisteq.core.curves.output_range import OutputRange
from medhisteq.core.curves.references import References
from medhisteq.core.diagnostics.constant import warning_if_constant
from medhisteq.core.diagnostics.contrast import mask_warnings
from medhisteq.core.diagnostics.polarity import mirroring_warnings, tag_warnings
from medhisteq.core.diagnostics.stripes import StripeCheck
from medhisteq.core.diagnostics.window import clipping_warnings
from medhisteq.core.diagnostics.window_pair import pair_warnings
from medhisteq.core.errors import InputError, MedHistEqWarning, NoBodyError, SettingsError
from medhisteq.core.lazy import cached_property
from medhisteq.core.masks.body import RadiographMask, find_body, whole_sections
from medhisteq.core.masks.placement import labels_must_move, labels_on
from medhisteq.core.methods.background import with_black_background
from medhisteq.core.methods.base import Method, OutputPlanes
from medhisteq.core.methods.curve_method import CurveMethod, Curves
from medhisteq.core.methods.display_luts import display_tables, mirrored_tables
from medhisteq.core.methods.fitted_method import FittedMethod
from medhisteq.core.methods.floats import as_float32
from medhisteq.core.methods.window_channels import as_channels
from medhisteq.core.options.traits import Trait
from medhisteq.core.options.windows import (
    AUTO_PERCENTILES,
    HeaderWindow,
    OneWindow,
    Percentiles,
    bounds_of,
)
from medhisteq.core.resizing.cropping import bounding_box
from medhisteq.core.resizing.resampling import resampled
from medhisteq.core.resizing.sampling import Resize, labels_outside, resized_image, resized_labels
from medhisteq.core.resizing.turning import Turn, acquired_axis, turned
from medhisteq.core.selection import colour, header_window
from medhisteq.core.selection.flatten import flattened
from medhisteq.core.selection.nonzero import nonzero_mask
from medhisteq.core.selection.rescale import with_rescale
from medhisteq.core.selection.selection import Selection
from medhisteq.core.settings import Settings
from medhisteq.core.volume import reslicing
from medhisteq.core.volume.grid import Grid
from medhisteq.core.volume.layout import Depth, Layout
from medhisteq.core.volume.polarity import as_displayed, mirror_sum
from medhisteq.core.volume.stack import MOST_REMEMBERED, Mask, Stack

_NO_REFERENCES = References()


class Pipeline:
    """One volume's way to its output. The output's pixels are computed each time they are read."""

    def __init__(
        self,
        stored: Stack,
        settings: Settings,
        references: References = _NO_REFERENCES,
        *,
        depth: Depth | None = None,
        keep_slices: bool = False,
        label_map: bool = False,
        as_pictures: bool = False,
        named_by_slice: bool = False,
    ) -> None:
        """`depth` is the output's, where the settings give none and it is not to be the source's.

        `keep_slices` is for an output format that holds any slices as they are, without resampling.
        `as_pictures` is for one that holds a slice in each file. If those are `named_by_slice`
        after the source's files, they must keep their order.
        """
        if references.fitted and references.fitted.displayed:
            settings = replace(settings, polarity="displayed")
        self.warnings: list[MedHistEqWarning] = []  # complete only once the result has been read
        if settings.rescale and not label_map:
            stored = with_rescale(stored, *settings.rescale, self.warnings)
        self.choice = ""  # what --preset auto took the scan for, and the options that it chose
        self._may_lack_body = settings.preset == "auto" and settings.mask is None
        if settings.preset == "auto" and not label_map:
            stated = with_modality(stored.layout, settings.modality) if settings.modality else None
            recipe = recipe_for(replace(stored, layout=stated or stored.layout))
            has_mask = bool(stored.mask or references.mask)
            settings, self.choice = with_recipe(settings, recipe, has_mask)
        self.stored, self.settings, self.references = stored, settings, references
        self._depth, self._keep_slices, self._label_map = depth, keep_slices, label_map
        self._as_pictures, self._named_by_slice = as_pictures, named_by_slice

    # Geometry

    @cached_property
    def on_grid(self) -> Stack:
        """The stored values, resampled if that is asked for and changes anything."""
        if not self.settings.resample or self._keep_slices:
            return self.stored
        stack = resampled(self.stored, self._label_map, self.warnings)
        return stack if stack is self.stored else stack.remembered(MOST_REMEMBERED)

    @property
    def resampled_layout(self) -> Layout | None:
        return None if self.on_grid is self.stored else self.on_grid.layout

    @cached_property
    def slice_axis(self) -> int:
        """The axis of the stack that the method's slices lie along."""
        axis = self.settings.axis if self.settings.scope == "slice" else None
        return reslicing.stack_axis(self.on_grid.layout, axis)

    # Selection

    @cached_property
    def source(self) -> Stack:
        """The image that is equalized, in the polarity that was asked for."""
        source, settings = self.on_grid, self.settings
        if self.drops_colour:
            source = colour.brightness(source, "luma")
        return source if settings.polarity == "stored" else as_displayed(source, self.stored)

    @cached_property
    def windows(self) -> tuple[OneWindow, ...]:
        """With "auto" replaced by what it means for this image."""
        auto = HeaderWindow() if self.source.layout.has_own_window else AUTO_PERCENTILES
        return tuple(auto if one == HeaderWindow(False) else one for one in self.settings.windows)

    @property
    def drops_colour(self) -> bool:
        return bool(self.stored.layout.channels) and self.settings.color == "grey"

    @property
    def is_colour(self) -> bool:
        """Equal channels count as grey."""
        return bool(self.source.layout.channels) and not colour.has_equal_channels(self.source)

    @cached_property
    def _brightness(self) -> Stack:
        grey, settings = self.source, self.settings
        if grey.layout.channels:
            grey = colour.brightness(grey, settings.color)
        if any(isinstance(window, Percentiles) for window in self.windows):
            grey = replace(grey, layout=replace(grey.layout, exact_counts=True))
        if settings.modality:
            grey = replace(grey, layout=with_modality(grey.layout, settings.modality))
        return grey

    @cached_property
    def body(self) -> Mask:
        """The automatic mask. Slices that are cut anew keep the mask of the stored ones."""
        grey, axis = self._brightness, self.settings.axis
        if axis is None or self.settings.scope != "volume":
            return find_body(grey, whole_sections(grey.layout))
        return find_body(grey, reslicing.stack_axis(grey.layout, axis))

    @cached_property
    def grey(self) -> Stack:
        """The grey values, with the mask of those that are counted."""
        self._refuse_unfit_options()
        grey, settings = self._brightness, self.settings
        if settings.ct_window and not settings.modality:
            check_hounsfield(settings.ct_window, grey.layout, count_values(grey).present)
        if settings.mask_is_found:
            try:
                return grey.masked(self.body)
            except NoBodyError:
                if self._may_lack_body:  # the user did not ask for a mask, so all pixels count
                    return grey
                raise
        if settings.keyword("mask"):
            return grey.masked(nonzero_mask(self.on_grid))
        if self.references.mask:
            return grey.masked(self.references.mask.placed_on(grey.layout, self.warnings))
        return grey

    @cached_property
    def selections(self) -> list[Selection]:
        """What the method is given: one for each window."""
        settings = self.settings
        selections = [self._selection(window) for window in self.windows or [None]]
        layout = self.source.layout
        if layout.presentation_shape or layout.mirrored_from:
            by_value = any(map(bounds_of, settings.windows)) or settings.lut is not None
            self.warnings += tag_warnings(layout)
            self.warnings += mirroring_warnings(layout, by_value, settings.mask is not None)
        return selections

    def _selection(self, window: OneWindow | None) -> Selection:
        stack, settings = self.grey, self.settings
        if isinstance(window, HeaderWindow):
            stack, window = self._in_header_window(stack)
        if self.slice_axis != reslicing.SLICES:
            stack = reslicing.resliced(stack, self.slice_axis)
        if settings.flatten:
            stack = flattened(stack, settings.flatten, settings.scope, bounds_of(window))
        selection = Selection(stack, window)
        if window:
            if window in settings.windows:  # and not taken from a header
                self.warnings += pair_warnings(selection)
            self.warnings += clipping_warnings(selection)
        elif settings.mask_is_found and stack.mask:
            self.warnings += mask_warnings(selection.histograms, stack.layout.inverted)
        return selection

    def _in_header_window(self, grey: Stack) -> tuple[Stack, OneWindow]:
        settings, linear = self.settings, self.settings.has(Trait.LINEAR)
        vois = header_window.stated_vois(grey.layout, self.warnings)
        if window := header_window.straight_window(vois, linear):
            return grey, window
        # The method will see shades, and no longer the modality values that these options need.
        clash = settings.needing(Trait.ONE_CURVE)
        option = clash[0] if clash else "--flatten" if settings.flatten else ""
        if option := option or ("--resample" if settings.resample and len(vois) > 1 else ""):
            kind = "differs between slices" if len(vois) > 1 else "is a VOI LUT or a sigmoid"
            raise InputError(
                f"{option} needs one straight window, and its own {kind}; "
                "give the window as LOW..HIGH"
            )
        return header_window.as_shades(grey, vois, linear)

    def _refuse_unfit_options(self) -> None:
        settings = self.settings
        if self.source.layout.channels:
            option = ""
            if clash := settings.needing(Trait.IN_PLACE | Trait.STORED_SLICES):
                option = clash[0]  # these record or keep the stored values
            elif len(self.windows) > 1 or HeaderWindow() in self.windows:
                option = f"--window {settings.window}"
            elif (settings.preset or settings.lut is not None) and self.is_colour:
                option = "--preset" if settings.preset else "--lut"
            if option:
                raise InputError(
                    f"{option} needs a grey image, and this one is in colour; add --color grey"
                )
        elif self.drops_colour and (clash := settings.needing(Trait.IN_PLACE)):
            raise InputError(f"{clash[0]} cannot keep the colour that --color grey drops; drop one")
        if self.slice_axis != reslicing.SLICES and (clash := settings.needing(Trait.STORED_SLICES)):
            raise InputError("{} needs {}; drop --axis".format(*clash))
        if self.slice_axis == reslicing.TIME and settings.is_spatial:
            option = "--flatten" if settings.flatten else f"--method {settings.method}"
            raise InputError(f"{option} needs a spatial --axis, not time")

    # Method

    @cached_property
    def method(self) -> Method:
        return loaded_method(self.settings, self.references)

    @cached_property
    def output(self) -> OutputRange:
        settings, grey = self.settings, self.grey
        if settings.modality:  # the output's header keeps its own
            grey = replace(grey, layout=replace(grey.layout, modality=self.source.layout.modality))
        # Resampling may have made floats of the stored integers.
        depth = self._depth or self.stored.layout.depth
        if settings.dtype:  # floats are made from as many levels as a method has
            depth = None if self.stored.layout.dtype.kind == "f" else Depth(16)
        return self.method.output_range(
            grey, Depth(settings.out_bits) if settings.out_bits else depth
        )

    @cached_property
    def mapped(self) -> list[Stack]:
        """The grey output values for each window."""
        return [self._painted(self._mapped(selection)) for selection in self.selections]

    def _mapped(self, selection: Selection) -> Stack:
        method, values = self.method, self.output
        self.warnings += method.warnings(selection)
        if selection.stack.mask:
            _ = selection.histograms  # a slice that the mask misses needs them, on any thread
        layout, resliced = values.layout, self.slice_axis != reslicing.SLICES
        if resliced:
            layout = replace(layout, shape=selection.stack.layout.shape)
        warnings, fitted = self.warnings, bool(self.references.fitted)
        # A local method goes slice by slice unless told otherwise, which the user may not expect.
        by_slice = method.scope == "slice" and layout.shape[1] > 1
        may_be_striped = by_slice and Trait.SPATIAL in method.traits and not selection.window
        stripes = StripeCheck(layout) if may_be_striped else None
        selection.on_slice = stripes.note_input if stripes else None

        def blocks(whole: Array | None = None) -> Iterator[Array]:
            mapped = method.map(selection, OutputPlanes(values, layout, whole))
            mapped = stripes.checked(mapped, warnings) if stripes else mapped
            return warning_if_constant(mapped, layout, selection, fitted, warnings)

        def fill(whole: Array) -> None:
            deque(blocks(whole), maxlen=0)

        stack = Stack(layout, blocks, fill=fill)
        return reslicing.resliced_back(stack, self.slice_axis, values.layout) if resliced else stack

    def _painted(self, output: Stack) -> Stack:
        if self.settings.background == "keep":
            return output
        mask = self.grey.mask
        if mask is None:
            raise SettingsError("--background black needs a mask; add --mask auto")
        return with_black_background(
            output, mask.with_metal if isinstance(mask, RadiographMask) else mask
        )

    @cached_property
    def curves(self) -> Curves | None:
        """The first window's curves, if the method has one for the volume or for each slice."""
        if not isinstance(self.method, CurveMethod):
            return None
        return Curves(self.method, self.selections[0], self.output)

    def digest(self) -> str:
        """A hash of all that the mapping is built from, beside the settings."""
        return self.selections[0].digest(self.settings.scope, self.references.digest)

    def display_luts(self) -> list[DisplayLut] | None:
        """Each plane's VOI LUT, if the pixels are to stay as they are."""
        if not (self.settings.display_only and self.curves):
            return None
        tables = display_tables(self.curves)
        if self.source.layout.mirrored_from:
            return mirrored_tables(tables, mirror_sum(self.stored))
        return tables

    # Output

    @cached_property
    def equalized(self) -> Stack:
        """The output at full size: grey, in the source's colours, or with a channel per window."""
        mapped = self.mapped
        if self.source.layout.channels:
            return self._painted(colour.recoloured(self.source, mapped[0], self.settings.color))
        return mapped[0] if len(mapped) == 1 else as_channels(mapped)

    @cached_property
    def turn(self) -> Turn:
        """Pictures are cut as they were equalized, and `--upright` may choose the cut itself."""
        settings, grid = self.settings, Grid.of(self.on_grid.layout)
        cut = reslicing.stack_axis(self.on_grid.layout, settings.axis) - reslicing.SLICES
        cut = max(cut, 0)  # time points are never turned into slices
        if not settings.upright:
            return Turn.across(cut if self._as_pictures and settings.scope == "slice" else 0)
        if not (grid.geometry and (grid.located or grid.geometry.oriented)):
            if grid.shape[0] > 1:
                text = "it states no orientation, so --upright leaves it as it is stored"
                self.warnings.append(MedHistEqWarning("orientation-unknown", text))
            return Turn.across(cut)
        if settings.axis is None and settings.scope == "volume" and not self._named_by_slice:
            cut = acquired_axis(grid)
        return Turn.upright(grid.geometry, cut, keep_order=self._named_by_slice)

    @property
    def moves_pixels(self) -> bool:
        """Whether the output is turned, cropped or resized."""
        return self.settings.resizes or (self._as_pictures and self.turn != Turn())

    @cached_property
    def resize(self) -> Resize:
        """Where the equalized pixels lie in the output."""
        settings, layout, turn, crop = self.settings, self.on_grid.layout, self.turn, None
        if settings.crop:
            try:
                crop = bounding_box(self.body, layout, turn)
            except NoBodyError:
                text = "--crop auto found no body, so the whole image is kept"
                self.warnings.append(MedHistEqWarning("crop-found-no-body", text))
        resize = Resize.of(turn.grid(Grid.of(layout)), crop, settings.size, settings.fit)
        return replace(resize, turn=turn)

    @cached_property
    def result(self) -> Stack:
        settings, result = self.settings, self.equalized
        if self.moves_pixels:
            uses_axis = settings.scope == "slice" or settings.mask_is_found
            if settings.axis is not None and not (uses_axis or settings.crop or settings.upright):
                raise SettingsError(
                    "--size resizes a file's slices as they are stored; drop --axis"
                )
            has_alpha = self.source.layout.channels in (2, 4)
            result = resized_image(turned(result, self.resize.turn), self.resize, has_alpha)
        return as_float32(result) if settings.dtype else result

    def placement_of(self, labels: Grid, warnings: list[MedHistEqWarning]) -> "LabelPlacement":
        """How a label map on these voxels comes to lie on this image's output."""
        own = Grid.of(self.on_grid.layout)
        if labels_must_move(labels, own, warnings):
            return LabelPlacement(
                own, replace(self.resize, moved_slices=own.shape[self.turn.axes[0]])
            )
        return LabelPlacement(None, self.resize if self.moves_pixels else None)


class LabelPlacement(NamedTuple):
    """The geometry that an image went through, for its label map to follow."""

    onto: Grid | None  # the image's voxels, if the label map lies on others
    resize: Resize | None

    def apply(self, labels: Stack, warnings: list[MedHistEqWarning]) -> Stack:
        labels = labels_on(labels, self.onto) if self.onto else labels
        if not self.resize:
            return labels
        labels = turned(labels, self.resize.turn)
        if cut := labels_outside(labels, self.resize.crop):
            text = (
                f"cropping cuts away {cut:,} of its labelled pixels; to keep them, drop --crop "
                "and --fit crop"
            )
            warnings.append(MedHistEqWarning("crop-cuts-labels", text))
        return resized_labels(labels, self.resize)


def loaded_method(settings: Settings, references: References) -> Method:
    """The chosen method, with what `--lut` or `--target` names."""
    if references.fitted:
        return FittedMethod(fitted=references.fitted)
    if references.target:
        loaded = {"target": references.target, "reference": references.target_bands}
        return replace(settings.chosen_method, **{k: v for k, v in loaded.items() if v})  # type: ignore[arg-type]
    return settings.chosen_method

"""Load what `mask`, `target` and `lut` name."""

import hashlib
import os
from collections.abc import Callable
from dataclasses import replace
from functools import lru_cache
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np

from medhisteq.core.counting.counting_pass import Histograms, count_values
from medhisteq.core.curves.references import Energies, References
from medhisteq.core.curves.targets import TargetHistogram
from medhisteq.core.errors import InputError, SettingsError
from medhisteq.core.paths import absolute, reachable
from medhisteq.core.pipeline import Pipeline
from medhisteq.core.settings import Settings
from medhisteq.core.volume.layout import Polarity
from medhisteq.core.volume.polarity import as_displayed, mirror_sum
from medhisteq.core.volume.stack import Stack
from medhisteq.formats.base import naming
from medhisteq.inputs.discovery import one_volume
from medhisteq.inputs.walk import Stamp

if TYPE_CHECKING:
    from medhisteq.core.masks.placement import MaskVolume
    from medhisteq.formats.luts.lut_file import LutFile
    from medhisteq.inputs.histogram import Histogram

_Bounds: TypeAlias = tuple[float, float] | None


def named_files(settings: Settings) -> dict[str, Path]:
    """The options that name an input file, and the file."""
    values = {name: getattr(settings, name) for name in ("mask", "target", "lut")}
    return {
        n: reachable(Path(v))
        for n, v in values.items()
        if isinstance(v, str) and not settings.keyword(n)
    }


def load_references(settings: Settings) -> References:
    mask = target = bands = fitted = None
    digest = hashlib.sha256()
    if settings.mask is not None and not settings.keyword("mask"):
        mask = load_mask(settings.mask)
        digest.update(mask.digest().encode())
    if not settings.keyword("target"):
        target = _reference(settings)
        digest.update(f"{target.histogram.digest()} {target.intercept}".encode())
        if bands := _bands_of_reference(settings):
            digest.update(np.hstack(bands).tobytes())
    if settings.lut is not None:
        from medhisteq.formats.luts.lut_file import digest_of, only_mapping

        file = load_luts(settings.lut)
        with naming(settings.lut if isinstance(settings.lut, str) else "lut"):
            fitted = only_mapping(file)
        if settings.method == "linear" and not fitted.linear:
            raise SettingsError("the LUT equalizes; give --method linear to fit instead")
        if settings.out_bits and (fitted.depth.signed or fitted.depth.bits != settings.out_bits):
            raise SettingsError(
                f"the LUT's output is {fitted.depth}; give --out-bits to fit instead"
            )
        digest.update(digest_of(file).encode())
    return References(mask, target, fitted, digest.hexdigest(), bands)


def with_mask(references: References, mask: "MaskVolume") -> References:
    """For a scan that has a mask of its own."""
    return replace(references, mask=mask, digest=references.digest + mask.digest())


def stack_of(source: Any, bits: int | None = None) -> Stack:
    """The one volume of a path, or of an image in memory."""
    if isinstance(source, str | os.PathLike):
        return one_volume(reachable(Path(source))).open(bits).stack
    from medhisteq.formats.in_memory import wrap_image

    volumes = wrap_image(source, Settings(bits=bits), keep_order=True).volumes
    if len(volumes) > 1:
        raise InputError(f"the data set holds {len(volumes)} volumes, where one is needed")
    return volumes[0][1]


def load_mask(source: Any) -> "MaskVolume":
    from medhisteq.core.masks.placement import MaskVolume
    from medhisteq.formats.labels import open_mask

    if not isinstance(source, str):
        return MaskVolume(stack_of(source))
    scan = one_volume(reachable(Path(source)))
    with naming(source):
        return MaskVolume(open_mask(scan))


def load_luts(source: Any) -> "LutFile":
    from medhisteq.formats.luts.lut_file import LutFile

    if isinstance(source, LutFile):
        return source
    if not isinstance(source, str):
        raise SettingsError("lut must be a path, or what fit returned")
    return _cached_luts(absolute(Path(source)), Stamp.of(absolute(Path(source))))


def lut_digest(source: Any) -> str:
    from medhisteq.formats.luts.lut_file import digest_of

    return digest_of(load_luts(source))


@lru_cache(maxsize=1)
def _cached_luts(path: Path, stamp: Stamp | None) -> "LutFile":
    from medhisteq.formats.luts.lut_file import LutFile

    return LutFile.load(path)


def _reference(settings: Settings) -> TargetHistogram:
    """Counted as the scans are: inside the window, and inside the body with `mask="auto"`."""
    with naming(settings.target if isinstance(settings.target, str) else "target"):
        given: Any = settings.target
        target = (_of_histogram if _is_histogram(given) else _of_scan)(given, settings)
        if not (len(target.histogram) or target.for_opposite):
            raise InputError("the reference has no counted pixel")
    return target


def _pipeline_of(reference: Any, settings: Settings) -> Pipeline:
    """The reference scan, selected as the scans are. A mask file belongs to those alone."""
    selecting = Settings(
        preset=settings.preset,
        method=settings.method,
        modality=settings.modality,
        rescale=settings.rescale,
        window=settings.window,
        mask=settings.keyword("mask"),
        color=settings.color,
        polarity=settings.polarity,
        stated=settings.stated,
    )
    return Pipeline(stack_of(reference), selecting)


def _bands_of_reference(settings: Settings) -> Energies | None:
    if _is_histogram(settings.target) or not settings.is_spatial:
        return None
    pipeline = _pipeline_of(settings.target, settings)
    method = pipeline.method if settings.preset else settings.chosen_method
    return method.measure(pipeline.selections[0])


def _is_histogram(target: object) -> bool:
    if isinstance(target, str):
        return False
    from medhisteq.inputs.histogram import Histogram

    return isinstance(target, Histogram)


def _of_scan(scan: Any, settings: Settings) -> TargetHistogram:
    from medhisteq.formats.in_memory import kind_of

    stack = _pipeline_of(scan, settings).grey

    def count(mirrored: bool, bounds: _Bounds) -> Histograms:
        return count_values(as_displayed(stack) if mirrored else stack, bounds)

    is_array = not isinstance(scan, str) and kind_of(scan) == "array"
    polarity = None if is_array else stack.layout.polarity
    intercept = stack.layout.rescale(0).intercept
    return _target(count, intercept, polarity, lambda: mirror_sum(stack), settings)


def _of_histogram(histogram: "Histogram", settings: Settings) -> TargetHistogram:
    if settings.keyword("mask") and histogram._unmasked:
        raise SettingsError(
            "the automatic mask cannot find the body in a Histogram; "
            "count the target with Histogram.of(scan, mask=body_mask(scan))"
        )
    if settings.color == "value":
        raise SettingsError("a Histogram counts luma; give the scan itself, or drop --color")
    image = histogram._counted_image()
    if settings.polarity == "displayed":
        image = image.mirrored or image

    def count(mirrored: bool, bounds: _Bounds) -> Histograms:
        whole = (image.mirrored if mirrored and image.mirrored else image).histograms
        return replace(whole, counted=whole.counted.within(bounds))

    return _target(count, image.intercept, image.polarity, lambda: image.mirror_sum, settings)


def _target(
    count: Callable[[bool, _Bounds], Histograms],
    intercept: float,
    polarity: Polarity | None,
    mirror_sum: Callable[[], float],
    settings: Settings,
) -> TargetHistogram:
    """`count` counts the reference between two bounds, mirrored or as it is."""
    bounds = settings.bounds
    own = count(False, bounds).between_percentiles(settings.window).counted
    # An array states no polarity, and as displayed no scan has the opposite one.
    if polarity is None or settings.polarity != "stored":
        return TargetHistogram(own, intercept, bool(polarity and polarity.inverted))
    # A scan of the other polarity matches the reference with bright values high, inside a window
    # that is given in that scan's values.
    if polarity.inverted:
        opposite = count(True, bounds).between_percentiles(settings.window).counted
    elif bounds:
        total = mirror_sum()
        opposite = count(False, (total - bounds[1], total - bounds[0])).counted
    else:
        opposite = own
    return TargetHistogram(own, intercept, polarity.inverted, opposite)

"""The functions for images in memory."""

import logging
from collections.abc import Sequence
from typing import Any, TypeVar, Unpack

import numpy as np

from medhisteq.api.lone_slices import lone_slice_warnings
from medhisteq.api.preparing import find_body_mask, prepare
from medhisteq.api.reporting import log, public, warn
from medhisteq.core.array_type import Array
from medhisteq.core.errors import SettingsError
from medhisteq.core.masks.thresholds import otsu
from medhisteq.core.options import types
from medhisteq.core.options.subsets import DATASET_OPTIONS, IMAGE_OPTIONS
from medhisteq.core.pipeline import Pipeline
from medhisteq.core.settings import Settings
from medhisteq.core.threads import thread_pool
from medhisteq.formats.in_memory import FORMAT_OF_KIND, kind_of
from medhisteq.formats.output_image import output_image
from medhisteq.formats.writing import check_holds_result, check_holds_windows
from medhisteq.inputs.references import stack_of

AnyImage = TypeVar("AnyImage", bound=types.Image)


class _Default(int):
    """A default that can be told from the same number given by the caller."""


class _DefaultWord(str):
    """The same for the options that `preset="auto"` may choose."""


_DEFAULT_TILES = _Default(8)
_GLOBAL: Any = _DefaultWord("global")
_STORED: Any = _DefaultWord("stored")


@public
def equalize(
    image: AnyImage,
    *,
    method: types.Method = _GLOBAL,
    preset: types.Preset | None = None,
    scope: types.Scope | None = None,
    axis: int | None = None,
    formula: types.Formula = "full-range",
    bits: int | None = None,
    out_bits: int | None = None,
    dtype: types.Dtype | None = None,
    modality: types.Modality | None = None,
    rescale: str | Sequence[float] | None = None,
    window: types.Window | None = None,
    mask: types.Mask | None = None,
    clip_limit: float | None = None,
    tiles: types.Tiles | None = None,
    radius: int | str | None = None,
    target: types.Target = "uniform",
    flatten: types.Flatten | None = None,
    color: types.Color = "luma",
    resample: bool = False,
    polarity: types.Polarity = _STORED,
    background: types.Background = "keep",
    crop: types.Crop | None = None,
    size: types.Size | None = None,
    fit: types.Fit = "pad",
    upright: bool = False,
    lut: types.LutSource | None = None,
    keep_levels: bool = False,
    channel_axis: int | None = None,
    workers: int | None = None,
    **options: Unpack[types.DicomOptions],
) -> AnyImage:
    """Equalize an image's histogram.

    Parameters
    ----------
    image : array, pydicom.Dataset, nibabel image, SimpleITK.Image or Volume
        An array, a pydicom, nibabel or SimpleITK image, or a `Volume`. It is never changed. The
        masked entries of a masked array are not counted. A list of data sets is one series, and
        comes back in the order given.
    method : {"global", "clahe", "linear", "multiscale"}
        One curve for the whole image, or one for each neighbourhood; see `clahe`. "linear"
        stretches the window, or else the counted range, without equalizing. "multiscale"
        equalizes each scale as well as the greys, so that scanners come out alike.
    preset : {"auto", "chexpert", "mimic-cxr"}, optional
        "auto" chooses the other options by the kind of scan; any that you give wins. The other two
        give each slice the 8-bit pixels of that data set's published preparation.
    scope : {"volume", "slice"}
        Treat the image as a whole, or each slice alone. Default: volume; slice for CLAHE and
        multiscale.
    axis : int, optional
        The axis that slices lie along. Default: 0 for an array, 2 for NIfTI and SimpleITK.
        Without it, a 2D array is one slice.
    formula : {"full-range", "cdf", "cdf-floor"}
        How the cumulative histogram is scaled and rounded; see the notes.
    bits : int, optional
        The stored depth, where the image states none. Default: the width of its type.
    out_bits : int, optional
        Give unsigned values from 0 to ``2**out_bits - 1``. Default: the image's type and depth.
    dtype : "float32", optional
        Give floats from 0 to 1.
    rescale : (slope, intercept), optional
        How stored values become modality values, where the image does not say.
    modality : str, optional
        What the image is, such as "CT" or "MR". Default: as it says, or its values suggest.
    window : str or (level, width), optional
        The values to equalize, in modality units: a range such as "-1000..400", (level, width),
        or a CT preset such as "brain". Values outside it are clipped to black or white.
        "0.5%..99.5%" takes percentiles, and "header" the image's own window or VOI LUT; "auto"
        takes that if there is one, and else those percentiles. Several
        windows, as "brain+subdural+bone" or a list, give one channel each, on a new last axis.
    mask : boolean array, image, path, "auto" or "nonzero", optional
        The pixels to count. The mapping applies to all.
    clip_limit : float, optional
        The steepest slope, relative to a linear stretch. Default: none; 2 for CLAHE.
    tiles : int or tuple of int, optional
        CLAHE's tiles along each axis. Default: 8.
    radius : int or str, optional
        CLAHE without tiles, in a square that slides over every pixel; see `clahe`.
    target : "uniform", "gaussian", image, Histogram or path
        The shape of the output's histogram, or a reference scan to match.
    flatten : {"linear", "quadratic"}, optional
        First subtract a fitted surface, to remove uneven exposure.
    color : {"luma", "value", "grey"}
        The brightness of a colour image: BT.601's Y, or HSV's V. "grey" gives Y alone, as a
        grey image.
    polarity : {"stored", "displayed"}
        With "displayed", an image whose low values show white, as in MONOCHROME1, gives the
        result of its MONOCHROME2 copy. An array states no polarity, and is taken as it is.
    background : {"keep", "black"}
        With "black", what lies outside the mask is painted black.
    resample : bool
        For a `Volume`: first bring tilted or unevenly spaced slices onto an even orthogonal grid.
    crop : "auto", optional
        For an array or a `Volume`: after equalizing, cut all slices to the body's box.
    size : int or (height, width), optional
        Then resize each slice by area averaging: the longer side to this length, or to this shape.
    fit : {"pad", "crop", "stretch"}
        How a (height, width) is reached: by padding with black, by cutting off two sides, or by
        distorting.
    upright : bool
        For a `Volume`: turn it to the radiological view, whatever its stored axes.
    lut : LutFile or path, optional
        Apply this mapping from `fit`, and count nothing.
    keep_levels : bool
        Give different input values different output values.
    channel_axis : int, optional
        The colour axis of an array.
    workers : int, optional
        The number of threads. Default: one for each usable core.
    **options
        For a DICOM data set: `compress`, `keep_uids`, `series_number`, `series_description` and
        `display_only`, as in the command.

    Returns
    -------
    image
        A new image of the same kind, whose metadata describes the new values.

    Notes
    -----
    With ``N`` counted pixels, ``c`` of them at or below a value and ``c0`` at the lowest, the
    default formula maps that value to ``round((c - c0) / (N - c0) * (2**bits - 1))``, in exact
    integer arithmetic. "cdf" takes ``c0`` as 0, and "cdf-floor" also rounds down.

    Examples
    --------
    >>> equalize(np.array([[100, 101], [101, 3000]], np.uint16), bits=12).tolist()
    [[0, 2730], [2730, 4095]]
    """
    return _equalized(**locals())


@public
def clahe(
    image: AnyImage,
    *,
    tiles: types.Tiles = _DEFAULT_TILES,
    radius: int | str | None = None,
    clip_limit: float = 2.0,
    scope: types.Scope = "slice",
    axis: int | None = None,
    bits: int | None = None,
    out_bits: int | None = None,
    dtype: types.Dtype | None = None,
    modality: types.Modality | None = None,
    rescale: str | Sequence[float] | None = None,
    window: types.Window | None = None,
    mask: types.Mask | None = None,
    flatten: types.Flatten | None = None,
    color: types.Color = "luma",
    resample: bool = False,
    polarity: types.Polarity = "stored",
    background: types.Background = "keep",
    crop: types.Crop | None = None,
    size: types.Size | None = None,
    fit: types.Fit = "pad",
    upright: bool = False,
    channel_axis: int | None = None,
    workers: int | None = None,
    **options: Unpack[types.DicomEncoding],
) -> AnyImage:
    """Equalize each neighbourhood, with limited contrast. The rest is as for `equalize`.

    Parameters
    ----------
    tiles : int or tuple of int
        How many tiles lie along each axis. With one number and ``scope="volume"``, the number
        across the slices follows the voxel spacing, where the image has one.
    radius : int or str, optional
        In place of tiles, map each pixel by the square that reaches this far around it in its
        slice: in pixels, or as "20mm". With ``clip_limit=math.inf`` the output is the share of the
        square's pixels that lie at or below the pixel.
    clip_limit : float
        The steepest slope, relative to a linear stretch of the occupied range. 1 is that stretch.
    scope : {"slice", "volume"}
        Flat tiles in each slice, or 3D tiles.

    References
    ----------
    S. M. Pizer et al., "Adaptive histogram equalization and its variations", Computer Vision,
    Graphics, and Image Processing 39(3), 355-368, 1987.

    Examples
    --------
    >>> clahe(np.array([[10, 11], [12, 13]], np.uint8), clip_limit=1).tolist()
    [[0, 85], [170, 255]]
    """
    arguments: dict[str, Any] = locals() | {"tiles": None if tiles is _DEFAULT_TILES else tiles}
    return _equalized(**arguments, method="clahe")


@public
def otsu_threshold(image: types.Image) -> float:
    """The modality value that best splits an image in two. The brighter class lies above it.

    Examples
    --------
    >>> otsu_threshold(np.array([1, 2, 2, 90, 91], np.uint8))
    2.0
    """
    with thread_pool():
        return otsu(Pipeline(stack_of(image), Settings()).selections[0].histograms.counted)


@public
def body_mask(image: types.Image, *, axis: int | None = None) -> Array:
    """What ``mask="auto"`` counts, as a boolean array in the shape of the image's own.

    Parameters
    ----------
    axis : int, optional
        The axis that slices lie along, as in `equalize`. Axial slices serve best: give 2 for
        nibabel's ``get_fdata()``.

    Examples
    --------
    >>> ct = np.full((64, 64), -1000, np.int16)
    >>> ct[12:52, 12:52], ct[20:40, 20:30] = 40, -850  # a trunk, and a lung
    >>> int(body_mask(ct).sum())
    1600
    """
    return find_body_mask(image, Settings(mask="auto", axis=axis))


def _equalized(image: Any, channel_axis: int | None, options: Any, **keywords: Any) -> Any:
    """Takes the `locals()` of `equalize` and `clahe`, so that no argument can be left behind."""
    keywords = {k: value for k, value in keywords.items() if type(value) is not _DefaultWord}
    kind = kind_of(image)
    is_dataset = kind == "pydicom"
    settings = Settings.from_options(
        keywords | options, DATASET_OPTIONS if is_dataset else IMAGE_OPTIONS, "equalize"
    )
    if kind == "array" and 0 in (shape := getattr(image, "shape", ())):
        if settings.resizes:
            raise SettingsError(f"an empty array, of shape {shape}, cannot be cropped or resized")
        one = np.zeros([length or 1 for length in shape], np.asarray(image).dtype)
        empty = _equalized(one, channel_axis, options, **keywords | {"mask": None})
        return empty[tuple(map(slice, shape))]
    if format := FORMAT_OF_KIND.get(kind):
        check_holds_windows(format, len(settings.windows), settings.out_bits)
    with thread_pool(settings.workers):
        in_memory, pipelines = prepare(image, settings, channel_axis)
        if format:
            check_holds_result(format, bool(settings.dtype), any(p.drops_colour for p in pipelines))
        images = [
            output_image(pipeline, scan, needs_uids=is_dataset)
            for (scan, _), pipeline in zip(in_memory.volumes, pipelines, strict=True)
        ]
        result = in_memory.rebuild(images)
    for choice in dict.fromkeys(filter(None, (pipeline.choice for pipeline in pipelines))):
        log(logging.INFO, f"--preset auto chose, for a {choice}")
    warn(warning for one in images for warning in one.warnings)
    if is_dataset:
        warn(lone_slice_warnings(image, result, settings.description()))
    return result

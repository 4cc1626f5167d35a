"""The options as editors and type checkers see them. A test keeps these in step with `Settings`.

Other libraries' objects are described by their shape, so that none of them is imported here.
"""

import os
from collections.abc import Iterable, Sequence
from typing import Any, Literal, Protocol, TypeAlias, TypedDict

PathLike: TypeAlias = str | os.PathLike[str]
Paths: TypeAlias = PathLike | Iterable[PathLike]

# This line lists the methods: "name" is the class `NameMethod` in methods/name_method.py.
Method: TypeAlias = Literal["global", "clahe", "linear", "multiscale"]
Preset: TypeAlias = Literal["auto", "chexpert", "mimic-cxr"]
Scope: TypeAlias = Literal["volume", "slice"]
Formula: TypeAlias = Literal["full-range", "cdf", "cdf-floor"]
Modality: TypeAlias = Literal["CT", "MR", "PT", "NM", "US", "CR", "DX", "MG", "XA", "RF"]
Flatten: TypeAlias = Literal["linear", "quadratic"]
Color: TypeAlias = Literal["luma", "value", "grey"]
Polarity: TypeAlias = Literal["stored", "displayed"]
Background: TypeAlias = Literal["keep", "black"]
Fit: TypeAlias = Literal["pad", "crop", "stretch"]
Dtype: TypeAlias = Literal["float32"]
Crop: TypeAlias = Literal["auto"]
Compression: TypeAlias = Literal["rle", "jpegls", "j2k"]
Format: TypeAlias = Literal[
    "dicom", "nifti", "nii", "nrrd", "mha", "mhd", "png", "tiff", "jpeg", "npy"
]
FormatAlias: TypeAlias = Literal["dcm", "nii.gz", "metaimage", "tif", "jpg", "numpy"]
WindowPreset: TypeAlias = Literal[
    "brain", "subdural", "lung", "mediastinum", "abdomen", "liver", "bone"
]


class ArrayImage(Protocol):
    """A NumPy array, or a tensor."""

    def __array__(self) -> Any: ...


class DicomImage(Protocol):
    """A `pydicom.Dataset`."""

    @property
    def pixel_array(self) -> Any: ...


class NibabelImage(Protocol):
    def get_fdata(self) -> Any: ...


class ItkImage(Protocol):
    def GetPixelID(self) -> Any: ...


class VolumeImage(Protocol):
    """A `medhisteq.Volume`."""

    @property
    def pixels(self) -> Any: ...


class LoadedLut(Protocol):
    """A `medhisteq.LutFile`."""

    def save(self, path: PathLike, *, overwrite: bool = ...) -> None: ...


class CountedHistogram(Protocol):
    """A `medhisteq.Histogram`."""

    def normalized(self) -> Any: ...


class DaskClient(Protocol):
    def scheduler_info(self) -> Any: ...


Image: TypeAlias = ArrayImage | DicomImage | NibabelImage | ItkImage | VolumeImage | list[Any]
Size: TypeAlias = int | str | Sequence[int]
Window: TypeAlias = WindowPreset | str | Sequence[float] | Sequence[str | Sequence[float]]
Tiles: TypeAlias = int | Sequence[int]
Mask: TypeAlias = Literal["auto", "nonzero"] | PathLike | Image
Target: TypeAlias = Literal["uniform", "gaussian"] | PathLike | Image | CountedHistogram
LutSource: TypeAlias = PathLike | LoadedLut
Patterns: TypeAlias = PathLike | Iterable[PathLike]


class _Threads(TypedDict, total=False):
    workers: int | None


class _Unclipped(_Threads, total=False):
    method: Method
    formula: Formula
    modality: Modality | None
    rescale: str | Sequence[float] | None
    window: Window | None
    mask: Mask | None
    target: Target
    polarity: Polarity


class _Curve(_Unclipped, total=False):
    clip_limit: float | None


class _Output(TypedDict, total=False):
    bits: int | None
    out_bits: int | None
    keep_levels: bool
    color: Color
    resample: bool


class _Overwrite(TypedDict, total=False):
    overwrite: bool
    quiet: bool


class _Folders(_Threads, _Overwrite, total=False):
    labels: Patterns | None
    images: Patterns | None
    include: Patterns | None
    exclude: Patterns | None
    scheduler: str | DaskClient | None


class DicomEncoding(TypedDict, total=False):
    compress: Compression | None
    keep_uids: bool
    series_number: int | str | None
    series_description: str | None


class DicomOptions(DicomEncoding, total=False):
    display_only: bool


class CommonTransformOptions(_Unclipped, total=False):
    """Those for which a random transform takes no range."""

    preset: Preset | None
    scope: Scope | None
    axis: int | None
    tiles: Tiles | None
    flatten: Flatten | None
    background: Background
    lut: LutSource | None


class TransformOptions(CommonTransformOptions, _Curve, total=False):
    radius: int | str | None


class ImageOptions(TransformOptions, _Output, total=False):
    crop: Crop | None
    size: Size | None
    fit: Fit
    upright: bool
    dtype: Dtype | None


class PreviewOptions(ImageOptions, _Overwrite):
    pass


class FitOptions(_Curve, _Output, _Folders):
    pass


class RestoreOptions(DicomEncoding, _Folders, total=False):
    copy_other_files: bool
    dry_run: bool


class PathOptions(ImageOptions, DicomOptions, _Folders, total=False):
    save_lut: PathLike | None
    format: Format | FormatAlias | None
    quality: int | None
    strict: bool
    dry_run: bool
    report: PathLike | None
    index: PathLike | None
    column: str | Sequence[str] | None
    copy_other_files: bool

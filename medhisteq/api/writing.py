"""The function that saves a volume."""

from medhisteq.api.reporting import public, warn
from medhisteq.core.errors import InputError, SettingsError
from medhisteq.core.options.arguments import check_switch
from medhisteq.core.options.parsing import as_path
from medhisteq.core.options.types import PathLike
from medhisteq.core.threads import thread_pool
from medhisteq.formats import writing
from medhisteq.formats.base import naming
from medhisteq.formats.registry import FORMATS, format_by_ending
from medhisteq.formats.volume import Volume


@public
def write(volume: Volume, path: PathLike, *, overwrite: bool = False) -> None:
    """Save a `Volume`, whole or not at all, so that `read` gives its values back.

    Parameters
    ----------
    volume : Volume
        From `read`, `equalize` or `clahe`.
    path : path
        Its ending chooses the format: NIfTI, NRRD, MetaImage, TIFF, PNG, JPEG or NumPy.
    overwrite : bool
        Replace an existing file.

    Notes
    -----
    NIfTI takes the stored values with their slope and intercept. Where a format cannot state the
    rescale, it takes the modality values instead. Nothing is stretched, clipped or inverted: a
    volume that would need that is refused.

    Examples
    --------
    >>> import tempfile
    >>> from medhisteq import equalize, read
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     write(equalize(read("test_data/chest.nii.gz")), f"{folder}/chest.nrrd")
    """
    if not isinstance(volume, Volume):
        raise InputError(f"write takes a Volume, as read returns, not {type(volume).__name__}")
    check_switch("overwrite", overwrite)
    path = as_path(path)
    format = format_by_ending(path)
    if format and FORMATS[format].is_series:
        raise SettingsError(
            f"{path}: a Volume has no DICOM header; use equalize_path, or equalize data sets"
        )
    if format is None:
        raise SettingsError(
            f"{path}: its ending names no format; "
            "use .nii.gz, .nii, .nrrd, .mha, .mhd, .tif, .png, .jpg or .npy"
        )
    with thread_pool(), naming(path):
        warnings = writing.save(volume._stack(), volume._note, format, path, overwrite)
    warn(warning._about(path) for warning in warnings)

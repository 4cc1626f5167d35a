"""Which formats can hold one channel for each of several windows."""

from medhisteq.core.errors import InputError
from medhisteq.formats.registry import DICOM, FORMATS

# These would take a second or a fourth channel for transparency.
_RGB_ONLY = ("png", "jpeg", "nifti")


def check_holds_windows(format: str, count: int, bits: int | None) -> None:
    """`bits` is the output's depth, if it is known."""
    if count < 2:
        return
    if format == DICOM:
        raise InputError(
            "several windows cannot be written as DICOM; add --format png or --format nrrd, "
            "or in Python pass what read returns"
        )
    module = FORMATS[format].module
    if module in _RGB_ONLY and count != 3:
        raise InputError(
            f"the {format} format takes three windows, as RGB, not {count}; "
            "--format npy, tiff, nrrd and mha take any number"
        )
    if module == "nifti" and bits != 8:
        raise InputError("NIfTI holds three windows only as 8-bit RGB; add --out-bits 8")

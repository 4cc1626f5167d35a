"""Analyze 7.5 headers, read as nibabel reads them and restated as NIfTI-1."""

import gzip
import io
from pathlib import Path
from typing import Any

import nibabel
import numpy as np

from medhisteq.core.array_type import Array
from medhisteq.core.errors import MedHistEqWarning
from medhisteq.formats.registry import ending_of
from medhisteq.formats.unpacking import is_gzip

_SHARED_FIELDS = ("dim", "datatype", "bitpix", "vox_offset", "cal_min", "cal_max", "descrip")
_GUESSED = MedHistEqWarning(
    "left-right-guessed",
    "Analyze 7.5 does not say which side is left; it is taken as radiological (LAS), "
    "so check the output's orientation",
)


def as_nifti(block: bytes, path: Path) -> tuple[Any, tuple[MedHistEqWarning, ...]]:
    """The NIfTI header, and the warnings. SPM's scale, origin and .mat file are applied."""
    analyze = nibabel.Spm2AnalyzeHeader(block, check=False)
    analyze["dim"][1:] = np.where(analyze["dim"][1:] == 0, 1, analyze["dim"][1:])
    pixdim = np.abs(np.nan_to_num(analyze["pixdim"]))
    analyze["pixdim"] = np.where(pixdim > 0, pixdim, 1)
    fields = nibabel.nifti1.Nifti1PairHeader(endianness=analyze.endianness)
    for key in _SHARED_FIELDS:
        fields[key] = analyze[key]
    fields["pixdim"][1:] = analyze["pixdim"][1:]
    fields.set_slope_inter(*analyze.get_slope_inter())
    fields.set_xyzt_units("mm")
    placed = _spm_affine(block, path)
    affine = analyze.get_best_affine() if placed is None else placed
    fields.set_sform(affine, "aligned")
    fields.set_qform(affine, "unknown")  # for pixdim, which has to agree with the sform
    return fields, (_GUESSED,) if placed is None else ()


def _spm_affine(block: bytes, path: Path) -> Array | None:
    ending = ending_of(path)
    mat = path.with_name(f"{path.name.removesuffix(ending)}.mat{ending[len('.hdr') :]}")
    if not mat.is_file():
        return None
    try:
        content = mat.read_bytes()
        content = gzip.decompress(content) if is_gzip(content) else content
        parts = {"header": block, "image": b"", "mat": content}
        files = {key: nibabel.FileHolder(fileobj=io.BytesIO(part)) for key, part in parts.items()}
        return nibabel.Spm2AnalyzeImage.from_file_map(files).affine if content else None
    except Exception:  # other programs use this ending too, and the parser fails in many ways
        return None

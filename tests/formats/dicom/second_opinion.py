"""What dcm2niix makes of a folder."""

import tempfile
from pathlib import Path

import nibabel
import numpy as np

from tests.helpers import program


def by_dcm2niix(folder):
    """The stored values of each axial volume, by time, slice, row and column, in order of name."""
    with tempfile.TemporaryDirectory() as target:
        program("dcm2niix", "-g", "i", "-b", "n", "-l", "n", "-f", "s%s", "-o", target, folder)
        return [_on_dicom_axes(path) for path in sorted(Path(target).glob("*.nii"))]


def _on_dicom_axes(path):
    volume, orientations = nibabel.load(path, mmap=False), nibabel.orientations
    turn = orientations.ornt_transform(
        nibabel.io_orientation(volume.affine), orientations.axcodes2ornt("LPS")
    )
    return orientations.apply_orientation(np.array(volume.dataobj.get_unscaled()), turn).T

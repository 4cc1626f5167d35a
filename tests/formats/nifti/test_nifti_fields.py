import itertools

import nibabel
import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from medhisteq.formats.nifti.nifti_fields import DATATYPES, NewHeader

ALIGNED = [
    np.eye(3)[list(order)] * signs
    for order in itertools.permutations(range(3))
    for signs in itertools.product((1, -1), repeat=3)
]
TILTED = [Rotation.from_euler("x", 12, degrees=True).as_matrix() @ axes for axes in ALIGNED]


@pytest.mark.parametrize("dtype", DATATYPES)
def test_it_has_the_bytes_of_nibabel(dtype):
    for axes in (*ALIGNED, *TILTED, *Rotation.random(50, 0).as_matrix()):
        affine = nibabel.affines.from_matvec(axes * [0.4, 0.7, 2.5], [-100.1, 3, 7])
        headers = NewHeader(), nibabel.Nifti1Header()
        for header in headers:
            header.set_data_shape([5, 6, 7, 2])
            header.set_data_dtype(np.dtype(dtype))
            header.set_zooms((0.4, 0.7, 2.5, 3))
            header.set_xyzt_units("mm", "sec")
            header.set_sform(affine, 1)
            header.set_qform(affine, 1)
            header["scl_slope"], header["magic"] = 1, header.single_magic
        assert headers[0].copy().binaryblock == headers[1].binaryblock

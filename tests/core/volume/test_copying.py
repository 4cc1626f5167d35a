from itertools import permutations

import numpy as np
import pytest

from medhisteq import equalize
from medhisteq.core.volume.copying import contiguous


@pytest.mark.parametrize("dtype", [bool, "u1", ">i2", "f4", "f8", np.longdouble])
def test_any_order_of_axes_is_copied(dtype, rng):
    array = rng.integers(0, 99, (2, 9, 70, 33)).astype(dtype)
    for axes in permutations(range(4)):
        for view in (array.transpose(axes), array[:1, ::-1, ::2].transpose(axes)):
            copy = contiguous(view)
            assert copy.flags.c_contiguous
            assert np.array_equal(copy, view)


@pytest.mark.parametrize("axis", [1, 2])
def test_slices_along_any_axis_are_equalized_alone(axis, rng):
    volume = rng.integers(0, 4096, (130, 130, 131), np.uint16)
    slices = [equalize(plane.copy()) for plane in np.moveaxis(volume, axis, 0)]
    assert np.array_equal(equalize(volume, scope="slice", axis=axis), np.stack(slices, axis))

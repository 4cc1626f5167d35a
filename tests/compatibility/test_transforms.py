"""The transforms keep their results, and the random ones their draws for a seed."""

import pytest

from tests.compatibility.outputs import assert_close
from tests.compatibility.releases import each


@each("TRANSFORMS")
def test_transforms(release, name, close):
    pytest.importorskip(name.split(".")[0])
    assert_close(release.table("TRANSFORMS")[name](), close[name])

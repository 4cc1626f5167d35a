"""Builds the C kernels. Where that fails, the install goes on with their NumPy reference."""

import sys
import sysconfig
from pathlib import Path

from setuptools import Extension, setup

FOLDER = Path("medhisteq/core/kernels")
# .ci/wheels has the same flags. Fusing a multiplication with an addition would change the bits.
FLAGS = ["-O3", "-ffp-contract=off", "-fno-trapping-math", "-fvisibility=hidden"]

kernels = Extension(
    "medhisteq.core.kernels._native",
    sources=sorted(path.as_posix() for path in FOLDER.glob("*.c")),
    depends=sorted(path.as_posix() for path in FOLDER.glob("*.h")),
    define_macros=[("Py_LIMITED_API", "0x030B0000")],
    extra_compile_args=["/std:c11"] if sys.platform == "win32" else FLAGS,
    py_limited_api=True,
    optional=True,
)

if sysconfig.get_config_var("Py_GIL_DISABLED"):  # free-threaded Python has no stable ABI
    setup()
else:
    setup(ext_modules=[kernels], options={"bdist_wheel": {"py_limited_api": "cp311"}})

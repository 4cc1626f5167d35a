"""Builds the C kernels. Where that fails, the install goes on with their NumPy reference."""

import sys
from pathlib import Path

from setuptools import Extension, setup

FOLDER = Path("medhisteq/core/kernels")

setup(
    ext_modules=[
        Extension(
            "medhisteq.core.kernels._native",
            sources=sorted(path.as_posix() for path in FOLDER.glob("*.c")),
            depends=sorted(path.as_posix() for path in FOLDER.glob("*.h")),
            define_macros=[("Py_LIMITED_API", "0x030B0000")],
            extra_compile_args=["/std:c11"]
            if sys.platform == "win32"
            else ["-O3", "-fvisibility=hidden", "-ffp-contract=off", "-fno-trapping-math"],
            py_limited_api=True,
            optional=True,
        )
    ],
    options={"bdist_wheel": {"py_limited_api": "cp311"}},
)

"""Builds the C kernels. Where that fails, the install goes on with their NumPy reference."""

import sys

from setuptools import Extension, setup

FOLDER = "medhisteq/core/kernels"

setup(
    ext_modules=[
        Extension(
            "medhisteq.core.kernels._native",
            sources=[f"{FOLDER}/{name}.c" for name in ("module", "global", "clahe", "sliding", "bitmap", "resize")],
            depends=[f"{FOLDER}/kernels.h"],
            define_macros=[("Py_LIMITED_API", "0x030B0000")],
            extra_compile_args=["/std:c11"]
            if sys.platform == "win32"
            else ["-O3", "-fvisibility=hidden"],
            py_limited_api=True,
            optional=True,
        )
    ],
    options={"bdist_wheel": {"py_limited_api": "cp311"}},
)

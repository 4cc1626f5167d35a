"""The hot loops: compiled where the install could build them, else their NumPy reference."""

import importlib
import os
from typing import TYPE_CHECKING

from medhisteq.core.kernels import reference

if TYPE_CHECKING or os.environ.get("MEDHISTEQ_KERNELS") == "numpy":
    from medhisteq.core.kernels import reference as active
else:
    try:
        active = importlib.import_module("medhisteq.core.kernels._native")
    except ImportError:
        active = reference

NAME = "NumPy" if active is reference else "compiled"

__all__ = ["NAME", "active"]

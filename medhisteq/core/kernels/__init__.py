"""The hot loops: compiled where the install could build them, their NumPy twins elsewhere."""

import importlib
import os
from typing import TYPE_CHECKING

from medhisteq.core.kernels import twins

if TYPE_CHECKING or os.environ.get("MEDHISTEQ_KERNELS") == "numpy":
    from medhisteq.core.kernels import twins as active
else:
    try:
        active = importlib.import_module("medhisteq.core.kernels._native")
    except ImportError:
        active = twins

NAME = "NumPy" if active is twins else "compiled"

__all__ = ["NAME", "active"]

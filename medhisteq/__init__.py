"""Exact, fast histogram equalization for 12-16-bit medical images."""

import importlib
from typing import TYPE_CHECKING, Any

from medhisteq.core.errors import (
    InputError,
    MedHistEqError,
    MedHistEqWarning,
    OutputError,
    SettingsError,
)
from medhisteq.core.version import VERSION as __version__

if TYPE_CHECKING:
    from medhisteq.api.files import equalize_path, fit, read, restore
    from medhisteq.api.images import body_mask, clahe, equalize, otsu_threshold
    from medhisteq.api.lut import Lut
    from medhisteq.api.pictures import preview
    from medhisteq.api.writing import write
    from medhisteq.batch.outcome import Report
    from medhisteq.formats.luts.lut_file import LutFile
    from medhisteq.formats.volume import Volume
    from medhisteq.inputs.histogram import Histogram

__all__ = [
    "Histogram",
    "InputError",
    "Lut",
    "LutFile",
    "MedHistEqError",
    "MedHistEqWarning",
    "OutputError",
    "Report",
    "SettingsError",
    "Volume",
    "__version__",
    "body_mask",
    "clahe",
    "equalize",
    "equalize_path",
    "fit",
    "otsu_threshold",
    "preview",
    "read",
    "restore",
    "write",
]

# Each name loads when it is first used, so that `medhisteq --help` does not wait for NumPy.
_HOMES = {
    **dict.fromkeys(("equalize_path", "fit", "read", "restore"), "api.files"),
    **dict.fromkeys(("body_mask", "clahe", "equalize", "otsu_threshold"), "api.images"),
    "preview": "api.pictures",
    "write": "api.writing",
    "Report": "batch.outcome",
    "Histogram": "inputs.histogram",
    "Lut": "api.lut",
    "LutFile": "formats.luts.lut_file",
    "Volume": "formats.volume",
}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        if name not in _HOMES:
            raise AttributeError(f"module 'medhisteq' has no attribute {name!r}")
        globals()[name] = getattr(importlib.import_module(f"medhisteq.{_HOMES[name]}"), name)
        return globals()[name]


def __dir__() -> list[str]:
    return __all__

"""Moved to `writing.py`. `UNPLACED` is now `not FORMATS[name].holds_position`."""

from medhisteq.formats.registry import FORMATS
from medhisteq.formats.writing import check_convertible, default_depth, on_new_grid, write_file

__all__ = ["UNPLACED", "check_convertible", "default_depth", "on_new_grid", "write_file"]

UNPLACED = tuple(name for name, format in FORMATS.items() if not format.holds_position)

"""Moved to `writing.py`."""

from medhisteq.formats.writing import check_convertible, default_depth, on_new_grid, write_file

__all__ = ["check_convertible", "default_depth", "on_new_grid", "write_file"]

"""Moved to `writing.py`."""

from medhisteq.formats.writing import check_holds_windows

__all__ = ["check_holds_windows"]

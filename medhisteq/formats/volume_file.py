"""Moved to `writing.py`."""

from medhisteq.formats.writing import save

__all__ = ["save"]

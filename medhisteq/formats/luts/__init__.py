"""LUT files."""

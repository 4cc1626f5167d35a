"""Cropping and resizing, which come after equalizing."""

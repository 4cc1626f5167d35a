"""Collect what became of each volume, and write the index, the LUT file and the report page."""

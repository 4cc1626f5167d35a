"""NIfTI, and its forerunner Analyze."""

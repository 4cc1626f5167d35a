"""Former names for what is now in `equalizing.py`, until `choice.py` is gone."""

from medhisteq.core.curves.equalizing import clipped_curve as clipped_in_parts
from medhisteq.core.curves.equalizing import curve_in_parts

__all__ = ["clipped_in_parts", "curve_in_parts"]

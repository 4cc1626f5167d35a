"""Units of length, as headers spell them."""

import re

_MILLIMETRES = {
    r"m|met(er|re)s?": 1000.0,
    r"in|inch(es)?": 25.4,
    r"cm|centimet(er|re)s?": 10.0,
    r"mm|millimet(er|re)s?": 1.0,
    # The micro sign in UTF-8 and Latin-1, Greek mu, and the escapes of ImageJ and XML.
    r"(u|\xb5|\udcb5|\u03bc|\\u00b5|&#181;)m|microns?|micromet(er|re)s?": 1e-3,
    r"nm|nanomet(er|re)s?": 1e-6,
    r"\xe5|\\u00c5|angstroms?": 1e-7,
}


def millimetres(unit: str) -> float | None:
    """The length of one unit. None for "pixel" and whatever else is no known length."""
    name = unit.strip().lower()
    return next((mm for names, mm in _MILLIMETRES.items() if re.fullmatch(names, name)), None)

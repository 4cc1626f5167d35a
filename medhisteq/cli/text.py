"""Lines for a terminal or a log."""

import sys

from medhisteq.core.paths import short_form
from medhisteq.core.printable import printable

__all__ = ["printable", "say"]


def say(text: str) -> None:
    print(printable(short_form(text)), file=sys.stderr, flush=True)

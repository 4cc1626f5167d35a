"""Lines for a terminal or a log."""

import sys


def printable(text: str) -> str:
    """A file name must not move the cursor or fake a line."""
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in text)


def say(text: str) -> None:
    print(printable(text), file=sys.stderr, flush=True)

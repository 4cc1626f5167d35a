"""Text that is safe to show."""


def printable(text: str) -> str:
    """A file name must not move the cursor or fake a line."""
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in text)

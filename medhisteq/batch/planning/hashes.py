"""The hashes that a manifest stores."""

import hashlib
import os
from pathlib import Path

from isal import isal_zlib

from medhisteq.core.paths import short_form

_CHUNK = 1 << 20


def checksum(path: Path) -> int:
    """The file's CRC-32, which costs far less than reading it."""
    value = 0
    with path.open("rb", 0) as file:
        while chunk := file.read(_CHUNK):
            value = isal_zlib.crc32(chunk, value)
    return value


def short_hash(*parts: object) -> str:
    if os.name == "nt":  # manifests know a path by its usual form
        parts = tuple(
            type(p)(short_form(str(p))) if isinstance(p, str | Path) else p for p in parts
        )
    return hashlib.sha256(ascii(parts).encode()).hexdigest()[:20]

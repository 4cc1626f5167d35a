"""The hashes that a manifest stores.

The text that is hashed is part of the manifest's format. If it changed, no stored destination could
be resumed. It looks like Python's `repr`, but is spelled out here, so that the classes and fields
that it names can be renamed.
"""

import hashlib
import os
import zlib
from pathlib import Path
from typing import TYPE_CHECKING

from isal import isal_zlib

from medhisteq.core.paths import short_form
from medhisteq.inputs.archives import ArchivePath
from medhisteq.inputs.walk import Stamp

if TYPE_CHECKING:
    from medhisteq.formats.dicom.scan import DicomScan

_CHUNK = 1 << 20


def checksum(path: Path) -> int:
    """The file's CRC-32, which adds little to the cost of reading the file."""
    value = 0
    with path.open("rb", 0) as file:
        while chunk := file.read(_CHUNK):
            value = isal_zlib.crc32(chunk, value)
    return value


def short_hash(*parts: object) -> str:
    """The first 20 hexadecimal digits of the SHA-256 of the encoded parts."""
    if os.name == "nt":  # A manifest knows a path by its usual form, without the long-path prefix.
        parts = tuple(
            type(p)(short_form(str(p))) if isinstance(p, str | Path) else p for p in parts
        )
    return hashlib.sha256(_encoded(parts).encode("ascii", "backslashreplace")).hexdigest()[:20]


def contrast_hash(scan: "DicomScan") -> str:
    """Eight hexadecimal digits that tell the volumes of one series apart."""
    instance, frame = scan.planes[0]
    own, contrast = instance.format, frame.contrast
    pixel_format = (
        f"PixelFormat(rows={own.rows}, columns={own.columns}, samples={own.samples}, "
        f"photometric={own.photometric!r}, allocated={own.allocated}, stored={own.stored}, "
        f"high_bit={own.high_bit}, signed={own.signed}, planar={own.planar}, "
        f"polarity=Polarity(inverted={own.polarity.inverted}, "
        f"presentation_shape={own.polarity.presentation_shape!r}))"
    )
    rest = instance.modality, frame.units, (contrast.kinds, contrast.echo, contrast.echo_time)
    text = f"({pixel_format}, {', '.join(map(_encoded, rest))}){scan.variant}"
    return f"{zlib.crc32(text.encode()):08x}"


def _encoded(value: object) -> str:
    """Built-in values as Python literals, and a fixed spelling for stamps and paths."""
    if value is None or type(value) in (str, int, float, bool):
        return repr(value)
    if isinstance(value, Stamp):
        return f"Stamp(size={value.size}, modified={value.modified})"
    if isinstance(value, Path):
        system = "WindowsPath" if os.name == "nt" else "PosixPath"
        kind = "ArchivePath" if isinstance(value, ArchivePath) else system
        return f"{kind}({value.as_posix()!r})"
    if type(value) is tuple:
        return f"({', '.join(map(_encoded, value))}{',' if len(value) == 1 else ''})"
    if type(value) is list:
        return f"[{', '.join(map(_encoded, value))}]"
    if type(value) is dict:
        return "{" + ", ".join(f"{_encoded(k)}: {_encoded(v)}" for k, v in value.items()) + "}"
    raise TypeError(f"a manifest has no encoding for {type(value).__name__}")

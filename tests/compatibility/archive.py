"""The files that the release wrote, with their times, which Git and tar would not keep exactly."""

import hashlib
import io
import json
import lzma
import os
import tarfile
from functools import cache

from tests.compatibility.pixels import PINS

ARCHIVE, TIMES = PINS / "files.tar.xz", "times.json"


def pack(folder):
    files = (path for path in sorted(folder.rglob("*")) if path.is_file())
    times = {path.relative_to(folder).as_posix(): path.stat().st_mtime_ns for path in files}
    (folder / TIMES).write_text(json.dumps(times))

    def anonymous(member):
        return member.replace(uid=0, gid=0, uname="", gname="", mtime=0, deep=False)

    with tarfile.open(ARCHIVE, "w:xz") as archive:
        for path in sorted(folder.iterdir()):
            archive.add(path, path.name, filter=anonymous)


@cache
def _tar():
    return lzma.decompress(ARCHIVE.read_bytes())


def unpack(folder, *prefixes):
    """Unpack all, or the names that start so. Returns whether the times were kept exactly."""
    with tarfile.open(fileobj=io.BytesIO(_tar())) as archive:
        times = json.load(archive.extractfile(TIMES))
        times = {name: time for name, time in times.items() if name.startswith(prefixes or "")}
        members = [member for member in archive if member.name.startswith(prefixes or "")]
        archive.extraction_filter = getattr(tarfile, "data_filter", None)  # since Python 3.11.4
        archive.extractall(folder, members)
    for name, time in times.items():
        os.utime(folder / name, ns=(time, time))
    return all((folder / name).stat().st_mtime_ns == time for name, time in times.items())


def _short_hash(*parts):
    return hashlib.sha256(ascii(parts).encode()).hexdigest()[:20]


def path_hashes(source):
    """The hashes in manifest version 1 that depend on where the source lies, by what they name."""
    import pydicom

    hashes = {"source": _short_hash(source)}
    for path in filter(os.path.isfile, source.rglob("*")):
        name = path.relative_to(source).as_posix()
        if path.suffix == ".txt":  # holds no scan
            hashes[name] = _short_hash(hashes["source"], (name,))
        elif path.suffix == ".dcm":
            hashes[name] = _short_hash(source, str(pydicom.dcmread(path).SeriesInstanceUID))
        else:
            hashes[name] = _short_hash(source, str(path))
    return hashes


def rehash(manifest, old, source):
    """Make a manifest what the release would have written, had `source` always lain here."""
    content, new = manifest.read_bytes(), path_hashes(source)
    for name, value in old.items():
        content = content.replace(value.encode(), new[name].encode())
    manifest.write_bytes(content)

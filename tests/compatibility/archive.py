"""The files that a release wrote, with their times, which Git and tar would not keep exactly."""

import hashlib
import json
import os
import tarfile
from functools import cache

ARCHIVE, TIMES = "files.tar.xz", "times.json"


def pack(release, folder):
    files = (path for path in sorted(folder.rglob("*")) if path.is_file())
    times = {path.relative_to(folder).as_posix(): path.stat().st_mtime_ns for path in files}
    (folder / TIMES).write_text(json.dumps(times))

    def anonymous(member):
        return member.replace(uid=0, gid=0, uname="", gname="", mtime=0, deep=False)

    with tarfile.open(release.pins / ARCHIVE, "w:xz") as archive:
        for path in sorted(folder.iterdir()):
            archive.add(path, path.name, filter=anonymous)


@cache
def _contents(release):
    """Each file's bytes by its name, and None for each folder."""
    with tarfile.open(release.pins / ARCHIVE) as archive:
        return {m.name: archive.extractfile(m).read() if m.isfile() else None for m in archive}


def unpack(release, folder, *prefixes):
    """Unpack all, or the names that start so. Returns whether the times were kept exactly."""
    contents = _contents(release)
    times = json.loads(contents[TIMES])
    times = {name: time for name, time in times.items() if name.startswith(prefixes or "")}
    for name in (name for name in contents if name.startswith(prefixes or "")):
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        if contents[name] is None:
            (folder / name).mkdir()
        else:
            (folder / name).write_bytes(contents[name])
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
            hashes[f"copy of {name}"] = _short_hash(source, "other", name)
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

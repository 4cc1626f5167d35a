"""Write a small file whole or not at all."""

from pathlib import Path

from medhisteq.core.errors import OutputError


def exists_error(path: Path) -> OutputError:
    return OutputError(
        f"{path}: exists, and this job did not write it; add --overwrite to replace it"
    )


def write_whole(path: Path, content: bytes, overwrite: bool) -> None:
    # A fixed name, so that the next run takes over what a killed one left.
    partial = path.with_name(f"medhisteq-partial-{path.name[-200:]}")
    try:
        if path.exists() and not overwrite:
            if path.read_bytes() == content:
                return
            raise exists_error(path)
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            partial.write_bytes(content)
            partial.replace(path)
        finally:
            partial.unlink(missing_ok=True)
    except OSError as error:
        raise OutputError(f"{path}: cannot be written: {error.strerror}") from error

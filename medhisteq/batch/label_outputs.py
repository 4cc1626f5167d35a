"""Stage a label map's outputs: a copy of its files, or a conversion that keeps its values."""

import posixpath
import shutil
import tempfile
from pathlib import Path, PurePosixPath

from medhisteq.batch.plan import Item
from medhisteq.formats.base import OpenedScan
from medhisteq.formats.label_conversion import convert
from medhisteq.formats.registry import DICOM, ending_of, nifti_pair


def stage_label_map(
    item: Item, opened: OpenedScan, stage: Path
) -> tuple[dict[str, str], list[str]]:
    """Each output's name and where it waits, and the warnings."""
    folder, main = Path(tempfile.mkdtemp(dir=stage)), PurePosixPath(item.outputs[0])
    if names := _names_of_copies(item):
        for _ in opened.stack.read():  # a damaged file fails here, and not in training
            pass
        staged = {name: str(folder / str(index)) for index, name in enumerate(names)}
        for source, copy in zip(item.scan.files, staged.values(), strict=True):
            shutil.copyfile(source, copy)
        return staged, []
    warnings = convert(item.scan, opened, item.format, folder / main.name, item.one_file)
    written = sorted(path for path in folder.rglob("*") if path.is_file())
    names = tuple(str(main.parent / path.relative_to(folder).as_posix()) for path in written)
    each_slice_named = len(item.outputs) > 1
    staged = dict(zip(item.outputs if each_slice_named else names, map(str, written), strict=True))
    return staged, warnings


def _names_of_copies(item: Item) -> tuple[str, ...]:
    """An output name for each source file, or none if a copy would not be what was asked for."""
    files, main = item.scan.files, item.outputs[0]
    if item.format != item.scan.format:
        return ()
    if item.format == DICOM:
        return item.outputs
    if ending_of(Path(main)).lower() != ending_of(files[0]).lower():
        return ()
    if len(files) == 1:
        return (main,)
    if pair := nifti_pair(Path(main)):
        return tuple(path.as_posix() for path in pair)
    # The header names its data file, which must lie at the same place beside the copy.
    data = posixpath.normpath(item.sources[1])
    inside = not data.startswith("../") and not Path(data).is_absolute()
    return (main, data) if inside and main == item.sources[0] else ()

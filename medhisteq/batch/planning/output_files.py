"""The files that make up a volume's output: data files and slices come with the planned name."""

import posixpath
from dataclasses import replace
from pathlib import Path, PurePosixPath

from medhisteq.batch.planning.format_rules import as_series
from medhisteq.batch.planning.plan import PlannedVolume
from medhisteq.core.pipeline import Pipeline
from medhisteq.core.settings import Settings
from medhisteq.formats.registry import (
    FORMATS,
    LOSSLESS_PICTURE,
    ending_of,
    files_written,
    nifti_pair,
    same_family,
)
from medhisteq.formats.writing import check_convertible


def written_files(volume: PlannedVolume, folder: Path) -> dict[str, str]:
    """The output name and the path of each file that a writer has left in `folder`."""
    paths = sorted(path for path in folder.rglob("*") if path.is_file())
    parent = PurePosixPath(volume.outputs[0]).parent
    names = [str(parent / path.relative_to(folder).as_posix()) for path in paths]
    each_slice_named = len(volume.outputs) > 1
    return dict(zip(volume.outputs if each_slice_named else names, map(str, paths), strict=True))


def expected_files(volume: PlannedVolume, settings: Settings) -> list[str]:
    """The names that `written_files` would give, without writing."""
    format, main = FORMATS[volume.format], Path(volume.outputs[0])
    if as_series(volume.scan) or format.one_slice_per_file:
        stack = volume.scan.open().stack
        if not settings.resample:
            check_convertible(stack.layout, volume.scan.format, volume.format)
        if format.one_slice_per_file and not volume.one_file:
            keeps_order = len(volume.outputs) > 1
            pipeline = Pipeline(stack, settings, as_pictures=True, named_by_slice=keeps_order)
            shape = pipeline.on_grid.layout.shape
            planes = shape[0] * shape[1 + pipeline.turn.axes[0]]
            if len(volume.outputs) < planes:
                stem = volume.outputs[0].removesuffix(ending := ending_of(main))
                digits = max(4, len(str(planes)))
                return [f"{stem}/{number + 1:0{digits}}{ending}" for number in range(planes)]
    if format.is_series or format.one_slice_per_file:
        return list(volume.outputs)

    def is_compressed() -> bool:
        is_converted = not same_family(volume.format, volume.scan.format)
        return is_converted or volume.scan.open().header.compressed

    return [path.as_posix() for path in files_written(main, is_compressed)]


def as_lossless(label_map: PlannedVolume) -> PlannedVolume:
    """Among JPEG files a label map becomes a PNG, under the same stem."""
    if FORMATS[label_map.format].lossless or label_map.one_file:
        return label_map
    ending = FORMATS[LOSSLESS_PICTURE].endings[0]
    outputs = tuple(name.removesuffix(ending_of(Path(name))) + ending for name in label_map.outputs)
    return replace(label_map, format=LOSSLESS_PICTURE, outputs=outputs)


def copied_files(volume: PlannedVolume) -> tuple[str, ...]:
    """An output name for each source file, or none if a copy would not be what was asked for."""
    files, main = volume.scan.files, volume.outputs[0]
    if volume.format != volume.scan.format:
        return ()
    if FORMATS[volume.format].is_series:
        return volume.outputs
    if ending_of(Path(main)).lower() != ending_of(files[0]).lower():
        return ()
    if len(files) == 1:
        return (main,)
    if pair := nifti_pair(Path(main)):
        return tuple(path.as_posix() for path in pair)
    # The header names its data file, which must lie at the same place beside the copy.
    data = posixpath.normpath(volume.sources[1])
    inside = not data.startswith("../") and not Path(data).is_absolute()
    if inside and main == volume.sources[0]:
        return main, data
    # An archive's outputs lie in a folder of another name.
    beside = files[1].parent == files[0].parent and not volume.one_file
    same_name = PurePosixPath(main).name == files[0].name
    return (main, str(PurePosixPath(main).with_name(files[1].name))) if beside and same_name else ()

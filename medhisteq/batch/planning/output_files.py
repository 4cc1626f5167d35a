"""The files that make up a volume's output: data files and slices come with the planned name."""

import posixpath
from dataclasses import replace
from pathlib import Path, PurePosixPath

from medhisteq.batch.planning.plan import PlannedVolume
from medhisteq.formats.conversion import check_convertible
from medhisteq.formats.registry import (
    DICOM,
    SLICE_FORMATS,
    data_file_name,
    ending_of,
    nifti_pair,
    same_family,
)


def written_files(volume: PlannedVolume, folder: Path) -> dict[str, str]:
    """The output name and the path of each file that a writer has left in `folder`."""
    paths = sorted(path for path in folder.rglob("*") if path.is_file())
    parent = PurePosixPath(volume.outputs[0]).parent
    names = [str(parent / path.relative_to(folder).as_posix()) for path in paths]
    each_slice_named = len(volume.outputs) > 1
    return dict(zip(volume.outputs if each_slice_named else names, map(str, paths), strict=True))


def expected_files(volume: PlannedVolume, resample: bool) -> list[str]:
    """The names that `written_files` would give, without writing."""
    main = PurePosixPath(volume.outputs[0])
    stem = str(main).removesuffix(ending := ending_of(Path(main)))
    by_slice = volume.format in SLICE_FORMATS
    if volume.scan.format == DICOM or by_slice:
        layout = volume.scan.open().stack.layout
        if not resample:
            check_convertible(layout, volume.scan.format, volume.format)
        if by_slice and len(volume.outputs) < layout.planes and not volume.one_file:
            digits = max(4, len(str(layout.planes)))
            return [f"{stem}/{number + 1:0{digits}}{ending}" for number in range(layout.planes)]
    if volume.format != DICOM and (pair := nifti_pair(Path(main))):
        return [path.as_posix() for path in pair]
    if ending.lower() in (".mhd", ".nhdr"):
        own = same_family(volume.format, volume.scan.format)
        compressed = not own or volume.scan.open().header.compressed
        return [str(main), str(main.with_name(data_file_name(Path(main), compressed)))]
    return list(volume.outputs)


def as_lossless(label_map: PlannedVolume) -> PlannedVolume:
    """Among JPEG files a label map becomes a PNG, under the same stem."""
    if label_map.format != "jpeg" or label_map.one_file:
        return label_map
    stems = (name.removesuffix(ending_of(Path(name))) for name in label_map.outputs)
    return replace(label_map, format="png", outputs=tuple(f"{stem}.png" for stem in stems))


def copied_files(volume: PlannedVolume) -> tuple[str, ...]:
    """An output name for each source file, or none if a copy would not be what was asked for."""
    files, main = volume.scan.files, volume.outputs[0]
    if volume.format != volume.scan.format:
        return ()
    if volume.format == DICOM:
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

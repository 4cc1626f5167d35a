"""Equalize `pydicom.Dataset` objects with the code for files, by encoding them in memory."""

import copy
import math
from collections import defaultdict
from collections.abc import Sequence
from contextlib import nullcontext
from io import BytesIO
from itertools import accumulate
from pathlib import Path
from typing import Any

import pydicom
from pydicom import uid

from medhisteq.core.array_type import Array
from medhisteq.core.errors import InputError, MedHistEqWarning
from medhisteq.core.settings import Settings
from medhisteq.formats.base import OutputImage, naming, reading
from medhisteq.formats.dicom.instance import Damaged, Instance, Plane, examine
from medhisteq.formats.dicom.parsing import Origin
from medhisteq.formats.dicom.scan import DicomScan
from medhisteq.formats.dicom.volumes.grouping import volumes_of
from medhisteq.formats.dicom.volumes.stacks import join_lone_slices
from medhisteq.formats.dicom.writing.writer import SeriesOptions, SeriesWriter
from medhisteq.formats.in_memory_image import InMemoryImage


def wrap_datasets(given: Any, settings: Settings) -> InMemoryImage:
    """`given` is a data set, or a list or tuple of them. Its array has the frames in that order."""
    alone = isinstance(given, pydicom.Dataset)
    datasets = [given] if alone else given
    instances = list(map(_instance, datasets, [_name(given)] if alone else _names(datasets)))
    paths = [instance.origin.path for instance in instances]
    families = _families(instances)
    scans = [scan for family in families for scan in family]
    opened = [scan.open() for scan in scans]
    *starts, count = accumulate((len(instance.frames) for instance in instances), initial=0)
    first_frame = dict(zip(paths, starts, strict=True))
    sizes = {(instance.format.rows, instance.format.columns) for instance in instances}
    options = SeriesOptions.of(settings)

    def rebuild(output_images: list[OutputImage]) -> Any:
        streams, remaining = {path: BytesIO() for path in paths}, iter(output_images)
        for family in families:
            own = [next(remaining) for _ in family]
            writer = SeriesWriter(own, options, lambda path: nullcontext(streams[path]))
            for output_image in own:
                writer.write(output_image)
        results = [_decoded(streams.pop(path)) for path in paths]
        return results[0] if alone else tuple(results) if isinstance(given, tuple) else results

    def place(plane: Plane) -> int:
        return first_frame[plane.instance.origin.path] + plane.frame.place

    def cut(array: Array) -> list[Array]:
        if len(sizes) > 1:
            raise InputError("the data sets differ in size, so no one array is their mask")
        frames = array.reshape(-1, *array.shape[-2:])
        return [frames[list(map(place, scan.planes))] for scan in scans]

    warnings = [] if alone else [warning for one in opened for warning in one.warnings]
    if len(families) > 1:
        text = f"the data sets are of {len(families)} series, each equalized by itself"
        warnings.append(MedHistEqWarning("several-series", text))
    return InMemoryImage(
        [(scan, one.stack.remembered()) for scan, one in zip(scans, opened, strict=True)],
        rebuild,
        (count, *max(sizes))[alone and count == 1 :],
        cut,
        tuple(warnings),
        {
            place(repeat): place(plane)
            for scan in scans
            for plane in scan.planes
            for repeat in plane.with_duplicates()
            if place(repeat) != place(plane)
        },
    )


def _name(dataset: pydicom.Dataset) -> Path:
    filename = getattr(dataset, "filename", None)
    return Path(filename if isinstance(filename, str) else "the data set")


def _names(datasets: Sequence[Any]) -> list[Path]:
    """Unique names that sort as their files do. None is a real path: a data set may be edited."""
    for index, dataset in enumerate(datasets):
        if not isinstance(dataset, pydicom.Dataset):
            raise InputError(
                f"item {index} is {type(dataset).__name__}, in a list of data sets; leave it out"
            )
    digits = len(str(len(datasets)))
    return [Path(f"{_name(one)} (item {index:0{digits}})") for index, one in enumerate(datasets)]


def _instance(dataset: pydicom.Dataset, name: Path) -> Instance:
    with naming(name):
        instance = examine(Origin(name, _encoded(dataset, name)), math.inf)
    if isinstance(instance, Damaged):
        raise instance.error
    return instance


def _families(instances: list[Instance]) -> list[list[DicomScan]]:
    """The volumes of each series, as the command finds them in a folder."""
    series = defaultdict(list)
    for instance in sorted(instances, key=lambda instance: instance.origin.path):
        series[instance.series].append(instance)
    return [volumes_of(own) for own in join_lone_slices(series, marked_only=False).values()]


def _decoded(stream: BytesIO) -> pydicom.Dataset:
    stream.seek(0)
    dataset = pydicom.dcmread(stream)
    dataset.buffer = None  # it would hold a second copy of the pixels
    return dataset


def _encoded(dataset: pydicom.Dataset, name: Path) -> bytes:
    """pydicom resolves ambiguous VRs in place when it writes, so this writes a copy."""
    with reading(name):
        own = copy.deepcopy(dataset)
        own.ensure_file_meta()
        if not own.file_meta.get("TransferSyntaxUID"):
            big = own.original_encoding[1] is False
            own.file_meta.TransferSyntaxUID = (
                uid.ExplicitVRBigEndian if big else uid.ExplicitVRLittleEndian
            )
        if any(element.VR is None for element in own.values()):  # whatever the file meta claimed
            own.set_original_encoding(True, True)
        own.preamble = bytes(128)
        stream = BytesIO()
        pydicom.dcmwrite(stream, own)
        return stream.getvalue()

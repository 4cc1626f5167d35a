"""A `pydicom.Dataset` takes the same way as a file, through bytes in memory."""

import copy
import math
from collections.abc import Callable
from contextlib import nullcontext
from io import BytesIO
from pathlib import Path

import pydicom
from pydicom import uid

from medhisteq.core.array_type import Array
from medhisteq.core.options.settings import Settings
from medhisteq.core.volume.stack import Stack
from medhisteq.formats.base import OutputImage, Scan, naming, reading
from medhisteq.formats.dicom.grouping import volumes_of
from medhisteq.formats.dicom.instance import Damaged, examine
from medhisteq.formats.dicom.parsing import Origin
from medhisteq.formats.dicom.writer import SeriesWriter


def wrap_dataset(
    dataset: pydicom.Dataset, settings: Settings
) -> tuple[
    list[tuple[Scan | None, Stack]],
    Callable[[list[OutputImage]], pydicom.Dataset],
    tuple[int, ...],
    Callable[[Array], list[Array]],
]:
    """The fields of an `InMemoryImage`."""
    filename = getattr(dataset, "filename", None)
    name = Path(filename if isinstance(filename, str) else "the data set")
    with naming(name):
        instance = examine(Origin(name, _encoded(dataset, name)), math.inf)
    if isinstance(instance, Damaged):
        raise instance.error
    scans = volumes_of([instance])

    def rebuild(output_images: list[OutputImage]) -> pydicom.Dataset:
        stream = BytesIO()
        writer = SeriesWriter(output_images, settings, lambda _: nullcontext(stream))
        for output_image in output_images:
            writer.write(output_image)
        stream.seek(0)
        result = pydicom.dcmread(stream)
        result.buffer = None  # it would hold a second copy of the pixels
        return result

    def cut(array: Array) -> list[Array]:
        frames = array.reshape(-1, *array.shape[-2:])
        return [frames[[plane.frame.place for plane in scan.planes]] for scan in scans]

    count, format = len(instance.frames), instance.format
    shape = (count, format.rows, format.columns)[count == 1 :]
    return [(scan, scan.open().stack.remembered()) for scan in scans], rebuild, shape, cut


def _encoded(dataset: pydicom.Dataset, name: Path) -> bytes:
    """Writing settles ambiguous VRs in place, so it works on a copy."""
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

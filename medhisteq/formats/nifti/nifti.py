"""NIfTI-1 and NIfTI-2 files, streamed by slice. Extensions are carried byte for byte."""

import math
import struct
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from itertools import chain
from pathlib import Path
from typing import Any, NamedTuple

import nibabel
import numpy as np
from isal import igzip

from medhisteq.core.array_type import Array
from medhisteq.core.errors import InputError, MedHistEqWarning
from medhisteq.core.version import PROVENANCE
from medhisteq.core.volume.layout import Layout, Rescale
from medhisteq.core.volume.stack import Stack, block_spans
from medhisteq.formats.adapting import whole_range
from medhisteq.formats.base import (
    LABEL_NOTE,
    MOST_DEFLATE_RATIO,
    OpenedScan,
    OutputImage,
    Scan,
    check_holds,
    check_loadable,
    reading,
)
from medhisteq.formats.gzip_writer import write_gzip
from medhisteq.formats.nifti import analyze, nifti_header
from medhisteq.formats.registry import nifti_pair

_MOST_EXTENSION_BYTES = 1 << 28
_LABEL_INTENTS = (1002, 1003)  # NIFTI_INTENT_LABEL and NIFTI_INTENT_NEURONAME


class Header(NamedTuple):
    fields: Any
    extensions: list[tuple[int, bytes]]

    def reads_as_colour(self, dtype: np.dtype[Any]) -> bool:
        return nifti_header.is_colour_vector(self.fields, self.fields.get_data_shape(), dtype)


def read(path: Path, bits: int | None) -> OpenedScan:
    pair = nifti_pair(path)
    image = pair[1] if pair else path
    header, warnings = _read_header(path, detached=bool(pair))
    fields = header.fields
    if not 1 <= fields["dim"][0] <= 7:
        raise InputError("its header is damaged: the number of axes is not 1 to 7")
    rescale, faults = _rescale(fields)
    located = fields["sform_code"] > 0 or fields["qform_code"] > 0
    layout = nifti_header.layout_of(
        fields,
        fields.get_data_shape(),
        fields.get_data_dtype(),
        rescale,
        _affine(fields) if located else None,
        (content for _, content in header.extensions),
        bits,
    )
    offset = int(fields["vox_offset"])
    if not pair:
        offset = max(offset, fields.single_vox_offset)
    with _open(image) as file:
        ratio = MOST_DEFLATE_RATIO if isinstance(file, igzip.IGzipFile) else 1
        check_holds(layout.nbytes, image.stat().st_size * ratio - offset)
    planar = nifti_header.is_planar(fields, layout)
    if planar:
        check_loadable(layout.nbytes)

    def stored(shapes: Iterable[tuple[int, ...]]) -> Iterator[Array]:
        with reading(image), _open(image) as file:
            file.seek(offset)
            for shape in shapes:
                block = np.empty(shape, layout.dtype)
                if file.readinto(block.reshape(-1).view(np.uint8).data) < block.nbytes:
                    raise EOFError("it ends before its last voxel")
                yield block
            file.read(1)  # makes gzip verify its checksum

    def blocks() -> Iterator[Array]:
        if planar:
            (whole,) = stored([(layout.channels, *layout.shape[1:])])
            return Stack.of(np.moveaxis(whole, 0, -1), layout).read()
        return stored((len(span), *layout.plane_shape) for span in block_spans(layout))

    is_plain = ratio == 1 and not (planar or hasattr(image, "archive"))
    return OpenedScan(Stack(layout, blocks), header, (*warnings, *faults), is_plain)


def _rescale(fields: Any) -> tuple[Rescale, tuple[MedHistEqWarning, ...]]:
    """As in the NIfTI library, what is not finite counts as 0, and a slope of 0 as no scaling."""
    stated = {key: float(fields[key]) for key in ("scl_slope", "scl_inter")}
    faulty = [key for key, value in stated.items() if not math.isfinite(value)]
    slope, intercept = (0 if key in faulty else value for key, value in stated.items())
    rescale = Rescale(slope, intercept) if slope else Rescale()
    if len(faulty) != 1 or stated["scl_slope"] == 0:  # two NaN are nibabel's way to say unscaled
        return rescale, ()
    outcome = "it is taken as 0" if slope else "the values are taken as unscaled"
    text = f"its {faulty[0]} is {stated[faulty[0]]}; {outcome}"
    return rescale, (MedHistEqWarning("rescale-not-finite", text),)


def write(output_image: OutputImage, path: Path, header: Header | None) -> None:
    layout, pair = output_image.stack.layout, nifti_pair(path)
    fields = header.fields.copy() if header else nifti_header.new_header(layout)
    is_new_label_map = output_image.is_label_map and header is None and not layout.channels
    if is_new_label_map and (layout.dtype.kind != "f" or whole_range(output_image.stack.read())):
        fields["intent_code"] = nifti_header.LABEL
    nifti_header.describe_values(fields, output_image)
    extensions = list(header.extensions) if header else []
    if output_image.restored is None or output_image.is_label_map:
        extensions.append((nifti_header.COMMENT, output_image.note.encode()))
    elif extensions and extensions[-1][1].startswith(PROVENANCE.encode()):
        extensions.pop()
    tail = bytes([bool(extensions), 0, 0, 0])
    for code, content in extensions:
        padded = content + bytes(-(len(content) + 8) % 16)
        tail += struct.pack(f"{fields.endianness}ii", len(padded) + 8, code) + padded
    fields["magic"] = fields.pair_magic if pair else fields.single_magic
    fields["vox_offset"] = 0 if pair else len(fields.binaryblock) + len(tail)
    dtype = layout.dtype.newbyteorder(fields.endianness)
    blocks: Iterable[Array] = (block.pixels for block in output_image.stack.blocks())
    if nifti_header.is_planar(fields, layout):
        blocks = np.moveaxis(output_image.stack.load(), -1, 0)
    voxels = (np.ascontiguousarray(b, dtype).reshape(-1).view(np.uint8).data for b in blocks)
    if pair:
        _write(pair[0], [fields.binaryblock + tail])
        _write(pair[1], voxels)
    else:
        _write(path, chain([fields.binaryblock + tail], voxels))


def value_attributes(header: Header) -> dict[str, str]:
    fields = header.fields
    ends = {key: repr(float(fields[key])) for key in nifti_header.RANGE_FIELDS if key in fields}
    return ends | nifti_header.value_intent(fields)


def notes(scan: Scan) -> list[str]:
    return [content.decode("latin-1") for _, content in scan.open().header.extensions]


def label_mark(header: Header) -> str:
    if int(header.fields["intent_code"]) in _LABEL_INTENTS:
        return "NIfTI intent"
    is_noted = any(LABEL_NOTE.encode() in content[:100] for _, content in header.extensions)
    return "header" if is_noted else ""


def on_new_grid(header: Header, layout: Layout) -> Header:
    return header._replace(fields=nifti_header.on_new_grid(header.fields, layout))


@contextmanager
def _open(path: Path) -> Iterator[Any]:
    with path.open("rb") as file:
        # A detached image has no header, so its first voxels could pass for gzip's mark.
        may_be_packed = path.suffix.lower() != ".img"
        if may_be_packed and file.peek(2).startswith(b"\x1f\x8b"):
            with igzip.IGzipFile(fileobj=file) as inflated:
                yield inflated
        else:
            yield file


def _read_header(path: Path, detached: bool) -> tuple[Header, tuple[MedHistEqWarning, ...]]:
    with _open(path) as file:
        block = file.read(348)
        kind = nibabel.Nifti1Header
        if block[4:8] in (b"n+2\0", b"ni2\0"):
            kind, block = nibabel.Nifti2Header, block + file.read(540 - 348)
        elif block[344:] not in (b"n+1\0", b"ni1\0"):
            fields, warnings = analyze.as_nifti(block, path)
            return Header(fields, []), warnings
        # nibabel's checks would mend fields that have to be carried as they are.
        fields = kind(block, check=False)
        room = _MOST_EXTENSION_BYTES if detached else int(fields["vox_offset"]) - len(block) - 4
        if room > _MOST_EXTENSION_BYTES:
            raise InputError("its header is damaged, or claims over 256 MiB of extensions")
        rest = file.read(room) if room > 0 and file.read(4)[:1] not in (b"", b"\0") else b""
    extensions, at = [], 0
    while at + 8 <= len(rest):
        size, code = struct.unpack_from(f"{fields.endianness}ii", rest, at)
        if size == 0:
            break
        if not 8 <= size <= len(rest) - at:
            raise InputError("a header extension is truncated or damaged")
        extensions.append((code, rest[at + 8 : at + size]))
        at += size
    return Header(fields, extensions), ()


def _affine(fields: Any) -> Array | None:
    mended = fields.copy()
    mended["pixdim"] = [-1 if fields["pixdim"][0] < 0 else 1, *np.abs(fields["pixdim"][1:])]
    try:
        return mended.get_sform() if fields["sform_code"] > 0 else mended.get_qform()
    except ValueError:  # the quaternion is no rotation
        return None


def _write(path: Path, chunks: Iterable[bytes | memoryview]) -> None:
    with path.open("wb") as file:
        if path.suffix.lower() == ".gz":
            write_gzip(file, chunks)
        else:
            file.writelines(chunks)

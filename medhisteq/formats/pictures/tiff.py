"""TIFF images and stacks, streamed by page."""

import json
import math
import re
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import tifffile

from medhisteq.core.array_type import Array
from medhisteq.core.errors import InputError
from medhisteq.core.version import PROVENANCE
from medhisteq.core.volume.layout import Depth, Layout, check_size
from medhisteq.core.volume.stack import Stack
from medhisteq.formats.base import OpenedScan, OutputImage, Scan, check_holds, reading
from medhisteq.formats.pictures.picture import ORIENTATION, opened, resolution, value_attributes
from medhisteq.formats.pictures.tiff_spacing import (
    UNIT_MILLIMETRES,
    geometry_of,
    imagej_description,
)

__all__ = ["read", "value_attributes", "write"]

_WHITE_IS_ZERO, _BLACK_IS_ZERO, _RGB, _PALETTE, _YCBCR = 0, 1, 2, 3, 6
_CARRIED_TEXT = (269, 271, 272, 285, 306, 315, 316, 33432)
_CLASSIC_LIMIT = (1 << 32) - (1 << 26)


def read(path: Path, bits: int | None, indices: bool = False) -> OpenedScan:
    """With `indices`, a palette is not applied."""
    with path.open("rb") as stream, tifffile.TiffFile(stream) as file:
        pages = _pages(file)
        first, size = pages[0], path.stat().st_size
        counts = [_planes_in(file, page, alone=len(pages) == 1) for page in pages]
        planes = sum(counts)
        check_size(first.imagelength, first.imagewidth, planes)
        for page, count in zip(pages, counts, strict=True):
            if (page.shape, page.dtype, page.photometric) != (
                first.shape,
                first.dtype,
                first.photometric,
            ):
                raise InputError("its pages differ in size or type; save them as separate files")
            ends = map(sum, zip(page.dataoffsets, page.databytecounts, strict=True))
            check_holds(max(ends), size)
            _check_complete(page)
            if count > 1:
                if not page.is_final:
                    raise InputError("its slices share one compressed page; save one per page")
                check_holds(count * page.nbytes, size - page.dataoffsets[0])
        if (file.imagej_metadata or {}).get("images", 0) > planes:
            raise InputError("it lists more images than it has pages; save it as a BigTIFF")
        layout = _layout(first, planes, bits, indices)
        layout = replace(layout, geometry=geometry_of(file, first, planes))
        header, orientation = _carried(first, planes), first.tags.valueof(ORIENTATION)

    def blocks() -> Iterator[Array]:
        with reading(path), path.open("rb") as stream, tifffile.TiffFile(stream) as file:
            for page, pixels in _decoded(file, counts):
                if pixels.dtype == bool:
                    pixels = pixels.astype(np.uint8)
                if page.photometric == _PALETTE and not indices:
                    pixels = (page.colormap.T[pixels] >> 8).astype(np.uint8)
                elif page.planarconfig == 2 and page.samplesperpixel > 1:
                    pixels = np.moveaxis(pixels, 0, -1)
                yield pixels.reshape(1, *layout.plane_shape)

    return opened(Stack(layout, blocks), header, orientation)


def write(output_image: OutputImage, path: Path, header: dict[str, Any] | None) -> None:
    layout, options = output_image.stack.layout, dict(header or {})
    if header is None and (per_mm := resolution(layout)):
        options = {"resolution": (10 * per_mm[0], 10 * per_mm[1]), "resolutionunit": "CENTIMETER"}
        options |= {"description": note} if (note := imagej_description(layout)) else {}
    if output_image.orientation != 1:
        options["extratags"] = [(ORIENTATION, "H", 1, output_image.orientation, False)]
    if options.pop("dtype", None) != layout.dtype and "<OME" in options.get("description", ""):
        del options["description"]  # it names the pixel type
    grey = _WHITE_IS_ZERO if layout.inverted else _BLACK_IS_ZERO
    if layout.windowed and layout.channels != 3:
        options["extrasamples"] = ["unspecified"] * (layout.channels - 1)
    tifffile.imwrite(
        path,
        output_image.stack.planes(),
        shape=(layout.planes, *layout.plane_shape) if layout.planes > 1 else layout.plane_shape,
        dtype=layout.dtype.newbyteorder("="),
        photometric=_RGB if layout.channels > 2 and "extrasamples" not in options else grey,
        planarconfig="contig" if layout.channels else None,
        bigtiff=layout.nbytes > _CLASSIC_LIMIT,
        software=output_image.note,
        metadata=None,
        maxworkers=1,
        **options,
    )


def stored_values(path: Path, shown: Stack) -> Stack:
    """The indices of a palette image, and not its colours."""
    return read(path, None, indices=True).stack


def notes(scan: Scan) -> list[str]:
    with scan.files[0].open("rb") as stream, tifffile.TiffFile(stream) as file:
        return [file.pages.first.software]


def _pages(file: Any) -> list[Any]:
    """The full-size pages. tifffile only logs a broken chain of pages, so it is checked here."""
    pages = [page.aspage() for page in file.pages]
    if pages:
        file.filehandle.seek(file.pages.next_page_offset)
    if not pages or file.filehandle.read(file.tiff.offsetsize) != bytes(file.tiff.offsetsize):
        raise EOFError("its list of pages breaks off")
    return [page for page in pages if not page.is_reduced] or pages


def _shape_note(page: Any) -> dict[str, Any]:
    """What tifffile notes of the array that starts on this page."""
    try:
        return json.loads(page.shaped_description or "{}")
    except ValueError:
        return {}


def _planes_in(file: Any, page: Any, alone: bool) -> int:
    """ImageJ, MetaMorph and tifffile may store a whole stack behind one page's directory."""
    if alone and file.is_imagej:
        return max(1, file.imagej_metadata.get("images", 1))
    if alone and file.is_stk:
        return max(1, file.stk_metadata["NumberPlanes"])
    note = _shape_note(page)
    # medhisteq 0.1.0 kept this note over the one slice that it wrote.
    if note.get("truncated") and not page.software.startswith(PROVENANCE):
        return max(1, math.prod(note["shape"]) // page.size)
    return 1


def _decoded(file: Any, counts: list[int]) -> Iterator[tuple[Any, Array]]:
    for page, count in zip(_pages(file), counts, strict=True):
        yield page, page.asarray(maxworkers=1)
        for index in range(1, count):
            file.filehandle.seek(page.dataoffsets[0] + index * page.nbytes)
            pixels = file.filehandle.read_array(file.byteorder + page.dtype.char, page.size)
            yield page, pixels.reshape(page.shape)


def _check_complete(page: Any) -> None:
    if len(page.dataoffsets) < math.prod(page.chunked):
        raise EOFError("a page lacks some of its strips or tiles")
    if page.compression == 1:
        check_holds(page.size * page.bitspersample // 8, sum(page.databytecounts))


def _layout(page: Any, planes: int, bits: int | None, indices: bool) -> Layout:
    decoded_to_rgb = page.photometric == _YCBCR and page.compression in (6, 7)
    if (
        page.photometric not in (_WHITE_IS_ZERO, _BLACK_IS_ZERO, _RGB, _PALETTE)
        and not decoded_to_rgb
    ):
        raise InputError("its colour space is not grey, RGB or palette")
    if page.imagedepth > 1 or (page.photometric < _RGB and page.samplesperpixel > 2):
        raise InputError("it holds several slices in one page; save one slice per page")
    dtype, channels = page.dtype, page.samplesperpixel if page.samplesperpixel > 1 else 0
    if page.photometric == _PALETTE and not indices:
        dtype, channels = np.dtype(np.uint8), 3
    elif page.bitspersample == 1:
        dtype = np.dtype(np.uint8)
    elif bits is None and 8 < page.bitspersample < 16:
        bits = page.bitspersample
    return Layout(
        (1, planes, page.imagelength, page.imagewidth),
        dtype,
        Depth.of(dtype, bits),
        channels=channels,
        inverted=page.photometric == _WHITE_IS_ZERO,
    )


def _carried(page: Any, planes: int) -> dict[str, Any]:
    """The arguments that make tifffile write this page's tags again."""
    tags = page.tags
    extra = [
        (code, "s", 0, tags[code].value.encode(), True)
        for code in _CARRIED_TEXT
        if code in tags and isinstance(tags[code].value, str)
    ]
    if ORIENTATION in tags:
        extra.append((ORIENTATION, "H", 1, int(tags[ORIENTATION].value), False))
    options = {"dtype": page.dtype, "extratags": extra}
    if page.compression != 1:
        options["compression"] = "zlib"
    ratios = [tags.valueof(name) for name in ("XResolution", "YResolution")]
    if page.resolutionunit in (1, *UNIT_MILLIMETRES) and all(
        isinstance(ratio, tuple) and len(ratio) == 2 and min(ratio) > 0 for ratio in ratios
    ):
        options |= {"resolution": tuple(ratios), "resolutionunit": page.resolutionunit}
    if page.is_shaped and page.description == page.shaped_description:
        note = {key: value for key, value in _shape_note(page).items() if key != "truncated"}
        # tifffile's note of a planar, palette or partial shape would no longer be true.
        whole = math.prod(note.get("shape", [0])) == planes * page.size
        if whole and page.planarconfig != 2 and page.photometric != _PALETTE:
            options["description"] = json.dumps(note)
    elif page.description:
        # ImageJ keeps the display range and a density calibration here.
        stale = r"(?m)^(?:min|max|cf|c\d|vunit)=.*\n?" if page.is_imagej else "$^"
        options["description"] = (
            re.sub(stale, "", page.description).encode("ascii", "xmlcharrefreplace").decode()
        )
    return options

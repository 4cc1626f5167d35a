"""The index's rows for one volume: one for each image file that it was written to."""

import math
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple, TypeAlias

from medhisteq.batch.planning.format_rules import as_series
from medhisteq.batch.planning.plan import PlannedVolume
from medhisteq.core.resizing.sampling import Resize
from medhisteq.core.resizing.turning import Turn
from medhisteq.core.volume.grid import Grid
from medhisteq.core.volume.layout import Layout
from medhisteq.formats.base import reading
from medhisteq.formats.registry import FORMATS

if TYPE_CHECKING:
    from medhisteq.formats.dicom.instance import Instance
    from medhisteq.formats.dicom.scan import DicomScan

IndexRow: TypeAlias = dict[str, str | float]  # a column that is left out stays empty

_UIDS = {
    "sop_instance_uid": "SOPInstanceUID",
    "series_instance_uid": "SeriesInstanceUID",
    "study_instance_uid": "StudyInstanceUID",
}


class Written(NamedTuple):
    """How a volume was written."""

    outputs: Sequence[str]
    stored: Layout
    resampled: Layout | None  # if --resample changed it
    grid: Resize | None
    label_map: bool

    @property
    def moved(self) -> bool:
        """Whether it is a label map that was moved onto its image's voxels."""
        return bool(self.grid and self.grid.moved_slices)

    @property
    def turn(self) -> Turn:
        return self.grid.turn if self.grid else Turn()

    @property
    def times_and_slices(self) -> tuple[int, int]:
        times, *shape = (self.resampled or self.stored).shape
        return times, (self.grid and self.grid.moved_slices) or shape[self.turn.axes[0]]

    def source_plane(self, plane: int) -> int:
        """The number that an output's plane had before the order of the slices was reversed."""
        slices = self.times_and_slices[1]
        return plane + (slices - 1 - 2 * (plane % slices)) * self.turn.flips[0]


def index_rows(volume: PlannedVolume, written: Written, keywords: Sequence[str]) -> list[IndexRow]:
    """`keywords` are the DICOM attributes that --column adds."""
    shared = _sizes(written) | {"source": volume.sources[0], "label_map": str(written.label_map)}
    times, slices = written.times_and_slices
    series = as_series(volume.scan)
    from_dicom = _dicom_cells(series, volume.sources, keywords) if series else []
    copies = volume.duplicate_files(written.outputs)
    own = written._replace(outputs=[name for name in written.outputs if name not in copies])
    rows = {}
    for output, planes in _planes_in_outputs(volume, own):
        row, planes = shared | {"output": output}, list(map(written.source_plane, planes))
        if len(planes) == 1:
            row["slice"] = planes[0] % slices
            row |= {"time_point": planes[0] // slices} if times > 1 else {}
        if from_dicom:
            spans_slices = written.resampled or written.moved or written.turn.axes[0]
            cells = from_dicom if spans_slices else [from_dicom[plane] for plane in planes]
            row |= cells[0]
            # A file of several slices gets only what is true of them all, and its first source.
            row |= {k: "" for k, v in cells[0].items() if any(c.get(k) != v for c in cells)}
            row["source"] = cells[0]["source"]
        rows[output] = row
    if series and copies:
        sources = dict(zip(series.files, volume.sources, strict=True))
        headers = {d.origin.path: d for each in series.instances for d in each.duplicates}
        for output, (path, original) in copies.items():
            texts = _header_cells(headers[path], keywords)[
                int(rows[original].get("frame") or 1) - 1
            ]
            rows[output] = rows[original] | texts | {"output": output, "source": sources[path]}
    return list(rows.values())


def _planes_in_outputs(volume: PlannedVolume, written: Written) -> Iterator[tuple[str, list[int]]]:
    planes = list(range(math.prod(written.times_and_slices)))
    if FORMATS[volume.format].is_series and (scan := as_series(volume.scan)):
        in_file: dict[Path, list[int]] = {}
        for index, plane in enumerate(scan.planes):
            in_file.setdefault(plane.instance.origin.path, []).append(index)
        for output, path in zip(volume.outputs, scan.files, strict=True):
            yield output, in_file[scan.copies.get(path, path)]
    elif len(volume.outputs) > 1 or volume.outputs[0] not in written.outputs:
        if len(written.outputs) == len(planes):
            yield from ((output, [plane]) for plane, output in enumerate(written.outputs))
        else:
            yield written.outputs[0], planes
    else:
        yield volume.outputs[0], planes  # a detached data file is no image of its own


def _sizes(written: Written) -> IndexRow:
    stored, layout = written.stored, written.resampled or written.stored
    grid = written.grid or Resize.of(Grid.of(layout))
    cells: IndexRow = {"modality": stored.modality}
    cells["original_height"], cells["original_width"] = stored.shape[2:]
    cells["output_height"], cells["output_width"] = grid.shape
    if stored.geometry:
        _, down, across = stored.geometry.spacing
        cells["spacing_y"], cells["spacing_x"] = float(f"{down:.7g}"), float(f"{across:.7g}")
    # Resampling shifts each tilted slice by an amount of its own.
    untilted = written.resampled and stored.geometry and stored.geometry.sheared
    if not (untilted or written.moved):
        for i, (name, scale, offset) in enumerate(zip("yx", grid.scale, grid.offset, strict=True)):
            if grid.turn.flips[1 + i]:  # a position is then measured from the other side
                scale, offset = -scale, offset + scale * layout.shape[1 + grid.turn.axes[1 + i]]
            cells[f"scale_{name}"], cells[f"offset_{name}"] = scale, offset
    if grid.turn != Turn() and not written.moved:
        cells["axes"] = "".join("zyx"[axis] for axis in grid.turn.axes)
        cells["slices_reversed"] = str(grid.turn.flips[0])
    return cells


def _dicom_cells(
    scan: "DicomScan", names: Sequence[str], keywords: Sequence[str]
) -> list[IndexRow]:
    """The cells that the headers give for each plane. `names` are those of the scan's files."""
    sources = dict(zip(scan.files, names, strict=True))
    cells = {each.origin.path: _header_cells(each, keywords) for each in scan.instances}
    rows = []
    for instance, frame in scan.planes:
        row = dict(cells[instance.origin.path][frame.place])
        row |= {"source": sources[instance.origin.path], "modality": instance.modality}
        row["frame"] = frame.place + 1 if len(instance.frames) > 1 else ""
        row["spacing_y"], row["spacing_x"] = frame.spacing or ("", "")
        rows.append(row)
    return rows


def _header_cells(instance: "Instance", keywords: Sequence[str]) -> list[IndexRow]:
    """The UIDs and the added attributes of each frame in a file."""
    from medhisteq.formats.dicom.attribute_text import frame_texts

    columns = _UIDS | {keyword: keyword for keyword in keywords}
    with reading(instance.origin.path):
        frames = frame_texts(instance, list(columns.values()))
    return [{column: texts[keyword] for column, keyword in columns.items()} for texts in frames]

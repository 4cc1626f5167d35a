"""What every format offers, and what it is handed to write."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any, Protocol

import numpy as np

from medhisteq.core.errors import InputError, MedHistEqError, MedHistEqWarning
from medhisteq.core.volume.layout import check_size
from medhisteq.core.volume.stack import Stack

if TYPE_CHECKING:
    from medhisteq.core.curves.display_lut import DisplayLut

MOST_BYTES_AT_ONCE = 1 << 33  # for formats that are read whole
MOST_DEFLATE_RATIO = 1040  # deflate cannot shrink anything further
_MOST_SLICES = 1_000_000
LABEL_NOTE = "Label map converted by medhisteq"


@dataclass(frozen=True)
class OpenedScan:
    """A volume whose header has been read."""

    stack: Stack
    header: Any = None  # whatever its own format needs to write it back
    warnings: tuple[MedHistEqWarning, ...] = ()
    is_plain: bool = False  # Its pixels need no decoding, so reading them again is cheap.
    orientation: int = 1  # EXIF's number for how a viewer turns the stored pixels


class Scan(Protocol):
    """One volume on disk. It is small and picklable, so it can be sent to a worker."""

    @property
    def format(self) -> str: ...

    @property
    def files(self) -> tuple[Path, ...]: ...

    @property
    def label(self) -> str:
        """Tells the volumes of one series apart."""

    def open(self, bits: int | None = None) -> OpenedScan:
        """`bits` is the stored depth, where the format states none."""

    def value_attributes(self) -> dict[str, str]:
        """The header fields that equalizing changes, so that restoring can put them back."""


@dataclass(frozen=True)
class OutputImage:
    """A volume to write."""

    scan: Scan | None
    stack: Stack
    note: str  # The version and settings that made it.
    digest: str = ""  # A hash of the mapping, from which DICOM UIDs are derived.
    display_luts: "list[DisplayLut] | None" = None  # one for each plane
    # If the values are not equalized ones, the `value_attributes` that describe them.
    restored: dict[str, str] | None = None
    warnings: list[MedHistEqWarning] = field(default_factory=list)
    mark: str = ""  # names the LUT record that restores it; see provenance.py
    # If several source volumes read back as one DICOM volume, these are written in its place.
    parts: tuple["OutputImage", ...] = ()
    is_exact: bool = False  # Its values must not be inverted or shifted to suit the format.
    is_label_map: bool = False
    orientation: int = 1  # The source's, if its header is not there to state it.


class FileFormat(Protocol):
    """A module for a format that holds one volume per file. `registry.FORMATS` lists them.

    A module may also have any of these functions:

    - `notes(scan)` gives the texts in which a file can carry the note of its settings.
    - `label_mark(header)` names the part of a header that declares a label map.
    - `stored_values(path, stack)` undoes what `read` adds for display, such as a palette.
    - `on_new_grid(header, layout)` gives the header for the volume after resampling.

    It must have `detached_file(path)` if its format `has_data_file`.
    """

    def read(self, path: Path, bits: int | None) -> OpenedScan: ...

    def write(self, output_image: OutputImage, path: Path, header: Any) -> None:
        """`header` is the source's, or None when the source is in another format."""

    def value_attributes(self, header: Any) -> dict[str, str]: ...


def check_loadable(nbytes: int) -> None:
    if nbytes > MOST_BYTES_AT_ONCE:
        raise InputError(
            "the way that it is stored has it read whole, and it is past the 8 GiB limit for "
            "that; save it as a 3D or 4D NIfTI file"
        )


def check_shape(times: int, slices: int, rows: int, columns: int) -> None:
    """Call it before building the geometry, which takes memory for each slice that is claimed."""
    check_size(rows, columns, min(slices, times) and slices * abs(times))
    if slices > _MOST_SLICES:
        raise InputError(f"its header claims {slices:,} slices, past the limit of {_MOST_SLICES:,}")


def is_colour(components: int, axes: int, dtype: np.dtype[Any], kind: str = "") -> bool:
    """Whether a voxel's components are colour channels. If not, they are read as time points."""
    return components in (3, 4) and (
        (dtype == np.uint8 and "list" not in kind and "time" not in kind)
        or (axes == 2 and dtype.kind == "u" and "time" not in kind)
        or "rgb" in kind
        or "color" in kind
    )


def check_holds(claimed: int, available: int) -> None:
    if claimed > available:
        raise InputError(
            f"it is truncated or damaged: its header claims {claimed:,} bytes of pixels, but it "
            f"can hold at most {max(available, 0):,}; fetch or export it again"
        )


@contextmanager
def naming(name: object) -> Iterator[None]:
    """Make input errors name this file, unless they name one already."""
    try:
        yield
    except InputError as error:
        if not error.named:
            error.args, error.named = (f"{name}: {error}",), True
        raise


@contextmanager
def reading(name: object) -> Iterator[None]:
    """Like `naming`, for parsers and codecs, which fail on a damaged file in any number of ways."""
    with naming(name):
        try:
            yield
        except (MedHistEqError, MemoryError):
            raise
        except Exception as error:
            if isinstance(error, OSError) and error.strerror:
                raise InputError(f"cannot be read: {error.strerror}") from error
            cause = (str(error).strip().splitlines() or [type(error).__name__])[-1][:200]
            raise InputError(
                f"it is truncated or damaged ({cause}); fetch or export it again"
            ) from error


def named_error(name: object, cause: object) -> InputError:
    error = InputError(f"{name}: {cause}")
    error.named = True
    return error

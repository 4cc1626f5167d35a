"""What a job sends back from its worker."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

from medhisteq.batch.planning.dependencies import Snapshot
from medhisteq.core.errors import DiskFullError, MedHistEqError, MedHistEqWarning, OutputError
from medhisteq.formats.atomic import write_error

if TYPE_CHECKING:
    from medhisteq.batch.jobs.index_rows import IndexRow
    from medhisteq.batch.reversible.lut_recording import StagedRecord
    from medhisteq.core.resizing.sampling import Resize
    from medhisteq.report.card import Card


@dataclass
class VolumeResult:
    """What became of one volume, before its files are placed."""

    error: MedHistEqError | None = None
    staged: dict[str, str] = field(default_factory=dict)  # each output's name, and where it waits
    warnings: list[MedHistEqWarning] = field(default_factory=list)
    lut_record: "StagedRecord | None" = None  # for --save-lut
    card: "Card | None" = None  # for --report
    index_rows: "list[IndexRow]" = field(default_factory=list)  # for --index
    grid: "Resize | None" = None  # if it was cropped or resized
    label_map: bool = False  # its values were kept
    chosen: str = ""  # by --preset auto
    dtype: str = ""  # of its output
    skipped: str = ""  # the reason why it has no output

    @contextmanager
    def catching(self) -> Iterator[None]:
        """Whatever goes wrong with one volume, the others go on."""
        try:
            yield
        except Exception as error:
            self.error = failure_of(error)


@dataclass
class JobResult:
    volumes: list[VolumeResult]  # in the order of the job's
    checksums: dict[str, int] = field(default_factory=dict)  # by output name
    instances: dict[str, str] = field(default_factory=dict)  # what identifies each source file
    voxel_grid: list[float] = field(default_factory=list)  # if the source has no UIDs
    inputs: Snapshot = field(default_factory=Snapshot)


def failure_of(error: Exception) -> MedHistEqError:
    """A new error whose type tells the cause. The old one's traceback would keep pixels alive."""
    for kind in (DiskFullError, OutputError, MedHistEqError):
        if isinstance(error, kind):
            return kind(str(error))
    if isinstance(error, OSError):  # readers turn theirs into InputError
        return write_error(error)
    if isinstance(error, MemoryError):
        return MedHistEqError("there is not enough memory for it")
    return MedHistEqError(f"unexpected {type(error).__name__}: {error}")

"""Where a volume's voxels lie in the patient."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from medhisteq.core.array_type import Array
from medhisteq.core.errors import InputError

_MOST_GAPS_NAMED = 6
_TENTH = 0.1  # mm; some scanners round positions this coarsely


@dataclass(frozen=True, eq=False)
class Geometry:
    """Voxel positions in millimetres, on DICOM's axes (left, posterior, superior).

    Each slice has its own origin, so that tilt and uneven spacing need no approximation.
    """

    origins: Array  # the centre of each slice's first pixel
    along_row: Array  # from one column to the next
    along_column: Array  # from one row to the next
    thickness: float = 1.0  # stands in for the spacing of a lone slice
    located: bool = True  # False when only the spacing is known
    flaw: str = ""  # why the slices form no single stack
    time_step: float = 0.0  # seconds; 0 when unknown
    mosaic: bool = False  # each image is a sheet of slices, placed as if it were one
    alternative: "Geometry | None" = None  # by NIfTI's qform, which ITK may prefer to the sform
    oriented: bool = False  # its file states its axes, even if that does not locate it
    time_origin: float = 0.0  # seconds
    acquisitions: tuple[float, ...] = ()  # each slice's Acquisition Number, if it is DICOM

    @classmethod
    def from_affine(
        cls, affine: Array, slices: int, located: bool = True, time_step: float = 0
    ) -> Self:
        """From the matrix that takes (column, row, slice, 1) to a position."""
        along_row, along_column, step, origin = affine[:3].T.astype(np.float64)
        origins = origin + np.arange(slices)[:, None] * step
        return cls(
            origins,
            along_row,
            along_column,
            float(np.linalg.norm(step)) or 1.0,
            located,
            "",
            time_step,
        )

    @classmethod
    def from_spacing(cls, slices: int, between: float, row: float, column: float) -> Self:
        return cls.from_affine(np.diag([column, row, between, 1.0]), slices, located=False)

    @property
    def normal(self) -> Array:
        normal = np.cross(self.along_row, self.along_column)
        return normal / np.linalg.norm(normal)

    @property
    def step(self) -> Array:
        """The move from one slice to the next; its mean, if they are unevenly spaced."""
        return self._even_step[0]

    @property
    def even(self) -> bool:
        """Whether the slices are evenly spaced, but for the rounding of their positions."""
        return self._even_step[1]

    @cached_property
    def _even_step(self) -> tuple[Array, bool]:
        if len(self.origins) == 1:
            return self.normal * self.thickness, True
        numbers, moves = np.arange(len(self.origins)), self.origins - self.origins[0]
        mean = moves[-1] / numbers[-1]
        tolerance = max(0.011, 0.02 * float(np.linalg.norm(mean)))
        if np.linalg.norm(moves - np.outer(numbers, mean), axis=1).max() <= tolerance:
            return mean, True
        fitted = (numbers - numbers.mean()) @ moves / (numbers.var() * len(numbers))
        gap, tenths = float(fitted @ self.normal), moves / _TENTH
        rounded = np.abs(tenths - np.rint(tenths)).max(axis=0) < 1e-3
        # At a finer spacing, a missing slice could pass for rounding.
        if abs(gap) >= 3 * _TENTH:
            plain = [np.copysign(self.thickness, gap), round(gap, 2), gap]
            for step in (*np.outer(plain, self.normal), fitted):
                spread = np.ptp(moves - np.outer(numbers, step), axis=0)
                if (spread <= np.where(rounded, _TENTH + 1e-6, tolerance)).all():
                    return step, True
        return mean, False

    @property
    def spacing(self) -> tuple[float, float, float]:
        """Between slices, rows and columns."""
        slices, rows, columns = np.linalg.norm(
            [self.step, self.along_column, self.along_row], axis=1
        )
        return float(slices) or self.thickness, float(rows), float(columns)

    @property
    def tilt(self) -> float:
        """Degrees between the slices' normal and the direction in which they are stacked."""
        aside = np.linalg.norm(np.cross(self.step, self.normal))
        return float(np.degrees(np.arctan2(aside, abs(self.step @ self.normal))))

    @property
    def sheared(self) -> bool:
        return self.tilt > 0.05  # less is the rounding of positions

    def affine(self) -> Array:
        """The matrix that takes (column, row, slice, 1) to a position, if one does."""
        if self.flaw:
            raise InputError(f"{self.flaw}, so no regular grid holds it; keep it as DICOM")
        if not self.even:
            raise InputError(
                f"the slices are unevenly spaced or some are missing ({self._gaps()}); "
                "keep the series as DICOM, or add --resample to interpolate them"
            )
        affine = np.eye(4)
        affine[:3] = np.transpose([self.along_row, self.along_column, self.step, self.origins[0]])
        return affine

    def _gaps(self) -> str:
        gaps = np.linalg.norm(np.diff(self.origins, axis=0), axis=1)
        changes = np.flatnonzero(np.abs(np.diff(gaps)) > 0.011) + 1
        if not len(changes):
            return "their positions do not lie on an evenly divided line"
        runs = [
            f"{gaps[start]:.4g} mm from slice {start + 1} to {end + 1}"
            for start, end in zip([0, *changes], [*changes, len(gaps)], strict=True)
        ]
        more = ", and more" if len(runs) > _MOST_GAPS_NAMED else ""
        return "gaps of " + ", ".join(runs[:_MOST_GAPS_NAMED]) + more

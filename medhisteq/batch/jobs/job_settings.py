"""The settings, in the form that travels to workers."""

from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from medhisteq.batch.outcome import Outcome
from medhisteq.batch.planning.plan import Job
from medhisteq.core.curves.references import References
from medhisteq.core.errors import InputError, SettingsError
from medhisteq.core.paths import absolute
from medhisteq.core.settings import Settings
from medhisteq.core.threads import thread_pool
from medhisteq.inputs.discovery import SourceVolume
from medhisteq.inputs.label_maps import is_label_map
from medhisteq.inputs.mask_files import load_own_mask
from medhisteq.inputs.references import (
    load_mask,
    load_references,
    lut_digest,
    named_files,
    with_mask,
)


@dataclass(frozen=True)
class JobSettings:
    """What is the same for every job of a run. It holds paths and histograms, and no pixels."""

    settings: Settings
    references: References
    restoring: bool = False
    paired: bool = False  # each scan has its own mask
    scratch: Path | None = None  # a folder that the run and its workers share
    mask_digest: str = ""  # of the one mask for all scans, as the run found it

    def loaded_references(self, volume: SourceVolume | None = None) -> References:
        if self.paired or (volume and volume.masks is not None):
            if volume is None:
                raise SettingsError("an image in memory has no name to find its mask by")
            return with_mask(self.references, load_own_mask(volume))
        if self.settings.mask is None or self.settings.keyword("mask"):
            return self.references
        mask = load_mask(self.settings.mask)
        if mask.digest() != self.mask_digest:
            raise InputError(
                f"the mask {self.settings.mask} changed during the run; run the command again"
            )
        return replace(self.references, mask=mask)

    def finds_same_label_maps(self, job: Job, outcomes: list[Outcome]) -> bool:
        """Whether this run takes the same volumes for label maps as the one with these outcomes."""
        with suppress(InputError):
            return job.is_copy or [outcome.label_map for outcome in outcomes] == [
                is_label_map(volume, self.settings, self.restoring) for volume in job.volumes
            ]
        return False


def job_settings_of(
    settings: Settings, restoring: bool = False, paired: bool = False
) -> JobSettings:
    """Load and check what the options name, and strip the settings of all that cannot travel."""
    if settings.mask is not None and not isinstance(settings.mask, str):
        raise SettingsError("for files, mask must be 'auto' or a path")
    with thread_pool(settings.workers):
        references = (
            References(digest=lut_digest(settings.lut))
            if restoring
            else load_references(replace(settings, mask=None) if paired else settings)
        )
    changes: dict[str, Any] = {
        name: str(absolute(path)) for name, path in named_files(settings).items()
    }
    if references.target:
        changes["target"] = "given"
    return JobSettings(
        replace(settings, scheduler=None, **changes),
        replace(references, mask=None),
        restoring,
        paired,
        mask_digest=references.mask.digest() if references.mask else "",
    )

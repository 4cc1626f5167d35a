"""The settings, in the form that travels to workers."""

from dataclasses import dataclass, replace
from typing import Any

from medhisteq.core.curves.references import References
from medhisteq.core.errors import SettingsError
from medhisteq.core.options.settings import Settings
from medhisteq.core.threads import thread_pool
from medhisteq.formats.lut_file import digest_of
from medhisteq.inputs.references import load_luts, load_mask, load_references, named_files


@dataclass(frozen=True)
class JobSettings:
    """What is the same for every job of a run. It holds paths and histograms, and no pixels."""

    settings: Settings
    references: References
    restoring: bool = False

    def loaded_references(self) -> References:
        if self.settings.mask is None or self.settings.keyword("mask"):
            return self.references
        return replace(self.references, mask=load_mask(self.settings.mask))


def job_settings_of(settings: Settings, restoring: bool = False) -> JobSettings:
    """Load and check what the options name, and strip the settings of all that cannot travel."""
    if settings.mask is not None and not isinstance(settings.mask, str):
        raise SettingsError("for files, mask must be 'auto' or a path")
    with thread_pool(settings.workers):
        references = (
            References(digest=digest_of(load_luts(settings.lut)))
            if restoring
            else load_references(settings)
        )
    changes: dict[str, Any] = {
        name: str(path.absolute()) for name, path in named_files(settings).items()
    }
    if references.target:
        changes["target"] = "given"
    return JobSettings(
        replace(settings, scheduler=None, **changes), replace(references, mask=None), restoring
    )

"""The settings, in the form that travels to workers."""

from dataclasses import dataclass, replace
from typing import Any

from medhisteq.batch.aids import load_aids, load_luts, load_mask, named_files
from medhisteq.core.drawing import Aids
from medhisteq.core.errors import SettingsError
from medhisteq.core.settings import Settings
from medhisteq.core.threads import thread_pool
from medhisteq.formats.lut_file import digest_of


@dataclass(frozen=True)
class Orders:
    """What is the same for every job of a run. It holds paths and histograms, and no pixels."""

    settings: Settings
    aids: Aids
    restoring: bool = False

    def loaded_aids(self) -> Aids:
        if self.settings.mask is None or self.settings.keyword("mask"):
            return self.aids
        return replace(self.aids, mask=load_mask(self.settings.mask))


def give_orders(settings: Settings, restoring: bool = False) -> Orders:
    """Load and check what the options name, and strip the settings of all that cannot travel."""
    if settings.mask is not None and not isinstance(settings.mask, str):
        raise SettingsError("for files, mask must be 'auto' or a path")
    with thread_pool(settings.workers):
        aids = Aids(digest=digest_of(load_luts(settings.lut))) if restoring else load_aids(settings)
    changes: dict[str, Any] = {
        name: str(path.absolute()) for name, path in named_files(settings).items()
    }
    if aids.reference:
        changes["target"] = "given"
    return Orders(replace(settings, scheduler=None, **changes), replace(aids, mask=None), restoring)

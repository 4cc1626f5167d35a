"""`--preset auto`: choose ordinary options by the kind of scan."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from itertools import combinations
from typing import Any, NamedTuple

from medhisteq.core.counting.counting_pass import count_values
from medhisteq.core.counting.units import (
    in_hounsfield_units,
    lacks_intercept,
    may_be_radiograph,
    states_projection,
)
from medhisteq.core.errors import SettingsError
from medhisteq.core.options.declaration import DEFAULTS, flag
from medhisteq.core.selection.colour import brightness, has_equal_channels
from medhisteq.core.settings import Settings
from medhisteq.core.volume.stack import Stack

_TISSUE, _BONE = -200, 700  # Hounsfield units; contrast agent in vessels stays below this bone
_BONE_IN_HEAD = 0.06  # of the tissue; a trunk has a third as much


class Recipe(NamedTuple):
    kind: str
    method: dict[str, Any]  # a method and its parameters, which are taken together or not at all
    others: dict[str, Any]


_RADIOGRAPH = Recipe("radiograph", {"method": "multiscale"}, {"mask": "auto"})
_RADIOGRAPHS = _RADIOGRAPH._replace(method={"method": "multiscale", "scope": "volume"})
# Dense tissue and calcifications are few pixels, so they need a curve nearer to the linear one.
_MAMMOGRAM = Recipe("mammogram", {"method": "multiscale", "clip_limit": 16}, {"mask": "auto"})
# One curve keeps equal Hounsfield units equal, and its limit bounds the gain in noise.
_BODY_CT = Recipe(
    "CT", {"method": "global", "clip_limit": 4}, {"window": "-950..2000", "mask": "auto"}
)
# Fluid and brain lie 30 HU apart. The window stays, so a wrong guess cannot black out a lung.
_HEAD_CT = _BODY_CT._replace(kind="head CT", method={"method": "global", "clip_limit": 10})
_SECTIONS = Recipe("MR or PET", {"method": "global", "clip_limit": 2}, {"window": "0%..99.9%"})
_FINISHED = Recipe("finished picture", {"method": "linear"}, {})
_WINDOWED = _FINISHED._replace(others={"window": "header"})


def recipe_for(stack: Stack) -> Recipe:
    layout = stack.layout
    if layout.channels:
        if not has_equal_channels(stack):
            return _FINISHED
        stack = brightness(stack, "luma")
    if layout.modality == "MG" and layout.planes == 1:
        return _MAMMOGRAM
    if states_projection(layout):
        return _RADIOGRAPH if layout.planes == 1 else _RADIOGRAPHS
    if layout.modality in ("", "CT"):
        present = count_values(stack).present
        if may_be_radiograph(layout, present):
            if not layout.shows_text:
                return _RADIOGRAPH
        elif in_hounsfield_units(layout, present) and not lacks_intercept(layout, present):
            tissue, bone = (present.counts[present.values > low].sum() for low in (_TISSUE, _BONE))
            return _HEAD_CT if bone > _BONE_IN_HEAD * tissue else _BODY_CT
    if layout.modality in ("MR", "PT", "NM") or (not layout.modality and layout.planes > 1):
        return _SECTIONS
    return _WINDOWED if layout.has_own_window else _FINISHED


def with_recipe(settings: Settings, recipe: Recipe, has_mask: bool) -> tuple[Settings, str]:
    """The settings with as much of the recipe as suits the stated options, and that as text."""
    stated = settings.stated or ()
    # The defaults that were filled in belong to a method that may now be replaced.
    own = {name: DEFAULTS[name] for name in ("scope", "clip_limit", "tiles") if name not in stated}
    parts = list(_parts(recipe, settings, has_mask))
    for count in range(len(parts), 0, -1):
        for taken in combinations(parts, count):
            chosen = {name: value for part in taken for name, value in part.items()}
            with suppress(SettingsError):
                text = " ".join(f"{flag(name)} {value}" for name, value in chosen.items())
                return replace(settings, preset=None, **own | chosen), f"{recipe.kind}: {text}"
    return replace(settings, preset=None), f"{recipe.kind}: no further option"


def _parts(recipe: Recipe, settings: Settings, has_mask: bool) -> Iterator[dict[str, Any]]:
    stated = {*(settings.stated or ()), *(["mask"] if has_mask else [])}
    parts = [{name: value} for name, value in (recipe.others | {"polarity": "displayed"}).items()]
    if "method" not in stated or settings.method == recipe.method["method"]:
        parts.insert(0, recipe.method)
    for part in parts:
        if free := {name: value for name, value in part.items() if name not in stated}:
            yield free

"""Whatever is passed to a public name, the only errors are our own."""

import inspect
import warnings
from pathlib import Path
from typing import get_args

import numpy as np
import pytest

import medhisteq
from medhisteq import Histogram, Lut, LutFile, MedHistEqError, Volume
from tests.builders import nifti, noise

PIXELS = noise((2, 8, 10))
ODD = [None, True, 7, -1.5, 1j, b"x", "x", [], [None], [[1], [1, 2]], {"a": 1}, object(), len]
ODD += [np.arange(3), np.array(["a"])]


def calls():
    """Each public callable, with arguments that work."""
    path, histogram = nifti(Path("a.nii"), PIXELS.T), Histogram.of(PIXELS)
    volume, lut, fitted = medhisteq.read(path), Lut.from_histogram(histogram), medhisteq.fit(PIXELS)
    medhisteq.equalize_path(path, "b.nii", keep_levels=True, save_lut="a.json")
    functions = {
        **{name: {"image": PIXELS} for name in ("equalize", "clahe", "body_mask")},
        "otsu_threshold": {"image": PIXELS},
        "read": {"path": path},
        "write": {"volume": volume, "path": "c.nii", "overwrite": True},
        "equalize_path": {"source": path, "destination": "d.nii", "overwrite": True},
        "restore": {"source": "b.nii", "destination": "e.nii", "lut": "a.json", "overwrite": True},
        "fit": {"sources": PIXELS},
        "preview": {"source": PIXELS},
        "Histogram": {"counts": histogram.counts, "depth": histogram.depth},
        "Lut": {"table": lut.table, "depth": lut.depth},
    }
    return {name: (getattr(medhisteq, name), given) for name, given in functions.items()} | {
        "Volume": (lambda pixels: Volume(pixels, None), {"pixels": PIXELS}),
        "Histogram.of": (Histogram.of, {"image": PIXELS}),
        "Histogram.cumulative": (histogram.cumulative, {}),
        "Histogram.add": (lambda other: histogram + other, {"other": histogram}),
        "Lut.from_histogram": (Lut.from_histogram, {"histogram": histogram}),
        "Lut.apply": (lut.apply, {"image": PIXELS}),
        "LutFile.load": (LutFile.load, {"path": "a.json"}),
        "LutFile.save": (fitted.save, {"path": "f.json", "overwrite": True}),
    }


def parameters(function):
    for name, parameter in inspect.signature(function).parameters.items():
        if parameter.kind is parameter.VAR_KEYWORD:
            yield from get_args(parameter.annotation)[0].__annotations__
        else:
            yield name


def test_wrong_types_raise_our_own_errors(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for drawing in ("comparison_figure", "gallery_figure"):  # slow, and past all checks
        monkeypatch.setattr(f"medhisteq.report.figure.{drawing}", lambda *_: None)
    warnings.simplefilter("ignore")
    swept, foreign = calls(), []
    functions = {n for n in medhisteq.__all__ if inspect.isfunction(getattr(medhisteq, n))}
    assert functions <= swept.keys()
    for label, (function, given) in swept.items():
        for name in parameters(function):
            for value in ODD:
                if name == "scheduler" and isinstance(value, str):  # an address is no wrong type
                    continue
                try:
                    function(**given | {name: value})
                except MedHistEqError:
                    pass
                except Exception as error:
                    foreign.append(f"{label}({name}={value!r:.20}): {error!r:.70}")
    assert not foreign, "\n".join(foreign)


@pytest.mark.parametrize("name", ["channel_axis", "axis", "bits", "workers"])
@pytest.mark.parametrize("value", [True, 1.5, [0]])
def test_only_a_whole_number_passes_for_one(name, value):
    with pytest.raises(MedHistEqError, match=name.removeprefix("channel_")):
        medhisteq.equalize(noise((3, 3, 3)), scope="slice", **{name: value})

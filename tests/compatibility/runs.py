"""Run the cases on files. Sources are named as in the archive's `sources` folder."""

from pathlib import Path

import medhisteq
from tests.compatibility.outputs import digests, images, stored

FITTED_ON, APPLIED_TO = ("ct", "signed"), ("ct", "enhanced.dcm", "plain.nii")
WRITTEN = ("index", "save_lut", "report")


def with_paths(options, sources, out=None):
    """A `Path` among the options lies in `sources`, or in `out` if the run writes it."""
    return {
        name: (out if name in WRITTEN else sources) / value if isinstance(value, Path) else value
        for name, value in options.items()
    }


def run(case, sources, out):
    source, options = case
    out.mkdir(parents=True)
    options = with_paths(options, sources, out)
    report = medhisteq.equalize_path(sources / source, out, workers=1, **options)
    assert report.ok, report.volumes
    return out


def reversible(case, sources, out, lut):
    source, options = case
    return run((source, options | {"keep_levels": True, "save_lut": lut}), sources, out)


def only_image(folder):
    (path,) = images(folder).values()
    return stored(path)


def fit(options, sources, output=None):
    cohort = [sources / name for name in FITTED_ON]
    return medhisteq.fit(cohort, output=output, workers=1, **with_paths(options, sources))


def applied(lut, sources, out):
    return {name: digests(run((name, {"lut": lut}), sources, out / name)) for name in APPLIED_TO}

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


def equalize(source, out, options, parts=None):
    """One run, or one for each of the `parts`, which are values of `include`.

    A run of several jobs starts a worker process, which costs far more than these small jobs do.
    """
    choices = [{"include": part} for part in parts] if parts else [{}]
    reports = [medhisteq.equalize_path(source, out, workers=1, **options | c) for c in choices]
    return reports[0] if not parts else medhisteq.Report(sum((r.volumes for r in reports), ()))


def run(case, sources, out, parts=None):
    source, options = case
    out.mkdir(parents=True)
    report = equalize(sources / source, out, with_paths(options, sources, out), parts)
    assert report.ok, report.volumes
    return out


def reversible(case, sources, out, lut):
    source, options = case
    return run((source, options | {"keep_levels": True, "save_lut": lut}), sources, out)


def only_image(folder):
    (path,) = images(folder).values()
    return stored(path)


def fit(options, sources, output=None, in_memory=False):
    cohort = [sources / name for name in FITTED_ON]
    cohort = list(map(medhisteq.read, cohort)) if in_memory else cohort
    return medhisteq.fit(cohort, output=output, workers=1, **with_paths(options, sources))


def applied(lut, sources, out):
    return {name: digests(run((name, {"lut": lut}), sources, out / name)) for name in APPLIED_TO}

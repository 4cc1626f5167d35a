"""A failure's type tells its cause, and a full disk stops the run."""

import errno
import pickle

import numpy as np
import pytest
import SimpleITK as sitk

from medhisteq import equalize_path
from medhisteq.batch.jobs.result import failure_of
from medhisteq.core.errors import DiskFullError, InputError, MedHistEqError, OutputError


@pytest.mark.parametrize(
    ("error", "kind", "message"),
    [
        (OSError(errno.ENOSPC, "voll"), DiskFullError, "cannot be written: voll"),
        (OSError(errno.EDQUOT, "quota"), DiskFullError, "cannot be written: quota"),
        (OSError(errno.EACCES, "denied"), OutputError, "cannot be written: denied"),
        (InputError("No space left.nii: damaged"), MedHistEqError, "No space left.nii: damaged"),
        (MemoryError(), MedHistEqError, "there is not enough memory for it"),
        (KeyError(1), MedHistEqError, "unexpected KeyError: 1"),
    ],
)
def test_a_cause_comes_back_from_a_worker_as_a_type(error, kind, message):
    failure = pickle.loads(pickle.dumps(failure_of(error)))
    assert (type(failure), str(failure)) == (kind, message)


@pytest.mark.parametrize("full", [True, False])
def test_a_failed_write_tells_whether_the_disk_is_full(full, tmp_path, monkeypatch):
    pixels = np.random.default_rng(0).integers(0, 4096, (2, 8, 8), dtype=np.uint16)
    sitk.WriteImage(sitk.GetImageFromArray(pixels), tmp_path / "a.nrrd", True)

    def failing(file, chunks):
        raise OSError(errno.ENOSPC if full else errno.EIO, "could not write")

    monkeypatch.setattr("medhisteq.formats.itk.nrrd.write_gzip", failing)
    with pytest.raises(OutputError, match="disk is full" if full else "could not write") as raised:
        equalize_path(tmp_path / "a.nrrd", tmp_path / "b.nrrd")
    assert isinstance(raised.value, DiskFullError) == full
    assert [path.name for path in tmp_path.iterdir()] == ["a.nrrd"]

import errno
import io
import pickle
import tempfile

import numpy as np
import pytest

from medhisteq import OutputError
from medhisteq.core.spool import SpooledList
from medhisteq.core.volume import stack
from medhisteq.inputs.references import stack_of
from tests.builders import noise

ITEMS = [bytes([index]) * 400_000 for index in range(5)]


class Full(io.RawIOBase):
    def write(self, content):
        raise OSError(errno.ENOSPC, "No space left on device")


def test_items_return_from_memory_and_from_disk():
    items = SpooledList(ITEMS)
    assert (list(items), items[3], len(items)) == (ITEMS, ITEMS[3], 5)
    assert pickle.loads(pickle.dumps(items)) == ITEMS


def test_without_a_temporary_folder_they_stay_in_memory(tmp_path, monkeypatch):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "missing"))
    assert list(SpooledList(ITEMS)) == ITEMS


def test_a_full_disk_names_the_remedy(monkeypatch):
    monkeypatch.setattr(tempfile, "TemporaryFile", Full)
    with pytest.raises(OutputError, match="No space left on device; set TMPDIR"):
        SpooledList(ITEMS)


@pytest.mark.parametrize(("full", "readings"), [(False, 1), (True, 2)])
def test_remembered_pixels_are_read_again_only_without_room(full, readings, monkeypatch):
    monkeypatch.setattr(stack, "MOST_HELD", 1)
    if full:
        monkeypatch.setattr(tempfile, "TemporaryFile", Full)
    pixels, calls = noise((3, 1024, 1024)), []
    source = stack_of(pixels)
    kept = stack.Stack(source.layout, lambda: calls.append(1) or source.read()).remembered(1 << 27)
    assert all(np.array_equal(kept.load()[0], pixels) for _ in range(2))
    assert len(calls) == readings

import gzip
import sys
import threading
from contextlib import closing

import numpy as np

from medhisteq import equalize_path
from medhisteq.batch.workers.local_pool import LocalPool
from medhisteq.batch.workers.task import Task
from tests.builders import image, noise, save
from tests.helpers import cli, contents


def other_threads(progress):
    frames = [frame for key, frame in sys._current_frames().items() if key != threading.get_ident()]
    return [frame.f_code.co_name for frame in frames]


def test_what_python_prints_as_it_starts_is_passed_over(tmp_path, monkeypatch):
    (tmp_path / "sitecustomize.py").write_text("print('hi', flush=True); print('there', end='')")
    monkeypatch.syspath_prepend(tmp_path)
    with closing(LocalPool(1)) as pool:
        results = dict(pool.run([Task(callable, 1), Task(other_threads, 1)]))
    assert results == {0: True, 1: ["_end_with"]}  # no thread reads while a task runs


def test_a_worker_that_dies_is_replaced():
    with closing(LocalPool(2)) as pool:
        results = dict(pool.run([Task(sys.exit, 2), *[Task(callable, 1)] * 3]))
    assert "died 3 times" in str(results.pop(0))
    assert list(results.values()) == [True] * 3


def test_the_command_and_python_give_the_same_bytes(tmp_path, out):
    """The files are large enough to be unpacked into temporary files."""
    for number in range(2):
        pixels = np.tile(noise((100, 2100), seed=number), (21, 1))
        path = save(image(pixels, series=str(number)), tmp_path / f"in/{number}.dcm")
        path.write_bytes(gzip.compress(path.read_bytes(), 0))
    cli("equalize", tmp_path / "in", out, "--format", "png", "--workers", 2)
    equalize_path(tmp_path / "in", tmp_path / "python", format="png", workers=1)
    assert contents(out) == contents(tmp_path / "python")

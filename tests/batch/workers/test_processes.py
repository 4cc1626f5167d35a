import gzip
import sys
import threading
from contextlib import closing
from types import SimpleNamespace

import numpy as np
import pytest

from medhisteq import equalize_path
from medhisteq.batch.workers import headers
from medhisteq.batch.workers.dask_pool import DaskPool
from medhisteq.batch.workers.local_pool import LocalPool
from medhisteq.batch.workers.task import Task
from medhisteq.inputs.walk import Listing
from tests.builders import image, nifti, noise, save
from tests.helpers import cli, contents
from tests.platforms.tasks import crash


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


@pytest.mark.parametrize("others", [0, 1])
def test_an_error_in_a_task_is_its_result(others):
    with closing(LocalPool(1)) as pool:
        results = dict(pool.run([Task(len, 2), *[Task(callable, 1)] * others]))
    assert str(results.pop(0)).startswith("unexpected TypeError: ")
    assert list(results.values()) == [True] * others


def test_a_header_that_kills_its_worker_fails_alone(tmp_path, monkeypatch):
    paths = [nifti(tmp_path / f"{number}.nii", noise((2, 4, 4))) for number in range(7)]

    def run(tasks):
        for index, task in enumerate(tasks):
            yield index, RuntimeError("died") if paths[4] in task.work.args[0] else task.run(1)

    monkeypatch.setattr(headers, "_WORTH_SPREADING", 0)
    listing = Listing()
    listing.add(tmp_path)
    found = headers.discover_on(SimpleNamespace(is_parallel=True, run=run), listing)
    assert list(map(str, found.refused.values())) == [f"{paths[4]}: died"]
    assert len(found.scans) == 6


def test_on_dask_a_task_that_kills_its_worker_fails_alone(tmp_path):
    distributed = pytest.importorskip("distributed")
    import dask

    with (
        dask.config.set({"distributed.scheduler.allowed-failures": 0}),
        distributed.LocalCluster(
            n_workers=1,
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address="127.0.0.1:0",
            local_directory=str(tmp_path),
        ) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
        closing(DaskPool(client)) as pool,
    ):
        results = dict(pool.run([Task(crash, 2), *[Task(callable, 1)] * 3]))
    assert "its worker died" in str(results.pop(0))
    assert results == {1: True, 2: True, 3: True}

"""Real processes, killed at several points."""

import os
import signal
import subprocess
import sys
import time
from contextlib import closing, suppress

import psutil
import pytest

from medhisteq import equalize_path
from medhisteq.batch.workers.local_pool import LocalPool
from medhisteq.batch.workers.task import Task
from tests.builders import noise, series
from tests.helpers import COMMAND, cli, contents

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
OPTIONS = ["--method", "clahe", "--compress", "j2k"]


@pytest.fixture(scope="module")
def archive(tmp_path_factory):
    folder = tmp_path_factory.mktemp("archive")
    for number in range(12):
        series(folder / f"in/{number}", noise((5, 200, 200), seed=number), series=str(number))
    cli("equalize", folder / "in", folder / "clean", *OPTIONS)
    return folder / "in", contents(folder / "clean")


def wait_for(condition):
    deadline = time.monotonic() + 120
    while not (found := condition()):
        assert time.monotonic() < deadline
        time.sleep(0.002)
    return found


def start(source, out, *options):
    return subprocess.Popen(
        [*COMMAND, "equalize", source, out, *OPTIONS, *options], stderr=subprocess.PIPE, text=True
    )


def placed(out):
    return len(list(out.glob("[0-9]*/*.dcm")))


def is_gone(process):
    with suppress(psutil.NoSuchProcess):
        return process.status() == psutil.STATUS_ZOMBIE
    return True


@pytest.mark.parametrize(
    ("number", "files"), [(9, 0), (9, 1), (9, 22), (signal.SIGINT, 10), (signal.SIGTERM, 10)]
)
def test_the_same_command_finishes_a_killed_run(number, files, archive, out):
    source, clean = archive
    with start(source, out, "--workers", "2") as run:
        wait_for(lambda: out.exists() and placed(out) >= files)
        workers = psutil.Process(run.pid).children()
        run.send_signal(number)
        assert "Traceback" not in run.communicate()[1]
    assert run.returncode != 0
    wait_for(lambda: all(map(is_gone, workers)))
    left = {
        name: content
        for name, content in contents(out).items()
        if not name.startswith("medhisteq-")
    }
    assert left.items() <= clean.items()
    cli("equalize", source, out, *OPTIONS)
    assert contents(out) == clean
    assert [path.name for path in out.glob("medhisteq-*")] == ["medhisteq-manifest.jsonl"]


def test_a_worker_that_dies_is_survived(archive, out):
    source, clean = archive
    with start(source, out, "--workers", "2") as run:
        wait_for(lambda: placed(out))
        psutil.Process(run.pid).children()[0].kill()
        assert "12 done" in run.communicate()[1]
    assert contents(out) == clean


def die(progress):
    signal.raise_signal(signal.SIGKILL)


def test_a_task_that_always_kills_its_worker_fails_alone():
    tasks = [Task(die, 1), Task(callable, 1)]
    with closing(LocalPool(1)) as pool:
        results = dict(pool.run(tasks))
    assert "died 3 times (status -9)" in str(results[0])
    assert results[1] is True


def test_writes_that_fail_leave_nothing_behind(archive, out):
    import resource

    source, clean = archive
    limit = (resource.RLIMIT_FSIZE, (30000, 30000))
    assert (
        "cannot be written"
        in cli(
            "equalize",
            source,
            out,
            *OPTIONS,
            status=1,
            preexec_fn=lambda: resource.setrlimit(*limit),
        ).stderr
    )
    assert not contents(out)
    cli("equalize", source, out, *OPTIONS)
    assert contents(out) == clean


def test_a_dask_cluster_that_loses_a_worker_gives_the_same_bytes(archive, tmp_path, out):
    distributed = pytest.importorskip("distributed")
    source, clean = archive
    local = ["--host", "127.0.0.1", "--no-dashboard"]
    found = ["--scheduler-file", tmp_path / "scheduler.json"]

    def launch(kind, *options):
        command = [sys.executable, "-m", f"distributed.cli.dask_{kind}", *local, *found, *options]
        return subprocess.Popen(
            command,
            stderr=subprocess.DEVNULL,
            env=os.environ | {"DASK_TEMPORARY_DIRECTORY": str(tmp_path)},
        )

    processes = [launch("scheduler", "--port", "0", "--dashboard-address", "127.0.0.1:0")]
    processes += [
        launch("worker", "--nthreads", "1", "--no-nanny", "--dashboard-address", "127.0.0.1:0")
        for _ in range(2)
    ]
    try:
        wait_for(found[1].exists)
        with distributed.Client(scheduler_file=str(found[1])) as client:
            client.wait_for_workers(2, timeout=60)
            with start(source, out, "--scheduler", client.scheduler.address) as run:
                wait_for(lambda: placed(out))
                processes[1].kill()
                assert placed(out) < len(clean)
                assert "12 done" in run.communicate(timeout=200)[1]
            assert contents(out) == clean
            equalize_path(
                source, tmp_path / "again", scheduler=client, method="clahe", compress="j2k"
            )
            assert contents(tmp_path / "again") == clean
    finally:
        for process in processes:
            process.kill()
            process.wait()

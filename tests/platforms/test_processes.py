import os
import signal
import subprocess
import sys
import threading
import time
from contextlib import closing

import numpy as np
import psutil
import pytest

from medhisteq import OutputError, equalize_path
from medhisteq.batch.destination.workspace import workspace
from medhisteq.batch.workers.local_pool import LocalPool
from medhisteq.batch.workers.task import Task
from tests.batch.workers.test_interruptions import is_gone, placed, wait_for
from tests.builders import noise, series
from tests.helpers import COMMAND, by_sorting, cli, pixels_in
from tests.platforms.tasks import use_scipy, work_for_long


def test_two_workers_are_killed_and_resumed(tmp_path, out):
    volumes = [noise((3, 200, 200), seed=number) for number in range(8)]
    for number, volume in enumerate(volumes):
        series(tmp_path / f"in/{number}", volume, series=str(number))
    arguments = ["equalize", tmp_path / "in", out, "--workers", "2"]
    with subprocess.Popen([*COMMAND, *arguments]) as run:
        wait_for(lambda: placed(out) or run.poll() is not None)
        workers = psutil.Process(run.pid).children()
        run.kill()
    assert len(workers) >= 2
    assert 0 < placed(out) < 24
    wait_for(lambda: all(map(is_gone, workers)))
    cli(*arguments)
    for number, volume in enumerate(volumes):
        np.testing.assert_array_equal(pixels_in(out / str(number)), by_sorting(volume, 0, 65535))
    assert [path.name for path in out.glob("medhisteq-*")] == ["medhisteq-manifest.jsonl"]


def test_a_worker_survives_a_start_up_line_and_imports_scipy(tmp_path, monkeypatch):
    (tmp_path / "sitecustomize.py").write_text("print('welcome', flush=True)", "utf-8")
    monkeypatch.syspath_prepend(tmp_path)
    with closing(LocalPool(1)) as pool:
        assert dict(pool.run([Task(use_scipy, 2), Task(callable, 1)])) == {0: 6, 1: True}


def test_ctrl_c_ends_the_wait_for_workers():
    press = threading.Timer(0.5, signal.raise_signal, [signal.SIGINT])
    before, pressed = signal.signal(signal.SIGINT, signal.default_int_handler), []

    def progress(share):
        if not pressed:
            pressed.append(time.monotonic())
            press.start()

    try:
        with pytest.raises(KeyboardInterrupt), closing(LocalPool(1)) as pool:
            list(pool.run([Task(work_for_long, 1)] * 2, progress))
    finally:
        signal.signal(signal.SIGINT, before)
    assert time.monotonic() - pressed[0] < 30


def test_a_lock_keeps_another_run_out_until_its_holder_is_killed(ct, out):
    hold = (
        "import sys, pathlib; from medhisteq.batch.destination.workspace import workspace\n"
        "with workspace(pathlib.Path(sys.argv[1])): print(flush=True); input()"
    )
    command = [sys.executable, "-c", hold, out / "medhisteq-work"]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as holder:
        assert holder.stdout.readline()
        with pytest.raises(OutputError, match="another run is writing there"):
            equalize_path(ct, out)
        holder.kill()
        holder.wait()
    with workspace(out / "medhisteq-work") as space:
        assert space.interrupted
    assert not list(out.iterdir())


def test_a_console_that_is_not_utf_8_gets_escapes(tmp_path, out):
    series(tmp_path / "in/肺", noise((1, 8, 8)))
    (tmp_path / "in/é肺.txt").write_bytes(b"notes")
    environment = os.environ | {"PYTHONIOENCODING": "cp437"}
    done = cli("equalize", tmp_path / "in", out, "--dry-run", env=environment, encoding="cp437")
    assert "-> \\u80ba/000.dcm" in done.stdout


def test_no_text_file_is_opened_in_the_encoding_of_the_locale(tmp_path, out):
    series(tmp_path / "in/肺", noise((2, 8, 8)))
    sides = {"--index": "index.csv", "--save-lut": "lut.json", "--report": "report.html"}
    options = [word for flag, name in sides.items() for word in (flag, tmp_path / name)]
    strict = {"PYTHONWARNDEFAULTENCODING": "1", "PYTHONWARNINGS": "always::EncodingWarning"}
    for _ in range(2):  # the second run reads what the first wrote
        done = cli("equalize", tmp_path / "in", out, *options, env=os.environ | strict)
        assert "EncodingWarning" not in done.stderr
    assert "肺/000.dcm" in (tmp_path / "index.csv").read_text("utf-8")

from types import SimpleNamespace

import pytest

from medhisteq.batch.outcome import Observer
from medhisteq.batch.run import Run
from medhisteq.cli import progress
from medhisteq.core.settings import Settings
from tests.builders import noise, series


@pytest.fixture
def logged(monkeypatch):
    """The second and the text of each line, for a run that reads its headers in ten minutes."""

    def run(files):
        clock, lines = SimpleNamespace(now=0), []
        monkeypatch.setattr(progress, "time", SimpleNamespace(monotonic=lambda: clock.now))
        monkeypatch.setattr(progress, "say", lambda text: lines.append((clock.now, text)))
        log = progress.Lines()
        for clock.now in range(600):
            log.prepared("Reading headers", files * clock.now // 600, files)
        return lines

    return run


def test_a_log_hears_of_many_files_in_the_first_second_and_then_seldom(logged):
    lines = logged(60_000)
    assert lines[0] == (1, "progress: reading headers: 100 of 60,000 files")
    assert [second for second, _ in lines[:7]] == [1, 3, 9, 27, 81, 141, 201]


def test_a_small_run_is_silent_for_half_a_minute(logged):
    assert logged(20)[0][0] == 30


def test_each_step_before_the_work_is_told(tmp_path, out):
    source, told = series(tmp_path / "in", noise((3, 8, 8))), []
    Run(source, out, Settings(), Observer(prepared=lambda *step: told.append(step))).execute()
    assert {("Looking for scans", 2, None), ("Reading headers", 2, 3)} < set(told)

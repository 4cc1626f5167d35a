import errno
import os
import sys

import pytest

from medhisteq.formats import atomic


@pytest.mark.parametrize(("on_share", "wanted"), [(False, [51]), (True, [51, "fsync"])])
def test_on_macos_the_drive_is_told_to_empty_its_cache(on_share, wanted, tmp_path, monkeypatch):
    fcntl, calls = pytest.importorskip("fcntl"), []

    def control(descriptor, command):
        calls.append(command)
        if on_share:
            raise OSError(errno.ENOTSUP, "not supported")

    with monkeypatch.context() as patch:
        patch.setattr(sys, "platform", "darwin")
        patch.setattr(fcntl, "F_FULLFSYNC", 51, raising=False)
        patch.setattr(fcntl, "fcntl", control)
        patch.setattr(os, "fsync", lambda descriptor: calls.append("fsync"))
        atomic.sync(tmp_path)
    assert calls == wanted

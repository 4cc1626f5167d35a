import sys

import pytest

from medhisteq import equalize_path


@pytest.mark.skipif(sys.platform == "win32", reason="its names cannot hold control characters")
def test_a_name_cannot_fake_a_line_or_move_the_cursor(tmp_path, out, caplog):
    (tmp_path / "in").mkdir()
    (tmp_path / "in" / "a\n\x1b[2J%s.nii").write_bytes(b"cut")
    equalize_path(tmp_path / "in", out)
    assert "a\\n\\x1b[2J%s.nii" in caplog.messages[0]
    assert all(message.isprintable() for message in caplog.messages)

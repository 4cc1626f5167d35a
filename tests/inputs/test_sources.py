import glob
from pathlib import Path
from unicodedata import normalize

import pytest

from medhisteq.inputs.sources import expanded


@pytest.mark.parametrize(
    "pattern",
    ["*", "*/", "a/*.nii", "**/*.nii", "a/**", "**", "**/", "?/b/[xy].nii", ".*/*", "a/../*.nii"],
)
def test_wildcards_match_what_glob_matches(pattern, tmp_path, monkeypatch):
    for name in ("x.nii", "a/x.nii", "a/.y.nii", "a/b/y.nii", "a/b/z.txt", ".c/x.nii"):
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).touch()
    monkeypatch.chdir(tmp_path)
    wanted = sorted(map(Path, glob.glob(pattern, recursive=True)))  # noqa: PTH207
    assert wanted
    assert expanded(pattern) == wanted


@pytest.mark.parametrize("typed", ["NFC", "NFD"])
@pytest.mark.parametrize("pattern", ["Schädel/Mü*.nii", "Sch?del/M[üö]ller.nii"])
def test_wildcards_match_whatever_the_unicode_form(pattern, typed, tmp_path):
    file = tmp_path / normalize("NFC", "Schädel") / normalize("NFD", "Müller.nii")
    file.parent.mkdir()
    file.touch()
    (found,) = expanded(tmp_path / normalize(typed, pattern))
    assert found.samefile(file)

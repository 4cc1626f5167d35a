import pickle
import re

import numpy as np
import pytest

import medhisteq
from medhisteq import MedHistEqWarning, SettingsError
from medhisteq.core.options.spelling import in_python
from tests.builders import nifti
from tests.helpers import ROOT

PIXELS = np.arange(4096, dtype=np.uint16).reshape(4, 32, 32)


@pytest.mark.parametrize(
    ("command", "python"),
    [
        ("give --radius in pixels", "give radius= in pixels"),
        ("add --out-bits 8.", "add out_bits=8."),
        ("--mask auto or --clip-limit", "mask='auto' or clip_limit="),
        ("give --mask a file", "give mask= a file"),
        ("--scope volume; drop --keep-levels", "scope='volume'; drop keep_levels=True"),
        ("as --window LOW..HIGH", "as window='LOW..HIGH'"),
        ("--window 0.5%..99.5%, or", "window='0.5%..99.5%', or"),
        ("such as --include '*.json'", "such as include='*.json'"),
        ("a/--size, --size.dcm and --other stay", "a/--size, --size.dcm and --other stay"),
    ],
)
def test_options_are_respelt(command, python):
    assert in_python(command) == python


def test_an_error_names_arguments():
    with pytest.raises(SettingsError, match=r"^radius= must be a whole number"):
        medhisteq.clahe(PIXELS, radius=-1)


@pytest.mark.parametrize("function", ["equalize", "fit", "preview"])
def test_every_function_gives_the_same_warning_at_its_caller(function, tmp_path):
    nifti(path := tmp_path / "a.nii", PIXELS.T)
    source = PIXELS if function == "equalize" else path
    with pytest.warns(MedHistEqWarning) as caught:
        getattr(medhisteq, function)(source, window=(10, 20))
    [warning] = [each for each in caught if each.category is MedHistEqWarning]
    assert (warning.message.code, warning.filename) == ("window-clips-body", __file__)
    assert "give its ends as window='LOW..HIGH'" in str(warning.message)


def test_a_report_and_the_log_carry_the_code(tmp_path, out, caplog):
    nifti(path := tmp_path / "a.nii", PIXELS.T)
    [outcome] = medhisteq.equalize_path(path, out, window=(10, 20)).done
    assert outcome.warning_codes == ("window-clips-body",)
    assert [record.code for record in caplog.records] == ["window-clips-body"]
    assert "window='LOW..HIGH'" in outcome.warnings[0]


def test_a_warning_survives_the_way_from_a_worker():
    warning = pickle.loads(pickle.dumps(MedHistEqWarning("a-code", "a text")))
    assert (warning.code, str(warning)) == ("a-code", "a text")


def test_the_manual_lists_every_code():
    source = "".join(path.read_text("utf-8") for path in (ROOT / "medhisteq").rglob("*.py"))
    codes = set(re.findall(r'MedHistEqWarning\(\s*"([a-z-]+)"', source))
    listed = set(
        re.findall(r"`([a-z]+(?:-[a-z]+)+)`", (ROOT / "docs/warnings.md").read_text("utf-8"))
    )
    assert len(codes) > 40
    assert codes == listed

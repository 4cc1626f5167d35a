"""The digests are those that release 0.2.0 gave. If one changes, no stored destination resumes."""

import hashlib
import os
import random
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pytest

from medhisteq.batch.planning.hashes import contrast_hash, short_hash
from medhisteq.inputs.archives import ArchivePath
from medhisteq.inputs.discovery import one_volume
from medhisteq.inputs.walk import Stamp
from tests.helpers import CT

NAMES = [(("a.dcm", "it's.dcm"), ("頭\udcff😀.png",))]


@pytest.mark.parametrize(
    ("parts", "digest"),
    [
        (("0.2.0", "ab", NAMES, [Stamp(5, 7), None], (True, None)), "bb98ff2b7b24b20da784"),
        (({"method": "global", "scope": "volume"}, {}, ""), "ddf87072dee8010103ff"),
        ((12, ["a", "b"], "1.2", (-0.0, 1e-07, 2.5), ()), "dbc6b62033381a1edfcc"),
        (([[[3, None]], []],), "b6fa9343c16227491477"),
    ],
)
def test_digests_of_values(parts, digest):
    assert short_hash(*parts) == digest


def test_digests_of_paths():
    if os.name == "nt":
        digest = hashlib.sha256(rb"(WindowsPath('C:/data/Sch\xe4del'),)").hexdigest()[:20]
        assert short_hash(Path(r"\\?\C:\data\Schädel")) == digest
    else:
        assert short_hash(Path("/data/Schädel")) == "aa369fd9d8052b49c339"
    assert short_hash(ArchivePath("/data/cd.zip/DICOM"), "1.2.3") == "8450c3b94e582f589346"


def test_digest_of_a_volume_in_its_series():
    assert contrast_hash(one_volume(CT)) == "809c9b5d"


def test_any_text_is_hashed_as_its_ascii_literal():
    choose = random.Random(0).choices
    for _ in range(200):
        text = "".join(choose("a'\"\\\n\0\x7f\x85äß頭\u200b\udc80😀", k=6))
        assert short_hash(text) == hashlib.sha256(ascii((text,)).encode()).hexdigest()[:20]


@pytest.mark.parametrize("value", [NamedTuple("Pair", [("a", int)])(1), np.float64(1), {1}])
def test_a_type_without_a_fixed_spelling_is_refused(value):
    with pytest.raises(TypeError, match="no encoding"):
        short_hash([value])

import io
import json

import numpy as np
import pytest

from medhisteq import InputError, LutFile, equalize_path, restore
from medhisteq.formats.luts import lut_file, lut_json
from tests.builders import nifti, noise, stored


@pytest.mark.parametrize("size", [1, 7, 100, 1 << 20])
def test_long_lists_are_found_wherever_a_reading_ends(size, monkeypatch):
    monkeypatch.setattr(lut_json, "_READ", size)
    numbers = [index * -1e-7 for index in range(200)]
    name = json.dumps({"codes": numbers}, separators=(",", ":"))
    curves = [{"values": numbers, "codes": [1]}, {"values": numbers[::-1]}]
    text = b"".join(lut_json.json_pieces({"output": name, "curves": iter(curves)}))
    assert json.loads(text) == {"output": name, "curves": curves}
    document = lut_json.parse_lazily(io.BytesIO(text))
    assert (document["output"], document["curves"][0]["codes"]) == (name, [1])
    assert [curve["values"]() for curve in document["curves"]] == [numbers, numbers[::-1]]


def test_a_large_file_is_added_to_restored_from_and_validated(tmp_path, monkeypatch):
    monkeypatch.setattr(lut_file, "_MOST_HELD", 0)
    pixels, luts = noise((20, 16, 3)), tmp_path / "luts.json"
    for index in range(2):
        source = nifti(tmp_path / f"{index}.nii", pixels + index)
        options = {"scope": "slice", "keep_levels": True, "save_lut": luts, "workers": 1}
        equalize_path(source, tmp_path / f"out{index}.nii", **options)
    restore(tmp_path / "out0.nii", tmp_path / "back.nii", lut=luts)
    assert np.array_equal(stored(tmp_path / "back.nii"), pixels)
    luts.write_bytes(luts.read_bytes().replace(b'"values":[', b'"values":[1,,', 1))
    with pytest.raises(InputError, match="not a valid LUT file"):
        LutFile.load(luts)


def test_the_saved_steps_of_float_slices_give_their_output(tmp_path):
    pixels = np.random.default_rng(0).normal(0, 50, (40, 30, 3)).astype(np.float32)
    source, out, luts = nifti(tmp_path / "a.nii", pixels), tmp_path / "b.nii", tmp_path / "l.json"
    equalize_path(source, out, scope="slice", out_bits=8, save_lut=luts, workers=1)
    for index, curve in enumerate(json.loads(luts.read_bytes())["mappings"][0]["curves"]):
        assert len(curve["values"]) <= 257
        steps = np.searchsorted(curve["values"], pixels[..., index].astype(float), "right") - 1
        assert np.array_equal(np.take(curve["codes"], steps), stored(out)[..., index])

"""Seeded truncations and byte flips give a result or a clear error, and nothing else."""

import numpy as np
import pytest

from medhisteq import InputError, SettingsError, equalize_path, read
from tests.builders import enhanced, nifti, noise, save
from tests.helpers import CT, NIFTI


def sample(name, folder):
    if name == "plain.dcm":
        return (CT / "01.dcm").read_bytes()
    if name == "chest.nii.gz":
        return NIFTI.read_bytes()
    if name.endswith(".dcm"):
        source, method = (
            save(enhanced(noise((3, 16, 20)), [1, 2, 3]), folder / "source.dcm"),
            name[:-4],
        )
        equalize_path(source, folder / name, compress=None if method == "enhanced" else method)
    else:
        flat = name.endswith(("png", "jpg"))
        source = nifti(folder / "source.nii", noise((16, 20, 1 if flat else 3)))
        equalize_path(source, folder / name, out_bits=8 if flat else None)
    return (folder / name).read_bytes()


NAMES = [
    "plain.dcm",
    "enhanced.dcm",
    "rle.dcm",
    "jpegls.dcm",
    "j2k.dcm",
    "chest.nii.gz",
    "a.nii",
    "a.nrrd",
    "a.mha",
    "a.png",
    "a.tif",
    "a.jpg",
]


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("name", NAMES)
def test_a_truncated_file_is_never_read_as_another_image(name, tmp_path, rng):
    whole, path = sample(name, tmp_path), tmp_path / f"cut-{name}"
    path.write_bytes(whole)
    expected = read(path).pixels
    for length in [
        *rng.integers(len(whole), size=40),
        *rng.integers(min(len(whole), 1500), size=40),
    ]:
        path.write_bytes(whole[:length])
        try:
            assert np.array_equal(read(path).pixels, expected), length
        except InputError as error:
            assert path.name in str(error)


@pytest.mark.parametrize("name", ["chest.nii.gz", "a.nrrd", "a.mha", "a.png"])
def test_checksums_are_verified(name, tmp_path, rng):
    whole, path = sample(name, tmp_path), tmp_path / f"flipped-{name}"
    for place in rng.integers(len(whole) * 2 // 3, len(whole) - 30, size=20):
        path.write_bytes(whole[:place] + bytes([whole[place] ^ 0x10]) + whole[place + 1 :])
        with pytest.raises(InputError, match="damaged"):
            read(path)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("name", NAMES)
def test_flipped_bytes(name, tmp_path, out, rng):
    whole, path = sample(name, tmp_path), tmp_path / f"flipped-{name}"
    for attempt in range(80):
        damaged = bytearray(whole)
        for place in rng.integers(min(len(whole), 2500), size=rng.integers(1, 4)):
            damaged[place] = rng.integers(256)
        path.write_bytes(damaged)
        target = out / f"{attempt}-{name}"
        try:
            equalize_path(path, target)
        except (InputError, SettingsError) as error:
            assert "unexpected" not in str(error).partition("(")[0]
            assert not target.exists()
        else:
            assert target.exists()

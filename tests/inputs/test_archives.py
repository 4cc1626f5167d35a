"""An archive gives what the folder it would unpack to gives."""

import gzip
import os
import pickle
import struct
import subprocess
import sys
import tracemalloc
import zipfile
import zlib
from pathlib import Path

import numpy as np
import pydicom
import pytest
import SimpleITK as sitk
import tifffile
from click.testing import CliRunner
from pydicom.fileset import FileSet

import medhisteq
from medhisteq import InputError, SettingsError, equalize_path
from medhisteq.cli.commands import commands
from medhisteq.formats import unpacking
from medhisteq.inputs import zip_members
from medhisteq.inputs.walk import MANIFEST, Listing
from tests.builders import enhanced, image, nifti, noise, save, series
from tests.helpers import program

VOLUME = noise((4, 16, 20))


def contents(folder):
    files = (path for path in folder.rglob("*") if path.is_file() and path.name != MANIFEST)
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in sorted(files)}


def pack(path, members, method=zipfile.ZIP_DEFLATED):
    path.parent.mkdir(parents=True, exist_ok=True)
    with zipfile.ZipFile(path, "w", method) as archive:
        for name, data in members.items() if isinstance(members, dict) else members:
            archive.writestr(name, data)
    return path


def patch_directory(path, offset, value, members=slice(None)):
    """Change a field of the members' entries in the central directory."""
    start, *entries = path.read_bytes().split(b"PK\1\2")
    for index in range(len(entries))[members]:
        entry = entries[index]
        entries[index] = entry[: offset - 4] + value + entry[offset - 4 + len(value) :]
    path.write_bytes(b"PK\1\2".join([start, *entries]))


@pytest.fixture
def slices(tmp_path):
    return contents(series(tmp_path / "plain", VOLUME))


@pytest.fixture
def expected(tmp_path, slices):
    equalize_path(tmp_path / "plain", tmp_path / "expected")
    return contents(tmp_path / "expected")


@pytest.mark.parametrize(
    "method", [zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED, zipfile.ZIP_BZIP2, zipfile.ZIP_LZMA]
)
def test_zipped_series(tmp_path, slices, expected, method):
    assert equalize_path(pack(tmp_path / "dicom.zip", slices, method), tmp_path / "out").ok
    assert contents(tmp_path / "out") == expected


@pytest.mark.parametrize("options", [{}, {"format": "nifti"}, {"workers": 2}])
def test_every_format_and_label_maps(tmp_path, options):
    tree, wide = tmp_path / "plain" / "set", noise((3, 150, 160))
    series(tree / "ct", wide)
    (tree / "ct" / "copy.dcm").write_bytes((tree / "ct" / "000.dcm").read_bytes())
    labels = (wide > 2000).astype(np.uint8)
    nifti(tree / "imagesTr" / "a.nii.gz", wide)
    nifti(tree / "labelsTr" / "a.nii.gz", labels)
    nifti(tree / "pair.img", wide)
    for name in ("b.nrrd", "c.mhd", "d.mha", "e.nhdr"):
        sitk.WriteImage(sitk.GetImageFromArray(wide), tree / name)
        sitk.WriteImage(sitk.GetImageFromArray(labels), tree / "labelsTr" / name)
    sitk.WriteImage(sitk.GetImageFromArray(wide[0]), tree / "f.png")
    tifffile.imwrite(tree / "g.tif", wide, photometric="minisblack")
    tifffile.imwrite(tree / "labelsTr" / "g.tif", labels, photometric="minisblack")
    pack(tmp_path / "packed" / "set.zip", contents(tree))
    for name in ("plain", "packed"):
        report = equalize_path(tmp_path / name, tmp_path / f"{name}-out", **options)
        assert [outcome.message for outcome in report.failed] == []
    assert contents(tmp_path / "packed-out") == contents(tmp_path / "plain-out")


def test_an_archive_beside_its_unpacked_folder_keeps_its_ending(tmp_path, slices, expected):
    pack(tmp_path / "in" / "ct.zip", slices)
    series(tmp_path / "in" / "ct", VOLUME)
    assert equalize_path(tmp_path / "in", tmp_path / "out").ok
    assert contents(tmp_path / "out" / "ct") == contents(tmp_path / "out" / "ct.zip") == expected


def test_read_fit_and_restore(tmp_path, slices):
    archive = pack(tmp_path / "download", {f"study/{n}": data for n, data in slices.items()})
    assert np.array_equal(medhisteq.read(archive).pixels, VOLUME)
    assert np.array_equal(medhisteq.read(archive / "study" / "001.dcm").pixels[0], VOLUME[1])
    fitted = [medhisteq.fit(source) for source in (archive, tmp_path / "plain")]
    results = [medhisteq.equalize(medhisteq.read(archive), lut=lut).pixels for lut in fitted]
    assert np.array_equal(*results)
    lut = tmp_path / "lut.json"
    equalize_path(archive, tmp_path / "top" / "out", keep_levels=True, save_lut=lut)
    sent = pack(tmp_path / "sent.zip", contents(tmp_path / "top") | {f"out/{MANIFEST}": ""})
    assert medhisteq.restore(sent, tmp_path / "back", lut=lut).ok
    assert np.array_equal(medhisteq.read(tmp_path / "back" / "out").pixels, VOLUME)


def test_commands(tmp_path, slices):
    archive, out = str(pack(tmp_path / "ct.zip", slices)), tmp_path / "out"
    tables = [
        CliRunner().invoke(commands, ["histogram", s]) for s in (archive, str(tmp_path / "plain"))
    ]
    assert tables[0].exit_code == 0
    assert tables[0].output == tables[1].output
    assert CliRunner().invoke(commands, ["equalize", archive, str(out), "--dry-run"]).exit_code == 0
    assert not out.exists()
    assert medhisteq.preview(archive).axes


def test_dask(tmp_path, slices, expected):
    distributed = pytest.importorskip("distributed")
    with distributed.Client(processes=False, n_workers=1, dashboard_address=None) as client:
        equalize_path(pack(tmp_path / "ct.zip", slices), tmp_path / "out", scheduler=client)
    assert contents(tmp_path / "out") == expected


def test_resume_writes_only_what_is_missing(tmp_path, slices):
    other = nifti(tmp_path / "b.nii", VOLUME).read_bytes()
    archive, out = pack(tmp_path / "ct.zip", slices | {"b.nii": other}), tmp_path / "out"
    equalize_path(archive, out)
    whole, before = contents(out), (out / "000.dcm").stat()
    (out / "b.nii").unlink()
    assert equalize_path(archive, out).ok
    assert contents(out) == whole
    assert (out / "000.dcm").stat().st_ctime_ns == before.st_ctime_ns


def test_another_scan_under_the_same_names_replaces_nothing(tmp_path, slices, expected):
    equalize_path(pack(tmp_path / "ct.zip", slices), tmp_path / "out")
    pack(tmp_path / "ct.zip", contents(series(tmp_path / "other", VOLUME[::-1], series="b")))
    assert equalize_path(tmp_path / "ct.zip", tmp_path / "out").failed
    assert contents(tmp_path / "out") == expected


def test_the_archive_is_never_replaced(tmp_path, slices):
    archive = pack(tmp_path / "ct.zip", slices)
    before = archive.read_bytes()
    for attempt in (
        lambda: equalize_path(archive, archive, overwrite=True),
        lambda: equalize_path(archive, tmp_path / "new.zip"),
        lambda: equalize_path(archive, tmp_path / "out", save_lut=archive, overwrite=True),
        lambda: medhisteq.fit(archive, output=archive, overwrite=True),
    ):
        with pytest.raises(SettingsError):
            attempt()
    assert archive.read_bytes() == before


@pytest.mark.filterwarnings("ignore:Duplicate name")
@pytest.mark.parametrize(
    ("names", "outputs"),
    [
        (["D\\1", "D\\2", "./D//3", "C:\\D\\4"], ["D/1", "D/2", "D/3", "D/4"]),
        (["../1", "/2", "a/../../3", "..\\4"], ["1", "2", "a/3", "4"]),
        (["1.dcm", "1.dcm", "a", "a/b"], ["1.dcm", "1-2.dcm", "a-2", "a/b"]),
    ],
)
def test_names_stay_inside_and_apart(tmp_path, slices, expected, names, outputs):
    extras = [("__MACOSX/D/._1", b"\0\5\x16\7"), (".DS_Store", b"x"), ("D/", b"")]
    archive = pack(tmp_path / "ct.zip", [*zip(names, slices.values(), strict=True), *extras])
    assert equalize_path(archive, tmp_path / "deep" / "out").ok
    wanted = {f"out/{n}": data for n, data in zip(outputs, expected.values(), strict=True)}
    assert contents(tmp_path / "deep") == wanted


@pytest.mark.parametrize("encoding", ["cp437", "utf-8"])
def test_names_without_the_unicode_flag(tmp_path, slices, encoding):
    name = "Müller.dcm".encode(encoding)
    archive = pack(tmp_path / "ct.zip", {"X" * len(name): slices["000.dcm"]})
    archive.write_bytes(archive.read_bytes().replace(b"X" * len(name), name))
    equalize_path(archive, tmp_path / "out")
    assert list(contents(tmp_path / "out")) == ["Müller.dcm"]


def test_a_header_cannot_name_pixels_outside_the_archive(tmp_path):
    sitk.WriteImage(sitk.GetImageFromArray(VOLUME), tmp_path / "a.mhd")
    for data in ("../a.raw", str(tmp_path / "a.raw")):
        header = (tmp_path / "a.mhd").read_text().replace("a.raw", data)
        with pytest.raises(InputError, match="missing"):
            medhisteq.read(pack(tmp_path / "a.zip", {"a.mhd": header}))


@pytest.mark.parametrize(
    ("offset", "value", "cause"),
    [
        (8, b"\1\0", "encrypted"),
        (10, b"\x62\0", "PPMd, which is not supported"),
        (24, struct.pack("<I", 1 << 31), "limit of 200 times"),
        (42, bytes(4), "overlap"),
    ],
)
def test_refusals_say_why_once(tmp_path, slices, offset, value, cause):
    patch_directory(archive := pack(tmp_path / "in" / "ct.zip", slices), offset, value)
    (failure,) = equalize_path(archive.parent, tmp_path / "out").failed
    assert cause in failure.reason
    assert failure.name == "ct.zip"
    with pytest.raises(InputError, match=rf"ct\.zip: .*{cause}"):
        equalize_path(archive, tmp_path / "out")


@pytest.mark.parametrize(("offset", "value"), [(8, b"\1\0"), (16, b"crc!"), (24, b"\0\1\0\0")])
@pytest.mark.parametrize("shape", [(4, 16, 20), (4, 200, 200)])
def test_one_bad_member_fails_its_series(tmp_path, offset, value, shape):
    archive = pack(tmp_path / "ct.zip", contents(series(tmp_path / "ct", noise(shape))))
    patch_directory(archive, offset, value, slice(2, 3))
    report = equalize_path(archive, tmp_path / "out")
    assert "002.dcm" in report.failed[0].message
    assert not contents(tmp_path / "out")


def test_a_truncated_archive_fails_alone(tmp_path, slices, expected):
    archive = pack(tmp_path / "plain" / "cut.zip", slices)
    archive.write_bytes(archive.read_bytes()[:-200])
    (failure,) = equalize_path(tmp_path / "plain", tmp_path / "out").failed
    assert "truncated" in failure.reason
    assert contents(tmp_path / "out") == expected


def test_the_limit_on_members(tmp_path, slices, monkeypatch):
    monkeypatch.setattr(zip_members, "MOST_MEMBERS", 3)
    with pytest.raises(InputError, match="limit of 3 members"):
        medhisteq.read(pack(tmp_path / "ct.zip", slices))


def test_a_worker_needs_no_directory(tmp_path, slices, monkeypatch):
    listing = Listing()
    listing.add(pack(tmp_path / "ct.zip", slices))
    os.utime(tmp_path / "ct.zip", (1, 1))  # which outdates the index
    monkeypatch.setattr(zip_members, "read_members", None)
    paths = pickle.loads(pickle.dumps(list(listing.files)))
    assert {path.name: path.read_bytes() for path in paths} == slices


def test_a_large_member_is_unpacked_once_and_not_into_memory(tmp_path, monkeypatch):
    volume = np.tile(noise((1, 512, 512)), (64, 1, 1))
    data = save(enhanced(volume, [1] * 64), tmp_path / "a.dcm").read_bytes()
    archive = pack(tmp_path / "a.zip", {"a.dcm": data}, zipfile.ZIP_STORED)
    sizes, unpack = [], zip_members.Member.unpack
    monkeypatch.setattr(zip_members.Member, "unpack", lambda m, n: sizes.append(n) or unpack(m, n))
    tracemalloc.start()
    (scan,) = medhisteq.inputs.discovery.volumes_in(archive)
    total = sum(int(block.sum()) for block in scan.open().stack.read())
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert total == volume.sum()
    assert sizes.count(unpacking.CHUNK) == 1
    assert peak < 0.6 * volume.nbytes


def test_gzipped_dicom_comes_out_plain(tmp_path, slices, expected):
    (folder := tmp_path / "in").mkdir()
    for name, data in slices.items():
        (folder / f"{name}.gz").write_bytes(gzip.compress(data))
    for number, source in enumerate((folder, pack(tmp_path / "ct.zip", contents(folder)))):
        equalize_path(source, tmp_path / f"out{number}")
        assert contents(tmp_path / f"out{number}") == expected
    equalize_path(folder, tmp_path / "labels", labels="*")
    assert contents(tmp_path / "labels") == slices
    equalize_path(folder, tmp_path / "png", format="png")
    assert sorted(contents(tmp_path / "png")) == [f"00{n}.png" for n in range(4)]
    with pytest.raises(SettingsError, match="no gzipped DICOM"):
        equalize_path(folder / "000.dcm.gz", tmp_path / "out.dcm.gz")


def test_a_gzip_bomb_is_refused(tmp_path, slices):
    (tmp_path / "a.gz").write_bytes(
        gzip.compress(slices["000.dcm"]) + gzip.compress(bytes(1 << 22)) * 1000
    )
    with pytest.raises(InputError, match="limit of 200 times"):
        medhisteq.read(tmp_path / "a.gz")


def test_a_dicomdir_stands_for_its_folder(tmp_path):
    disc = FileSet()
    for index, plane in enumerate(VOLUME):
        study = {"StudyDate": "20200101", "StudyTime": "12", "StudyID": "1", "PatientID": "1"}
        disc.add(pydicom.dcmread(save(image(plane, index, **study), tmp_path / "one.dcm")))
    disc.write(tmp_path / "cd")
    archive = pack(tmp_path / "cd.zip", contents(tmp_path / "cd"))
    equalize_path(tmp_path / "cd", tmp_path / "expected")
    for number, source in enumerate((tmp_path / "cd", archive)):
        assert np.array_equal(medhisteq.read(Path(source, "DICOMDIR")).pixels, VOLUME)
        equalize_path(source / "DICOMDIR", tmp_path / f"out{number}")
        assert contents(tmp_path / f"out{number}") == contents(tmp_path / "expected")


def test_deflate64_as_7_zip_writes_it(tmp_path):
    """The slices repeat after 48 kB, which is further back than plain Deflate reaches."""
    volume = np.concatenate([np.tile(noise((1, 150, 160)), (30, 1, 1)), np.zeros((30, 150, 160))])
    source = nifti(tmp_path / "a.nii", volume.astype(np.uint16).T)
    program("7z", "a", "-tzip", "-mm=Deflate64", "-mx=1", tmp_path / "a.zip", source)
    (member,) = zip_members.read_members(str(tmp_path / "a.zip")).values()
    assert member.method == 9
    assert member.packed_size < 10 * volume[0].size
    assert np.array_equal(medhisteq.read(tmp_path / "a.zip").pixels, volume)
    tracemalloc.start()
    assert max(map(len, member.unpack(8192))) == 8192
    left_behind = tracemalloc.get_traced_memory()[0]
    tracemalloc.stop()
    assert left_behind < member.packed_size / 2
    packed, rng = (tmp_path / "a.zip").read_bytes(), np.random.default_rng(0)
    for at in rng.integers(100, member.packed_size - 100, 10):
        (tmp_path / "a.zip").write_bytes(packed[:at] + rng.bytes(4) + packed[at + 4 :])
        with pytest.raises(InputError, match="damaged"):
            list(member.unpack(1 << 20))


@pytest.mark.parametrize(
    ("plain", "version", "crc_of", "wanted"),
    [
        ("_.dcm", 1, b"_.dcm", "肺.dcm"),
        ("renamed.dcm", 1, b"_.dcm", "renamed.dcm"),
        ("\x81.dcm", 1, b"_.dcm", "ü.dcm"),
        ("\x81.dcm", 1, b"\x81.dcm", "肺.dcm"),
        ("_.dcm", 2, b"_.dcm", "_.dcm"),
    ],
)
@pytest.mark.filterwarnings("ignore:.*unicode path")
def test_a_unicode_path_holds_while_its_crc_does(tmp_path, plain, version, crc_of, wanted):
    info = zipfile.ZipInfo("X" * len(plain))
    field = struct.pack("<BI", version, zlib.crc32(crc_of)) + "肺.dcm".encode()
    info.extra = struct.pack("<HH", 0x7075, len(field)) + field
    archive = pack(tmp_path / "a.zip", [(info, b"data")])
    stand_in = info.filename.encode()
    archive.write_bytes(archive.read_bytes().replace(stand_in, plain.encode("latin-1")))
    assert list(zip_members.read_members(str(archive))) == [wanted]


@pytest.mark.parametrize("damaged", [bytes(10), b"ct/" + bytes(7), b"ct/00" + bytes(5)])
def test_a_zeroed_name_is_taken_from_its_second_copy(tmp_path, slices, expected, damaged):
    archive = pack(tmp_path / "a.zip", {f"ct/{name}": data for name, data in slices.items()})
    patch_directory(archive, 46, damaged, slice(2, 3))
    assert equalize_path(archive, tmp_path / "out").ok
    assert contents(tmp_path / "out" / "ct") == expected


@pytest.mark.parametrize("damaged", [bytes(10), b"ct/" + bytes(7), b"ct/../../."])
def test_a_member_without_a_name_fails_its_series(tmp_path, slices, damaged):
    members = {"ct/": b""} | {f"ct/{name}": data for name, data in slices.items()}
    archive = pack(tmp_path / "a.zip", members)
    archive.write_bytes(archive.read_bytes().replace(b"ct/002.dcm", damaged))
    (failure,) = equalize_path(archive, tmp_path / "out").failed
    assert "member-4" in failure.message
    assert "its name in the archive is lost" in failure.message
    assert not contents(tmp_path / "out")


def test_a_bad_checksum_fails_that_member_alone_in_every_run(tmp_path):
    data = nifti(tmp_path / "a.nii", noise((4, 100, 100))).read_bytes()
    archive = pack(tmp_path / "a.zip", {"bad.nii": data, "good.nii": data})
    patch_directory(archive, 16, b"crc!", slice(1))
    for _ in range(2):
        (tmp_path / "out/good.nii").unlink(missing_ok=True)
        (failure,) = equalize_path(archive, tmp_path / "out", workers=1).failed
        assert failure.name == "bad.nii"
        assert failure.message.startswith("bad.nii: it is truncated or damaged (its checksum")
        assert list(contents(tmp_path / "out")) == ["good.nii"]


_READ_AROUND_FORKS = """
import os, sys
from pathlib import Path
from medhisteq.formats.unpacking import open_gzipped

def read(at):
    with open_gzipped(Path(sys.argv[1])) as file:
        file.seek(at)
        return file.raw.read(4)

read(0)
for _ in range(3):
    if not os.fork():
        sys.exit()
    os.wait()
print([int.from_bytes(read(4 * number), "little") for number in (1 << 10, 1 << 11, 1 << 15)])
"""


@pytest.mark.skipif(not hasattr(os, "fork"), reason="no fork")
def test_a_forked_process_leaves_an_unpacked_file_alone(tmp_path):
    """A data loader forks. From Python 3.14, closing a buffered file moves its position."""
    (tmp_path / "a.gz").write_bytes(gzip.compress(np.arange(9 << 18, dtype="<u4").tobytes(), 0))
    command = [sys.executable, "-W", "ignore", "-c", _READ_AROUND_FORKS, tmp_path / "a.gz"]
    done = subprocess.run(command, capture_output=True, text=True, timeout=100)
    assert (done.stdout, done.stderr) == ("[1024, 2048, 32768]\n", "")

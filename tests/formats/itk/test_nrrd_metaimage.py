"""SimpleITK and pynrrd are the second opinions."""

import bz2
import gzip
import os
import random
import sys
import tracemalloc
import zlib

import nibabel
import nrrd
import numpy as np
import pytest
import SimpleITK as sitk

from medhisteq import InputError, equalize, equalize_path, read, restore
from medhisteq.formats.base import OutputImage
from medhisteq.formats.itk import nrrd as nrrd_format
from tests.builders import nifti, noise
from tests.helpers import by_sorting

PIXELS = noise((3, 2, 6, 8))
DIFFUSION = """NRRD0005
# by hand, in Zürich
type: ushort
dimension: 4
space: right-anterior-superior
sizes: 8 6 2 3
kinds: space space space list
space directions: (20,0,0) (0,20,0) (0,0,40) none
space units: "um" "um" "um"
space origin: (1000,2000,3000)
measurement frame: (0,1,0) (1,0,0) (0,0,1)
endian: little
encoding: raw
DWMRI_gradient_0001:=0.6 0 0.8
type:=a key: not the field\\nsecond line
"""
PLAIN = "NRRD0004\ntype: uint16\ndimension: 3\nsizes: 8 6 2\n"
META = "NDims = 3\nDimSize = 8 6 2\nElementType = MET_USHORT\n"


def write(path, text, data):
    path.write_bytes(text.encode() + b"\n" + data)
    return path


def itk_pixels(path):
    return sitk.GetArrayFromImage(sitk.ReadImage(path))


def itk_affine(path):
    picture, affine = sitk.ReadImage(path), np.eye(4)
    affine[:3, :3] = np.reshape(picture.GetDirection(), (3, 3)) * picture.GetSpacing()
    affine[:3, 3] = picture.GetOrigin()
    return affine


def test_nrrd_fields(tmp_path):
    source = write(tmp_path / "a.nrrd", DIFFUSION, PIXELS.tobytes())
    equalize_path(source, tmp_path / "b.nrrd")
    *kept, note = (tmp_path / "b.nrrd").read_bytes().partition(b"\n\n")[0].decode().split("\n")
    assert kept == DIFFUSION.splitlines()
    assert note.startswith("medhisteq:=")
    assert np.array_equal(
        np.moveaxis(itk_pixels(tmp_path / "b.nrrd"), -1, 0), by_sorting(PIXELS, 0, 65535)
    )
    assert read(source).spacing == pytest.approx((0.04, 0.02, 0.02))
    assert read(source).positions[0] == pytest.approx([-1, -2, 3])


@pytest.mark.parametrize("place", range(4))
@pytest.mark.parametrize("kind", ["list", "time", "RGB-color"])
@pytest.mark.parametrize("name", ["b.nrrd", "b.nhdr"])
def test_the_fourth_axis_stays_where_it_was(place, kind, name, tmp_path):
    directions = np.insert(np.diag([1.0, 2, 3]), place, np.nan, 0)
    header = {"kinds": ["space"] * 3, "space": "LPS", "space directions": directions}
    header["kinds"].insert(place, kind)
    nrrd.write(str(tmp_path / "a.nrrd"), np.moveaxis(PIXELS.T, 3, place), header)
    colours = np.moveaxis(PIXELS, 0, -1)
    assert np.array_equal(read(tmp_path / "a.nrrd").pixels, colours if "-" in kind else PIXELS)
    equalize_path(tmp_path / "a.nrrd", tmp_path / name)
    pixels, after = nrrd.read(str(tmp_path / name))
    expected = by_sorting(PIXELS, 0, 65535)
    if "-" in kind:
        expected = np.moveaxis(equalize(colours, channel_axis=-1), -1, 0)
    assert np.array_equal(np.moveaxis(pixels, place, 3).T, expected)
    assert after["kinds"] == header["kinds"]


RAW = PIXELS[0].tobytes()
WORDS = " ".join(map(str, PIXELS[0].ravel())).encode() + b"\n"
LITTLE = PLAIN + "endian: little\n"


@pytest.mark.parametrize(
    ("name", "text", "data"),
    [
        ("a.nrrd", PLAIN + "endian: big\nencoding: raw\n", PIXELS[0].byteswap().tobytes()),
        ("a.nrrd", PLAIN + "encoding: ASCII\n", WORDS),
        ("a.nrrd", LITTLE + "encoding: hex\n", RAW.hex("\n", 30).encode()),
        ("a.nrrd", LITTLE + "encoding: raw\nline skip: 2\nbyte skip: 3\n", b"a\nb\nccc" + RAW),
        ("a.nrrd", LITTLE + "encoding: raw\nbyteskip: -1\n", b"other" + RAW),
        ("a.nrrd", LITTLE + "encoding: gz\nbyte skip: 5\n", gzip.compress(b"other" + RAW)),
        ("a.nrrd", LITTLE + "encoding: gz\nbyte skip: -1\n", gzip.compress(b"other" + RAW)),
        ("a.nrrd", LITTLE + "encoding: gz\n", gzip.compress(RAW[:9]) + gzip.compress(RAW[9:])),
        ("a.nrrd", LITTLE + "encoding: gz\n", gzip.compress(RAW) + b"\n"),
        ("a.nrrd", (LITTLE + "encoding: raw\n").replace("\n", "\r\n") + "\r", RAW),
        ("a.mha", META + "BinaryData = False\nElementDataFile = LOCAL", WORDS),
        ("a.mha", META + "HeaderSize = -1\nElementDataFile = Local", b"other" + RAW),
        ("a.mha", META + "CompressedData = True\nElementDataFile = LOCAL", zlib.compress(RAW)),
        (
            "a.mha",
            META + "ElementByteOrderMSB = True\nElementDataFile = LOCAL",
            PIXELS[0].byteswap().tobytes(),
        ),
    ],
    ids=lambda value: "" if isinstance(value, bytes) else value[-40:],
)
def test_ways_to_store_the_pixels(name, text, data, tmp_path, out):
    volume = read(write(tmp_path / name, text, data))
    assert np.array_equal(volume.pixels, PIXELS[0])
    assert volume.spacing is None
    equalize_path(tmp_path / name, out / name)
    assert np.array_equal(itk_pixels(out / name), by_sorting(PIXELS[0], 0, 65535))


@pytest.mark.parametrize("name", ["a.nrrd", "a.mha"])
@pytest.mark.parametrize("dtype", ["i1", "u1", "i2", "u2", "i4", "u4", "i8", "u8", "f4", "f8"])
def test_every_type_in_a_random_place(name, dtype, tmp_path, out, rng):
    picture = sitk.GetImageFromArray(noise((2, 6, 8), high=100, dtype=dtype))
    picture.SetDirection(np.linalg.qr(rng.normal(size=(3, 3)))[0].ravel())
    picture.SetSpacing(rng.uniform(0.1, 5, 3))
    picture.SetOrigin(rng.normal(size=3))
    sitk.WriteImage(picture, tmp_path / name)
    volume = read(tmp_path / name)
    assert volume.pixels.dtype == dtype
    for target in (out / "b.nhdr", out / "b.mhd"):
        equalize_path(tmp_path / name, target)
        assert np.array_equal(itk_pixels(target), equalize(volume.pixels))
        assert itk_affine(target) == pytest.approx(itk_affine(tmp_path / name))
        assert b"ITK_" not in target.read_bytes()


def test_many_blocks_that_compress_well(tmp_path):
    pixels = np.repeat(noise((9, 512, 1)), 512, axis=2)
    for name in ("a.nrrd", "a.mha"):
        sitk.WriteImage(sitk.GetImageFromArray(pixels), tmp_path / name, True)
        equalize_path(tmp_path / name, tmp_path / f"b{name}")
        assert np.array_equal(itk_pixels(tmp_path / f"b{name}"), equalize(pixels))


@pytest.mark.parametrize(
    "fields",
    [
        "spacings: 2 3 4\n",
        "spacings: 2 3 4\naxis mins: 1 2 3\ncenters: cell node cell\n",
        "space: RAS\nspace directions: (0,2,0) (3,0,0) (0,0,4)\nspace origin: (1,2,3)\n",
        "space dimension: 3\nspace directions: (0,2,0) (3,0,0) (0,0,4)\n",
    ],
)
def test_nrrd_is_placed_as_itk_places_it(fields, tmp_path):
    path = write(tmp_path / "a.nrrd", LITTLE + "encoding: raw\n" + fields, RAW)
    assert read(path).affine == pytest.approx(itk_affine(path))


def test_left_anterior_superior_turns_the_second_axis_alone(tmp_path):
    """By hand, since older releases of ITK turn the first too."""
    fields = "space: LAS\nspace directions: (0,2,0) (3,0,0) (0,0,4)\nspace origin: (1,2,3)\n"
    affine = read(write(tmp_path / "a.nrrd", LITTLE + "encoding: raw\n" + fields, RAW)).affine
    assert affine[:3].tolist() == [[0, 3, 0, 1], [-2, 0, 0, -2], [0, 0, 4, 3]]


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("a.nrrd", LITTLE + 'encoding: raw\nspacings: 2 3 4\nunits: "µm" "microns" "um"\n'),
        ("a.mha", META + "ElementSize = 2 3 4\nDistanceUnits = um\nElementDataFile = LOCAL"),
    ],
)
def test_micrometres(name, text, tmp_path):
    equalize_path(write(tmp_path / name, text, RAW), tmp_path / "b.nii")
    assert sitk.ReadImage(tmp_path / "b.nii").GetSpacing() == pytest.approx((0.002, 0.003, 0.004))


@pytest.mark.parametrize(
    ("name", "text", "stale"),
    [
        ("a.nrrd", LITTLE + "encoding: raw\nold max: 9\nsample units: HU\n", b"sample units: HU"),
        ("a.mha", META + "ElementMax = 9\nElementDataFile = LOCAL", b"ElementMax = 9"),
    ],
)
def test_claims_about_the_values_go_and_come_back(name, text, stale, tmp_path, out):
    lut, back = tmp_path / "lut.json", tmp_path / f"back{name}"
    equalize_path(write(tmp_path / name, text, RAW), out / name, keep_levels=True, save_lut=lut)
    assert stale not in (out / name).read_bytes()
    restore(out / name, back, lut=lut)
    assert stale in back.read_bytes()
    assert np.array_equal(itk_pixels(back), PIXELS[0])


NAMES = ["Y.MHA", "Y.MHD", "Y.NHDR", "Lister_01.mhd", "LIST.nhdr", "LIST 2.mhd", " a.mhd"]
NAMES += ["100%.mhd", "a%d.nhdr", "größe.mhd"]
NOT_UTF8 = [os.fsdecode(b"\xe9" + end) for end in (b".mha", b".nhdr")] * (sys.platform == "linux")


@pytest.mark.parametrize("name", NAMES + NOT_UTF8)
def test_a_file_gets_the_name_that_was_asked_for(name, tmp_path, out):
    equalize_path(nifti(tmp_path / "a.nii", PIXELS[0].T), out / name)
    expected = by_sorting(PIXELS[0], 0, 65535)
    assert name in [path.name for path in out.iterdir()]
    assert np.array_equal(read(out / name).pixels, expected)
    assert str(equalize_path(out, tmp_path / "again")) == "1 done, 0 skipped, 0 failed"
    if name not in NOT_UTF8:
        plugin = "MetaImageIO" if ".mh" in name.lower() else "NrrdImageIO"
        (out / name).rename(plain := out / f"plain{name[name.index('.') :].lower()}")
        assert np.array_equal(
            sitk.GetArrayFromImage(sitk.ReadImage(plain, imageIO=plugin)), expected
        )


@pytest.mark.parametrize("data", ["Lister_01.raw", "100%.raw", "50%dose.raw"])
def test_a_data_file_that_only_looks_like_a_list(data, tmp_path):
    (tmp_path / data).write_bytes(RAW)
    path = write(tmp_path / "a.mhd", f"{META}ElementDataFile = {data}", b"")
    assert np.array_equal(read(path).pixels, PIXELS[0])


@pytest.mark.parametrize(
    ("name", "text", "cause"),
    [
        ("a.nrrd", LITTLE + "encoding: bz2\n", "bzip2 encoding is not supported"),
        ("a.nhdr", LITTLE + "encoding: raw\ndata file: s%02d.raw 1 2 1\n", "list of files"),
        ("a.mhd", META + "ElementDataFile = LIST 2D", "list of files"),
    ],
)
def test_what_is_unsupported_says_so(name, text, cause, tmp_path):
    with pytest.raises(InputError, match=cause):
        read(write(tmp_path / name, text, bz2.compress(RAW)))


def test_a_number_that_an_early_lut_file_lost_is_left_out(tmp_path):
    opened = nrrd_format.read(write(tmp_path / "a.nrrd", LITTLE + "encoding: raw\n", RAW), None)
    recorded = {"NRRD_old max": "[UNKNOWN_PRINT_CHARACTERISTICS]\n"}
    restored = OutputImage(None, opened.stack, "restored", restored=recorded)
    nrrd_format.write(restored, tmp_path / "b.nrrd", opened.header)
    assert np.array_equal(itk_pixels(tmp_path / "b.nrrd"), PIXELS[0])


def check_read_as_itk_reads_it(path):
    volume, wanted = read(path), itk_pixels(path)
    assert volume.pixels.dtype.newbyteorder("=") == wanted.dtype, path.read_bytes()
    assert np.array_equal(volume.pixels, wanted), path.read_bytes()
    assert volume.affine == pytest.approx(itk_affine(path)), path.read_bytes()
    output = path.with_stem("out")
    equalize_path(path, output, overwrite=True)
    assert np.array_equal(itk_pixels(output), equalize(wanted)), path.read_bytes()
    assert itk_affine(output) == pytest.approx(itk_affine(path)), path.read_bytes()


@pytest.mark.parametrize("seed", range(40))
def test_nrrd_in_any_spelling_that_teem_takes(seed, tmp_path):
    pick = random.Random(seed).choice
    types = {
        "i1": ["signed char", "int8", "int8_t"],
        "i2": ["short", "short int", "signed short", "signed short int", "int16", "int16_t"],
        "u2": ["ushort", "unsigned short", "unsigned short int", "uint16", "uint16_t"],
        "i4": ["int", "signed int", "int32", "int32_t"],
        "i8": ["longlong", "long long", "signed long long", "signed long long int", "int64_t"],
        "f4": ["float"],
    }
    code, endian = pick(list(types)), pick(["little", "big"])
    pixels = (PIXELS[0] // 40).astype(np.dtype(code).newbyteorder(endian))
    text = pick([b" ", b"\n", b"\t"]).join(b"%d" % value for value in pixels.ravel()) + b"\n"
    data = {"raw": pixels.tobytes()} | dict.fromkeys(("txt", "text", "ascii"), text)
    data |= dict.fromkeys(("gz", "gzip"), gzip.compress(pixels.tobytes()))
    space = pick(["right-anterior-superior", "left-posterior-superior", "3D-left-handed"])
    spaces = [space, space.replace("-", " "), space.replace("-", ""), "RAS", "LPS", "scanner-xyz"]
    fields = {"type": pick(types[code]), "dimension": "3", "sizes": pick(["8 6 2", "8\t6  2"])}
    fields |= {"endian": endian, "encoding": (encoding := pick(list(data)))}
    fields |= {"kinds": pick(["domain space domain", "??? none space"])}
    origin = {"space": pick(spaces), "space origin": pick(["(1,2,3)", "( 1., +2, 3e0 )"])}
    directions = {"space directions": pick(["(0,2,0)(3,0,0)(0,0,4)", "(0, 2, 0) (3,0,0) (0,0,-4)"])}
    spacings = {"spacings": pick(["2 3 4", "-2 3 4"]), "axis mins": "1 2 3"}
    spacings[pick(["centers", "centerings"])] = pick(["node cell node", "??? node none"])
    fields |= pick([origin | directions, origin | directions, origin, spacings])

    def cased(word):
        return pick([word, word.upper(), word.title()])

    def spelt(value):  # Only "none" must be in lower case.
        return cased(value).replace("NONE", "none").replace("None", "none")

    lines = [pick(["NRRD0004", "NRRD0005", "NRRD00.01"]), "# a comment: with a colon"]
    lines += [f"{cased(pick([k, k.replace(' ', '')]))}: {spelt(v)}" for k, v in fields.items()]
    header = pick(["\n", "\r\n", "\r"]).join([*lines, "", ""])
    (tmp_path / "a.nrrd").write_bytes(header.encode() + data[encoding])
    check_read_as_itk_reads_it(tmp_path / "a.nrrd")


@pytest.mark.parametrize("seed", range(40))
def test_metaimage_in_any_spelling_that_metaio_takes(seed, tmp_path):
    rng = random.Random(seed)
    pick, (kind, code) = (
        rng.choice,
        rng.choice([("ASCII_CHAR", "i1"), ("SHORT", "i2"), ("LONG", "i4")]),
    )
    keys = {"NDims": pick(["3", "3.0", "3 axes"]), "DimSize": pick(["8 6 2", "8.0\t6\n2"])}
    synonyms = {
        ("Position", "Offset", "Origin", "ImagePosition"): "{} -2 3e0",
        ("ElementSpacing", "ElementSize"): "{} 0.5 2",
    }
    for names, value in synonyms.items():
        chosen = rng.sample(names, rng.randint(1, len(names)))
        keys |= {name: value.format(rng.randint(1, 99)) for name in chosen}
    for name in rng.sample(["Orientation", "Rotation", "TransformMatrix"], rng.randint(0, 3)):
        keys[name] = pick([" ", "\n"]).join(rng.sample(["1 0 0", "0 -1 0", "0 0 1"], 3))
    order, pixels = pick("<>"), PIXELS[0] // 40
    flag = pick(["True", "true", "T", "1"] if order == ">" else ["False", "f", "0"])
    keys[pick(["ElementByteOrderMSB", "BinaryDataByteOrderMSB"])] = flag
    data = pixels.astype(order + code).tobytes()
    if order == "<" and pick([False, True]):
        keys["BinaryData"] = pick(["False", "0"])
        data = "".join(pick(["%d ", "%.1f\n", "%e "]) % value for value in pixels.ravel()).encode()
    keys |= {"ElementType": f"MET_{kind}", "ElementDataFile": pick(["LOCAL", "Local", "local"])}
    signs = [" = ", "=", ": ", " : ", "\t=\t", " := "]
    lines = [f"{pick(['', '  '])}{key}{pick(signs)}{value}" for key, value in keys.items()]
    check_read_as_itk_reads_it(write(tmp_path / "a.mha", pick(["\n", "\n\n"]).join(lines), data))


def test_metaimage_keys_with_a_colon_are_carried_whole(tmp_path):
    own = "dcm:Time = 10:30\ndcm:Site = a=b\n"
    equalize_path(
        write(tmp_path / "a.mha", META + own + "ElementDataFile = LOCAL", RAW), tmp_path / "b.mha"
    )
    assert own.encode() in (tmp_path / "b.mha").read_bytes()


@pytest.mark.parametrize("nan", ["NaN", "-nan(ind)", "1.#QNAN"])
def test_nrrd_has_many_ways_to_say_unknown(nan, tmp_path):
    path = write(tmp_path / "a.nrrd", f"{LITTLE}encoding: raw\nspacings: 2 3 {nan}\n", RAW)
    assert read(path).affine == pytest.approx(itk_affine(path))


@pytest.mark.parametrize(
    ("name", "text", "data", "cause"),
    [
        ("a.nrrd", PLAIN + "encoding: text\n", WORDS[:-2], "inside its last number"),
        ("a.mha", META + "BinaryData = F\nElementDataFile = LOCAL", WORDS[:-2], "its last number"),
        ("a.nrrd", PLAIN + "encoding: text\n", b"0.5 " * 96, "damaged"),
        ("a.nrrd", LITTLE + "encoding: gzip\nEncoding: raw\n", RAW, "encoding twice"),
        ("a.nrrd", LITTLE + "encoding: raw\nbyte skip: 0\nbyteskip: 0\n", RAW, "byteskip twice"),
        ("a.nrrd", LITTLE + "encoding: raw\nspace: RAI\n", RAW, "space, RAI, is none"),
        ("a.mha", META + "Offset = 1 2\nElementDataFile = LOCAL", RAW, "Offset has too few"),
    ],
    ids=lambda value: "" if isinstance(value, bytes) else value[-25:],
)
def test_what_could_be_read_wrongly_is_refused(name, text, data, cause, tmp_path):
    with pytest.raises(InputError, match=f"{name}: .*{cause}"):
        read(write(tmp_path / name, text, data))


@pytest.mark.parametrize("name", ["a.nrrd", "a.mha", "a.nii"])
def test_a_claim_of_millions_of_slices_takes_no_memory(name, tmp_path):
    fields = nibabel.Nifti2Image(PIXELS[0], np.eye(4)).header
    fields.set_data_shape((8, 6, 20_000_000))
    header = {
        "a.nrrd": (LITTLE + "encoding: gzip\nspacings: 1 1 1\n\n").encode(),
        "a.mha": (META + "ElementSpacing = 1 1 1\nElementDataFile = LOCAL\n").encode(),
        "a.nii": fields.binaryblock + bytes(4),
    }[name]
    (tmp_path / name).write_bytes(header.replace(b"8 6 2", b"8 6 20000000") + RAW)
    tracemalloc.start()
    with pytest.raises(InputError, match="20,000,000 slices"):
        read(tmp_path / name)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 20 << 20

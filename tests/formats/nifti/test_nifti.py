import gzip

import nibabel
import numpy as np
import pytest
import SimpleITK as sitk

from medhisteq import InputError, equalize, equalize_path, read, restore
from tests.builders import nifti, noise, stored
from tests.helpers import NIFTI, by_sorting

MAY_CHANGE = {"vox_offset", "scl_slope", "scl_inter", "cal_min", "cal_max"}


@pytest.mark.parametrize("name", ["a.nii", "a.nii.gz", "a.hdr", "A.IMG", "a.img.gz"])
@pytest.mark.parametrize("version", [1, 2])
@pytest.mark.parametrize(("order", "shape"), [("<", (9, 8)), (">", (9, 8, 3)), ("<", (9, 8, 3, 2))])
def test_everything_but_the_values_stays(name, version, order, shape, tmp_path, out):
    kind = getattr(nibabel, f"Nifti{version}{'Image' if 'nii' in name else 'Pair'}")
    array = noise(shape, -500, 500, np.int16)
    picture = kind(array, None, kind.header_class(endianness=order), dtype=np.int16)
    picture.set_qform(np.diag([-2, 3, 4, 1]), 1)
    picture.set_sform(np.array([[0, 2, 0.1, 5], [3, 0, 0, 6], [0, 0, 4, 7], [0, 0, 0, 1]]), 4)
    picture.header["descrip"], picture.header["cal_max"] = b"kept", 99
    picture.header.set_slope_inter(-0.5, 10)
    picture.header.extensions.append(nibabel.nifti1.Nifti1Extension("afni", b"<kept/>"))
    nibabel.save(picture, tmp_path / name)
    equalize_path(tmp_path / name, out / name)
    before, after = nibabel.load(tmp_path / name), nibabel.load(out / name)
    assert np.array_equal(stored(out / name), by_sorting(-array, -32768, 32767))
    assert (type(after), after.header.endianness, after.dataobj.slope, after.dataobj.inter) == (
        kind,
        order,
        1,
        0,
    )
    assert (after.header["cal_min"], after.header["cal_max"]) == (-32768, 32767)
    for field in set(before.header) - MAY_CHANGE:
        assert after.header[field].tobytes() == before.header[field].tobytes(), field
    kept, note = after.header.extensions
    assert kept == before.header.extensions[0]
    assert b"medhisteq" in note.get_content()
    assert np.array_equal(equalize(before).dataobj, stored(out / name))


@pytest.mark.parametrize("axis", [None, 0, 1, 3])
def test_slices_lie_along_the_third_axis_unless_told(axis, tmp_path):
    array = noise((7, 8, 3, 2))
    equalize_path(
        nifti(tmp_path / "a.nii", array), tmp_path / "b.nii", scope="slice", axis=axis, bits=12
    )
    result, along = stored(tmp_path / "b.nii"), 2 if axis is None else axis
    for index in range(array.shape[along]):
        parts = array.take(index, along), result.take(index, along)
        for own, got in (
            [parts] if along == 3 else zip(*(np.moveaxis(p, -1, 0) for p in parts), strict=True)
        ):
            assert np.array_equal(got, by_sorting(own, 0, 4095))


def test_floats_and_colour(tmp_path):
    floats = noise((9, 8, 3), dtype=np.float32)
    floats[0] = np.nan
    equalize_path(nifti(tmp_path / "a.nii", floats), tmp_path / "b.nii")
    np.testing.assert_allclose(
        stored(tmp_path / "b.nii")[1:], by_sorting(floats[1:], 0, 65535) / 65535, atol=1e-6
    )
    assert np.isnan(stored(tmp_path / "b.nii")[0]).all()
    rgb = noise((9, 8, 2, 3), high=256, dtype=np.uint8)
    source = nifti(tmp_path / "c.nii", rgb.view([(c, "u1") for c in "RGB"])[..., 0])
    equalize_path(source, tmp_path / "d.nii")
    for result in (stored(tmp_path / "d.nii"), equalize(nibabel.load(source)).dataobj):
        assert np.array_equal(
            np.stack([result[c] for c in "RGB"], -1), equalize(rgb, channel_axis=-1)
        )


def test_an_image_in_memory_is_not_changed_and_saves_true(tmp_path):
    picture = nibabel.load(NIFTI)
    header = picture.header.copy()
    nibabel.save(equalize(picture, out_bits=8), tmp_path / "a.nii")
    assert picture.header == header
    assert not picture.header.extensions
    assert stored(tmp_path / "a.nii").dtype == np.uint8
    assert np.array_equal(
        nibabel.load(tmp_path / "a.nii").get_fdata(), by_sorting(stored(NIFTI), 0, 255)
    )
    assert np.array_equal(nibabel.load(tmp_path / "a.nii").affine, picture.affine)


def test_gzip_of_many_blocks_is_one_sound_stream_for_any_thread_count(tmp_path):
    source = nifti(tmp_path / "a.nii", noise((512, 512, 9)))
    for name, workers in (("b.nii.gz", 1), ("c.nii.gz", 3), ("d.nii", 1)):
        equalize_path(source, tmp_path / name, workers=workers)
    assert (tmp_path / "b.nii.gz").read_bytes() == (tmp_path / "c.nii.gz").read_bytes()
    assert np.array_equal(stored(tmp_path / "b.nii.gz"), stored(tmp_path / "d.nii"))
    assert gzip.decompress((tmp_path / "b.nii.gz").read_bytes()).endswith(
        (tmp_path / "d.nii").read_bytes()[600:]
    )


def test_content_decides_whether_a_file_is_gzipped(tmp_path):
    (tmp_path / "a.nii").write_bytes(NIFTI.read_bytes())
    (tmp_path / "b.nii.gz").write_bytes(gzip.decompress(NIFTI.read_bytes()))
    for name in ("a.nii", "b.nii.gz"):
        assert np.array_equal(read(tmp_path / name).pixels.T, stored(NIFTI))


@pytest.mark.parametrize(
    ("shape", "cause"),
    [((30000, 30000, 3000), "past the limit"), ((4000, 4000, 1000), "can hold at most")],
)
def test_a_small_file_that_claims_a_huge_volume(shape, cause, tmp_path):
    header = nibabel.Nifti1Header()
    header.set_data_shape(shape)
    (tmp_path / "a.nii.gz").write_bytes(gzip.compress(header.binaryblock + bytes(1000)))
    with pytest.raises(InputError, match=cause):
        read(tmp_path / "a.nii.gz")


def test_a_wrong_checksum_or_a_missing_half_is_an_error(tmp_path):
    (tmp_path / "a.nii.gz").write_bytes(
        NIFTI.read_bytes()[:-8] + bytes(4) + NIFTI.read_bytes()[-4:]
    )
    nifti(tmp_path / "b.hdr", noise(), kind=nibabel.Nifti1Pair).with_suffix(".img").unlink()
    for name, cause in (("a.nii.gz", "CRC"), ("b.hdr", "b.img, is missing")):
        with pytest.raises(InputError, match=cause):
            read(tmp_path / name)


@pytest.mark.parametrize(
    ("stated", "meant", "warning"),
    [
        ((2, np.nan), (2, 0), "scl_inter is nan"),
        ((np.inf, 5), (1, 0), "scl_slope is inf"),
        ((np.nan, np.nan), (1, 0), ""),
    ],
)
def test_scaling_that_is_no_number(stated, meant, warning, tmp_path):
    path = nifti(tmp_path / "a.nii", noise((9, 8, 3)))
    data = path.read_bytes()
    path.write_bytes(data[:112] + np.array(stated, "f4").tobytes() + data[120:])
    assert read(path).rescale[0] == meant
    warnings = equalize_path(path, tmp_path / "b.nii").done[0].warnings
    assert [warning in text for text in warnings] == [True] * bool(warning)


@pytest.mark.parametrize("name", ["a.hdr", "a.img", "a.hdr.gz"])
@pytest.mark.parametrize("order", "<>")
@pytest.mark.parametrize("kind", [nibabel.AnalyzeImage, nibabel.Spm2AnalyzeImage])
def test_analyze_pair(name, order, kind, tmp_path, out):
    array, affine = noise((9, 8, 3), -500, 500, np.int16), np.diag([2, 3, 4, 1])
    picture = kind(array, affine, kind.header_class(endianness=order), dtype=np.int16)
    if spm := kind is nibabel.Spm2AnalyzeImage:  # it also writes a .mat file
        picture.header.set_slope_inter(0.5)
    nibabel.save(picture, tmp_path / name)
    before = nibabel.load(tmp_path / name)
    assert np.array_equal(read(tmp_path / name).values().T, before.get_fdata())
    for target in (out / "b.nii", out / "c.hdr"):
        warnings = equalize_path(tmp_path / name, target).done[0].warnings
        assert ["which side is left" in text for text in warnings] == [True] * (not spm)
        assert np.array_equal(stored(target), by_sorting(array, -32768, 32767))
        assert np.array_equal(stored(target), equalize(before).dataobj)
        assert np.array_equal(nibabel.load(target).affine, before.affine)


@pytest.mark.parametrize("dtype", [np.uint8, np.uint16, np.float32])
@pytest.mark.parametrize("shape", [(2, 6, 7, 3), (6, 7, 3), (2, 6, 7, 2)])
def test_vector_nifti(dtype, shape, tmp_path, out):
    picture = sitk.GetImageFromArray(noise(shape, high=250, dtype=dtype), isVector=True)
    expected = sitk.GetArrayFromImage(equalize(picture))
    for name in ("a.nii.gz", "a.nrrd"):
        sitk.WriteImage(picture, tmp_path / name)
        equalize_path(tmp_path / name, out / name)
        assert np.array_equal(sitk.GetArrayFromImage(sitk.ReadImage(out / name)), expected)
    in_memory = equalize(nibabel.load(tmp_path / "a.nii.gz"))
    assert np.array_equal(in_memory.dataobj, stored(out / "a.nii.gz"))


def test_a_statistic_is_none_once_equalized_and_is_one_again_once_restored(tmp_path):
    picture, lut = nibabel.Nifti1Image(noise((9, 8, 3)), np.eye(4)), tmp_path / "lut.json"
    picture.header.set_intent("t test", (12,), "faces")
    nibabel.save(picture, tmp_path / "a.nii")
    equalize_path(tmp_path / "a.nii", tmp_path / "b.nii", keep_levels=True, save_lut=lut)
    for result in (nibabel.load(tmp_path / "b.nii"), equalize(picture)):
        assert (result.header.get_intent(), result.header["intent_p1"]) == (("none", (), ""), 0)
    restore(tmp_path / "b.nii", tmp_path / "c.nii", lut=lut)
    assert nibabel.load(tmp_path / "c.nii").header.get_intent() == ("t test", (12,), "faces")


def test_minc_is_called_unsupported(tmp_path):
    (tmp_path / "a.mnc").write_bytes(b"CDF\x01" + bytes(400))
    with pytest.raises(InputError, match="MINC is not supported"):
        read(tmp_path / "a.mnc")
    with pytest.raises(InputError, match="Minc1Image is not supported"):
        equalize(nibabel.Minc1Image(noise((9, 8, 3)), np.eye(4)))


def test_an_mgh_image_in_memory():
    array = noise((9, 8, 3), dtype=np.int16)
    result = equalize(nibabel.MGHImage(array, np.eye(4)))
    assert np.array_equal(result.dataobj, by_sorting(array, -32768, 32767))

import imagecodecs
import numpy as np
import pytest
import SimpleITK as sitk
import tifffile
from PIL import Image

from medhisteq import InputError, equalize, equalize_path, read
from tests.builders import image, noise, save
from tests.helpers import by_sorting


def itk_image(array):
    picture = sitk.GetImageFromArray(array, isVector=False)
    axes = array.ndim
    picture.SetSpacing([0.5, 2, 3, 1.5][:axes])
    picture.SetOrigin([4, -5, 6, 0][:axes])
    picture.SetDirection(np.eye(axes)[[1, 0, 2, 3][:axes]].ravel().tolist())
    picture.SetMetaData("site", "north")
    return picture


@pytest.mark.parametrize("name", ["a.nrrd", "a.nhdr", "a.mha", "a.mhd"])
@pytest.mark.parametrize(
    ("shape", "packed"), [((6, 7), False), ((3, 6, 7), True), ((2, 3, 6, 7), False)]
)
def test_itk_files_keep_geometry_and_keys(name, shape, packed, tmp_path, out):
    array = noise(shape, -500, 500, np.int16)
    (tmp_path / "in").mkdir()
    sitk.WriteImage(itk_image(array), tmp_path / "in" / name, packed)
    assert str(equalize_path(tmp_path / "in", out)) == "1 done, 0 skipped, 0 failed"
    before = sitk.ReadImage(tmp_path / "in" / name)
    for after in (sitk.ReadImage(out / name), equalize(before)):
        assert np.array_equal(sitk.GetArrayFromImage(after), by_sorting(array, -32768, 32767))
        for getter in ("GetSpacing", "GetOrigin", "GetDirection"):
            assert getattr(after, getter)() == pytest.approx(getattr(before, getter)())
        assert after.GetMetaData("site") == "north"
        assert "medhisteq" in after.GetMetaData("medhisteq")
    assert np.array_equal(sitk.GetArrayFromImage(before), array)


@pytest.mark.parametrize("name", ["a.nrrd", "a.nhdr", "a.mha", "a.mhd"])
@pytest.mark.parametrize("packed", [False, True])
def test_itk_files_that_lack_their_last_bytes(name, packed, tmp_path):
    sitk.WriteImage(itk_image(noise((3, 16, 20))), tmp_path / name, packed)
    data = max(tmp_path.iterdir(), key=lambda path: path.stat().st_size)
    data.write_bytes(data.read_bytes()[:-20])
    with pytest.raises(InputError, match="truncated"):
        read(tmp_path / name)


def test_an_itk_image_from_dicom_keeps_padding_out_and_drops_its_units(tmp_path):
    pixels = noise(dtype=np.int16)
    pixels[0] = -2000
    result = equalize(
        sitk.ReadImage(save(image(pixels, PixelPaddingValue=-2000), tmp_path / "a.dcm"))
    )
    assert np.array_equal(sitk.GetArrayFromImage(result)[0, 1:], by_sorting(pixels[1:], 1, 65535))
    assert [result.GetMetaData(f"0028|{key}") for key in ("0120", "1052", "1054")] == [
        "0",
        "0",
        "US",
    ]


def test_itk_slices_masks_and_vectors():
    array, rgb = noise((3, 6, 7)), noise((6, 7, 3), high=256, dtype=np.uint8)
    counted = array % 2 == 0
    for mask in (counted, itk_image(counted.astype(np.uint8))):
        result = sitk.GetArrayFromImage(equalize(itk_image(array), scope="slice", mask=mask))
        assert np.array_equal(result[1], by_sorting(array[1], 0, 65535, counted[1]))
    assert np.array_equal(
        sitk.GetArrayFromImage(equalize(sitk.GetImageFromArray(rgb, True))),
        equalize(rgb, channel_axis=-1),
    )
    phases = noise((3, 6, 7, 5))
    assert np.array_equal(
        sitk.GetArrayFromImage(equalize(sitk.GetImageFromArray(phases, True))),
        by_sorting(phases, 0, 65535),
    )


@pytest.mark.parametrize("name", ["a.png", "a.tif"])
@pytest.mark.parametrize("dtype", [np.uint8, np.uint16])
def test_pictures_keep_depth_and_resolution(name, dtype, tmp_path, out):
    array = noise(high=200, dtype=dtype)
    Image.fromarray(array).save(tmp_path / name, dpi=(254, 127))
    equalize_path(tmp_path / name, out / name)
    with Image.open(out / name) as result:
        assert np.array_equal(result, by_sorting(array, 0, np.iinfo(dtype).max))
        assert result.info["dpi"] == pytest.approx((254, 127))


@pytest.mark.parametrize("channels", [2, 3, 4])
def test_16_bit_colour_png(channels, tmp_path):
    array = noise((9, 8, channels), high=65536)
    imagecodecs.imwrite(tmp_path / "a.png", array)
    equalize_path(tmp_path / "a.png", tmp_path / "b.png")
    assert np.array_equal(imagecodecs.imread(tmp_path / "b.png"), equalize(array, channel_axis=-1))


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"compression": "lzw"},
        {"byteorder": ">"},
        {"tile": (16, 16)},
        {"imagej": True},
        {"ome": True},
        {"photometric": "miniswhite"},
    ],
)
def test_tiff_stacks(options, tmp_path):
    array = noise((5, 16, 20))
    tifffile.imwrite(tmp_path / "a.tif", array, **options)
    equalize_path(tmp_path / "a.tif", tmp_path / "b.tif")
    assert np.array_equal(tifffile.imread(tmp_path / "b.tif"), by_sorting(array, 0, 65535))
    assert read(tmp_path / "b.tif").inverted == ("photometric" in options)


def test_a_tiff_stack_cut_between_pages_is_not_taken_for_whole(tmp_path):
    with tifffile.TiffWriter(tmp_path / "a.tif") as file:
        for plane in noise((3, 16, 20)):
            file.write(plane, metadata=None)
    with tifffile.TiffFile(tmp_path / "a.tif") as file:
        end = file.pages[2].offset
    (tmp_path / "a.tif").write_bytes((tmp_path / "a.tif").read_bytes()[:end])
    with pytest.raises(InputError, match="truncated"):
        read(tmp_path / "a.tif")


def test_jpeg(tmp_path):
    Image.fromarray(noise((32, 32), high=200, dtype=np.uint8)).save(
        tmp_path / "a.jpg", dpi=(150, 150)
    )
    expected = by_sorting(np.asarray(Image.open(tmp_path / "a.jpg")), 0, 255)
    assert "lossy" in equalize_path(tmp_path / "a.jpg", tmp_path / "b.jpg").done[0].warnings[0]
    equalize_path(tmp_path / "a.jpg", tmp_path / "b.png")
    assert np.array_equal(Image.open(tmp_path / "b.png"), expected)
    with Image.open(tmp_path / "b.jpg") as result:
        assert np.abs(np.asarray(result) - expected).max() <= 2
        assert result.info["dpi"] == (150, 150)


@pytest.mark.parametrize("options", [{}, {"imagej": True}, {"byteorder": ">"}])
def test_single_ifd_tiff(options, tmp_path):
    array, path = noise((6, 16, 20)), tmp_path / "a.tif"
    tifffile.imwrite(path, array, truncate=True, photometric="minisblack", **options)
    equalize_path(path, tmp_path / "b.tif")
    for result in (tifffile.imread(tmp_path / "b.tif"), read(tmp_path / "b.tif").pixels):
        assert np.array_equal(result, by_sorting(array, 0, 65535))
    path.write_bytes(path.read_bytes()[:-700])
    with pytest.raises(InputError, match="truncated"):
        read(path)


def imagej(unit):
    return {"imagej": True, "resolution": (2, 4), "metadata": {"unit": unit, "spacing": 3}}


OME = {"axes": "ZYX", "PhysicalSizeX": 0.5, "PhysicalSizeY": 0.25, "PhysicalSizeZ": 3}


@pytest.mark.parametrize(
    ("options", "unit"),
    [
        (imagej("micron"), 1e-3),
        (imagej("\\u00B5m"), 1e-3),
        (imagej("mm"), 1),
        (imagej("pixel"), None),
        ({"ome": True, "metadata": OME}, 1e-3),
    ],
)
def test_tiff_spacing_in_the_description(options, unit, tmp_path):
    tifffile.imwrite(tmp_path / "a.tif", noise((5, 16, 20)), **options)
    equalize_path(tmp_path / "a.tif", tmp_path / "b.tif")
    for name in ("a.tif", "b.tif"):
        expected = unit and pytest.approx((3 * unit, 0.25 * unit, 0.5 * unit))
        assert read(tmp_path / name).spacing == expected


@pytest.mark.parametrize("stated", [(0.5, 0.25), (0.0005, 0.00025)], ids=["mm", "metres"])
def test_png_scal(stated, tmp_path):
    picture = sitk.GetImageFromArray(noise())
    picture.SetSpacing(stated)
    sitk.WriteImage(picture, tmp_path / "a.png")
    for name, expected in (("b.png", stated), ("b.nii", (0.5, 0.25))):
        equalize_path(tmp_path / "a.png", tmp_path / name)
        assert sitk.ReadImage(tmp_path / name).GetSpacing()[:2] == pytest.approx(expected)


def test_a_jpeg_without_a_resolution_gets_none(tmp_path):
    exif = Image.Exif()
    exif[271] = "a camera"
    Image.fromarray(noise(high=200, dtype=np.uint8)).save(tmp_path / "a.jpg", exif=exif)
    assert read(tmp_path / "a.jpg").spacing is None

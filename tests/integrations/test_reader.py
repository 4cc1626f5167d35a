"""With our reader, a MONAI pipeline knows what the command knows."""

import nibabel
import numpy as np
import pydicom
import pytest

from medhisteq import InputError, MedHistEqWarning, equalize, equalize_path, fit, read
from tests.builders import image, nifti, noise, save, series
from tests.helpers import CT, NIFTI, by_sorting, cli

torch = pytest.importorskip("torch")
monai = pytest.importorskip("monai")

from medhisteq.integrations.monai import Equalize, Equalized, RandEqualize, Reader  # noqa: E402

pytestmark = pytest.mark.filterwarnings("error::medhisteq.MedHistEqWarning")

ROWS, COLUMNS = np.ogrid[-32:32, -40:40]
BODY, FIELD = np.hypot(ROWS, COLUMNS) < 22, np.hypot(ROWS, COLUMNS) < 31
SHOWN = np.where(BODY, noise(BODY.shape, 1200, 3800), noise(BODY.shape, 100, 160))
SLICES = np.where(BODY, noise((3, 64, 80), 900, 1400), noise((3, 64, 80), 10, 40)).astype(np.int16)
SLICES[:, ~FIELD] = -2000


@pytest.fixture
def radiograph(tmp_path):
    dataset = image(4095 - SHOWN, modality="CR", bits=12, photometric="MONOCHROME1")
    dataset.WindowCenter, dataset.WindowWidth = 2000, 3000
    return save(dataset, tmp_path / "chest.dcm")


@pytest.fixture
def padded(tmp_path):
    return series(tmp_path / "padded", SLICES, PixelPaddingValue=-2000, RescaleIntercept=-1024)


def load(path, reader=Reader, **options):
    return monai.transforms.LoadImage(reader=reader, ensure_channel_first=True, **options)(path)


def words(tensor):
    """As 16-bit (slices, rows, columns[, windows])."""
    assert tensor.dtype == torch.float32 and 0 <= tensor.min() <= tensor.max() <= 1
    return np.rint(65535 * tensor.numpy().astype(float).T).squeeze()


def equalized(path, **options):
    return equalize(read(path), out_bits=16, **options).pixels.squeeze()


def codes(call):
    with pytest.warns(MedHistEqWarning) as caught:
        call()
    return [one.message.code for one in caught if one.category is MedHistEqWarning]


def test_the_command_equalize_and_monai_agree(radiograph, padded, tmp_path):
    ct = np.where(FIELD, by_sorting(SLICES, 1, 65535, SLICES != -2000), 0)
    for source, expected in ((radiograph, by_sorting(SHOWN, 0, 65535)), (padded, ct)):
        output = tmp_path / f"{source.stem}.nii"
        cli("equalize", source, output, "--polarity", "displayed", "--out-bits", "16")
        steps = monai.transforms.Compose(
            [
                monai.transforms.LoadImaged("image", reader=Reader(), ensure_channel_first=True),
                Equalized("image", polarity="displayed"),
            ]
        )
        result = steps({"image": source})["image"]
        assert np.array_equal(read(output).pixels.squeeze(), expected)
        assert np.array_equal(equalized(source, polarity="displayed"), expected)
        assert np.array_equal(words(result), expected)
        assert np.allclose(result.affine[:, :2], nibabel.load(output).affine[:, :2])


@pytest.mark.parametrize(
    "options",
    [
        {"mask": "auto"},
        {"preset": "auto"},
        {"method": "multiscale", "polarity": "displayed", "mask": "auto", "background": "black"},
        {"method": "clahe", "radius": "5mm", "polarity": "displayed"},
        {"method": "linear", "window": "-100..3000", "polarity": "displayed"},
        {"method": "linear", "window": "1%..99%+5%..95%"},
        {"window": "auto", "polarity": "displayed", "mask": "nonzero"},
    ],
    ids=str,
)
def test_options_give_what_they_give_on_the_file(options, radiograph, padded):
    for source in (radiograph, padded):
        assert np.array_equal(
            words(Equalize(**options)(load(source))), equalized(source, **options)
        )


def test_a_window_for_each_slice_is_not_dropped_in_silence(tmp_path):
    folder = series(tmp_path / "ct", SLICES, lambda index: {"WindowCenter": 40 + index})
    assert codes(lambda: Equalize(window="auto")(load(folder))) == ["option-not-applied"]


def test_a_published_preset_sees_the_stored_values(radiograph):
    expected = equalize(read(radiograph), preset="chexpert").pixels[0]
    assert np.array_equal(words(Equalize(preset="chexpert")(load(radiograph))), expected * 257.0)


@pytest.mark.parametrize("polarity", ["stored", "displayed"])
def test_a_fitted_lut_applies_in_either_polarity(polarity, radiograph):
    lut = fit(radiograph, polarity=polarity, out_bits=16)
    expected = equalize(read(radiograph), lut=lut).pixels[0]
    assert np.array_equal(words(Equalize(lut=lut)(load(radiograph))), expected)
    interpolated = load(radiograph) + 0.25
    assert np.array_equal(words(Equalize(lut=lut)(interpolated)), expected)


@pytest.mark.parametrize("reader", [{}, {"reader": "PydicomReader", "prune_metadata": False}])
def test_a_second_transform_does_not_mirror_back(reader, radiograph):
    loaded, transform = load(radiograph, **reader), Equalize(polarity="displayed")
    for _ in range(2):  # the input's metadata is left as it was
        assert np.array_equal(words(transform(transform(loaded))), by_sorting(SHOWN, 0, 65535))


def test_what_is_left_as_stored_is_mirrored_later(radiograph):
    result = Equalize(polarity="displayed")(Equalize()(load(radiograph)))
    assert np.array_equal(words(result), by_sorting(SHOWN, 0, 65535))


def test_padding_stays_known(padded):
    once = Equalize()(load(padded))
    assert np.array_equal(words(Equalize()(once)), words(once))
    with pytest.raises(InputError, match="is for CT in Hounsfield units"):
        Equalize(window="lung")(load(save(image(noise(), modality="MR"), padded.parent / "mr.dcm")))
    assert codes(lambda: Equalize(window="-900..900")(once))[0] == "values-already-scaled"


def test_padding_under_a_rescale_for_each_slice(tmp_path):
    pixels = SLICES.copy()
    pixels[0, 32, 40] = -2010  # the modality value of the next slice's padding
    each = lambda index: {"RescaleIntercept": -1024 - 10 * (index > 0)}  # noqa: E731
    folder = series(tmp_path / "ct", pixels, each, PixelPaddingValue=-2000)
    assert np.array_equal(words(Equalize()(load(folder))), equalized(folder))


def test_a_patch_keeps_the_units_of_its_scan(padded):
    patch = load(padded)[:, 35:45, 28:36]
    expected = np.clip((patch.numpy() + 160) / 400, 0, 1)
    assert np.allclose(Equalize(method="linear", window="abdomen")(patch), expected, atol=1e-4)


def test_it_reads_as_monais_own_readers_do(tmp_path):
    times = nifti(tmp_path / "times.nii", noise((6, 7, 5, 2)), np.diag([2, -3, 4, 1]))
    for source in (NIFTI, times, [NIFTI, times.parent / "copy.nii"]):
        nibabel.save(nibabel.load(NIFTI), times.parent / "copy.nii")
        ours, theirs = load(source), load(source, "NibabelReader")
        assert np.array_equal(ours, theirs) and np.allclose(ours.affine, theirs.affine)
    assert np.array_equal(load(sorted(CT.iterdir())), load(CT))
    assert np.array_equal(load(CT)[0].numpy().T, read(CT).values())


def test_colour_and_pictures(tmp_path, radiograph):
    colour = noise((8, 9, 3), 0, 256, np.uint8)
    path = save(image(colour, modality="US", photometric="RGB"), tmp_path / "colour.dcm")
    assert np.array_equal(load(path).numpy().T, colour)
    equalize_path(radiograph, tmp_path / "a.png", polarity="displayed")
    assert load(tmp_path / "a.png").shape == (1, 80, 64)


def test_faults_are_told(tmp_path, radiograph, ct):
    radiograph.write_bytes(radiograph.read_bytes()[:-100])
    with pytest.raises(InputError, match=r"chest\.dcm"):
        load(radiograph)
    sorted(ct.iterdir())[4].unlink()
    assert codes(lambda: load(ct)) == ["affine-approximate"]


def test_unlike_scans_collate_and_come_apart_again(radiograph, padded):
    samples = [load(radiograph), load(padded / "000.dcm")]
    batch = monai.data.decollate_batch(monai.data.list_data_collate(samples))
    for sample, again in zip(samples, batch, strict=True):
        transform = RandEqualize(prob=1, polarity="displayed")
        assert np.array_equal(transform(sample), transform(again))


def test_displayed_warns_where_the_polarity_is_lost(radiograph, tmp_path):
    for options in ({"polarity": "displayed"}, {"preset": "auto"}, {"preset": "mimic-cxr"}):
        lost = load(radiograph, "PydicomReader")
        assert "polarity-unknown" in codes(lambda: Equalize(**options)(lost))  # noqa: B023
    transform, pixels = Equalize(polarity="displayed"), pydicom.dcmread(radiograph).pixel_array
    assert codes(lambda: transform(pixels[None])) == ["polarity-unknown"]
    transform(load(save(image(SHOWN, modality="CR"), tmp_path / "b.dcm"), "PydicomReader"))
    transform(load(NIFTI, "NibabelReader"))


def test_a_volume_without_a_channel_axis_warns():
    volume = monai.transforms.LoadImage()(NIFTI)
    assert codes(lambda: Equalize()(volume)) == ["channel-axis-missing"]

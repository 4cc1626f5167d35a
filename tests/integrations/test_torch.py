import numpy as np
import pytest

from medhisteq import InputError, SettingsError, equalize
from tests.helpers import by_sorting

torch = pytest.importorskip("torch")

from medhisteq.integrations.torch import Equalize, RandomEqualize  # noqa: E402


def scan(*shape):
    return torch.from_numpy(np.random.default_rng(0).integers(0, 4096, shape, np.int16))


@pytest.mark.parametrize(
    ("shape", "spatial_dims", "together"),
    [
        ((9, 8), None, 2),
        ((2, 9, 8), None, 2),
        ((3, 2, 9, 8), None, 2),
        ((2, 2, 4, 9, 8), None, 3),
        ((2, 4, 9, 8), 3, 3),
        ((4, 9, 8), 3, 3),
    ],
)
def test_each_channel_of_each_sample_is_ranked_alone(shape, spatial_dims, together):
    image = scan(*shape)
    result = torch.nn.Sequential(Equalize(spatial_dims=spatial_dims))(image)
    assert (type(result), result.dtype, result.shape) == (torch.Tensor, torch.float32, shape)
    for index in np.ndindex(shape[:-together]):
        expected = by_sorting(image[index].numpy(), 0, 65535)
        assert np.array_equal(np.rint(result[index].numpy() * 65535), expected)


@pytest.mark.parametrize(
    "options",
    [
        {"scope": "slice"},
        {"scope": "slice", "axis": 1},
        {"method": "clahe", "tiles": (2, 5)},
        {"method": "clahe", "tiles": (1, 2, 3), "scope": "volume"},
        {"method": "clahe", "radius": 3},
    ],
)
def test_axes_mean_what_they_do_for_an_array(options):
    image = scan(4, 30, 20)
    expected = equalize(image, out_bits=16, **options)
    assert type(expected) is np.ndarray
    result = Equalize(spatial_dims=3, **options)(image)
    assert np.array_equal(np.rint(result.numpy() * 65535), expected)


@pytest.mark.parametrize("dtype", ["uint8", "uint16", "int64", "float16", "bfloat16", "float64"])
def test_every_type_and_memory_order_gives_the_same(dtype):
    image = scan(2, 3, 9, 8) % 200
    other = image.to(getattr(torch, dtype)).contiguous(memory_format=torch.channels_last)
    other.requires_grad_(other.is_floating_point())
    assert torch.equal(Equalize()(other), Equalize()(image))


@pytest.mark.filterwarnings("ignore:.*window")
def test_windows_become_channels():
    module = Equalize(window="0..1000+0..4000")
    assert module(scan(9, 8)).shape == module(scan(1, 9, 8)).shape == (2, 9, 8)
    assert module(scan(5, 3, 9, 8)).shape == (5, 6, 9, 8)
    assert module(scan(0, 3, 9, 8)).shape == (0, 6, 9, 8)


def test_each_sample_has_its_mask():
    image = scan(2, 2, 9, 8)
    mask = image[:, :1] % 2 == 0
    result = Equalize()(image, mask=mask)
    for sample, channel in np.ndindex(2, 2):
        expected = by_sorting(image[sample, channel].numpy(), 0, 65535, mask[sample, 0].numpy())
        assert np.array_equal(np.rint(result[sample, channel].numpy() * 65535), expected)
    with pytest.raises(InputError, match="mask's shape"):
        Equalize()(image, mask=mask[:, 0])


def test_samples_draw_apart_and_their_channels_together():
    result = RandomEqualize(1, strength=(0, 1))(scan(9, 8).expand(4, 2, 9, 8))
    assert len(result.unique(dim=0)) == 4
    assert torch.equal(result[:, 0], result[:, 1])


def test_unfit_input_is_refused():
    with pytest.raises(SettingsError, match="expected a tensor"):
        Equalize()(np.eye(3))
    with pytest.raises(InputError, match="spatial axes"):
        Equalize()(scan(9))
    with pytest.raises(SettingsError, match="spatial_dims"):
        Equalize(spatial_dims=4)
    with pytest.raises(SettingsError, match="strength cannot"):
        Equalize(method="linear", strength=0.5)


def test_the_thread_count_changes_no_draw():
    results = []
    for workers in (1, 3, 8):
        torch.manual_seed(0)
        results.append(RandomEqualize(radius=(1, 4), workers=workers)(scan(6, 1, 20, 20)))
    assert all(torch.equal(result, results[0]) for result in results)

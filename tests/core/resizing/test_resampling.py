"""--resample, judged by a field that is linear in the patient, which interpolation must keep."""

import re
from dataclasses import replace

import nibabel
import numpy as np
import pytest
import SimpleITK as sitk

from medhisteq import InputError, SettingsError, equalize, equalize_path, fit, read
from medhisteq.core.resizing.resampling import resampled
from medhisteq.core.volume.layout import Rescale, shared_or_each
from medhisteq.formats.volume import Volume
from tests.builders import nifti, noise, series, stored

TWO_SPACINGS = [max(2.5 * k, 7.5 * k - 35) for k in range(12)]
SHEARED = np.array([[1, 0, 0, 5], [0, 2, 1.3, -4], [0, 0, 3, 7], [0, 0, 0, 1.0]])


def field(points):
    return points @ [3, 5, 7] + 500


def centres(origin, along_row, along_column, shape):
    rows, columns = np.indices(shape)
    return origin + columns[..., None] * along_row + rows[..., None] * along_column


def ct(folder, heights, tilt=0.0, pixels=None, each=lambda k: {}, **options):
    """Its Hounsfield units are `field`, unless `pixels` are given."""
    down = np.array([0, np.cos(np.radians(tilt)), -np.sin(np.radians(tilt))])
    if pixels is None:
        planes = [centres([0, 0, z], [0.75, 0, 0], down * 0.5, (40, 20)) for z in heights]
        pixels = np.rint(field(np.array(planes)) + 1024).astype(np.uint16)
    return series(
        folder,
        pixels,
        lambda k: {"ImagePositionPatient": [0, 0, heights[k]]} | each(k),
        ImageOrientationPatient=[1, 0, 0, *down.round(7)],
        bits=12,
        **options,
    )


def on_grid(path):
    return Volume._of(resampled(read(path)._stack()))


@pytest.mark.parametrize("tilt", [0, -12, 20])
@pytest.mark.parametrize("heights", [TWO_SPACINGS, [0, 2, 4, 8, 10]])
def test_every_voxel_holds_the_value_of_its_place(heights, tilt, tmp_path):
    volume = on_grid(ct(tmp_path / "in", heights, tilt))
    axes, values = volume.affine[:3, :3], volume.values()
    assert np.allclose(axes.T @ axes, np.diag(np.square(volume.spacing[::-1])), atol=1e-6)
    assert volume.spacing[0] == pytest.approx(heights[1] * np.cos(np.radians(tilt)))
    places = np.array([centres(o, *axes.T[:2], values.shape[1:]) for o in volume.positions])
    error = np.abs(values - field(places))
    # Where only one of two slices reaches, its value stands alone.
    assert np.nanquantile(error, 0.8 if tilt else 1) <= 1
    assert np.isfinite(values).sum() / len(values) == pytest.approx(800, rel=0.03)


def test_slices_of_different_rescale_meet_in_modality_values(tmp_path, out):
    pixels = np.stack([noise(high=1000)] * 4) // [[[1]], [[1]], [[4]], [[1]]]
    slopes = lambda k: {"RescaleSlope": 4 if k == 2 else 1}  # noqa: E731
    source = ct(tmp_path / "in", [0, 1, 2, 4], pixels=pixels.astype(np.uint16), each=slopes)
    values = read(source).values()
    assert np.allclose(on_grid(source).values()[3], (values[2] + values[3]) / 2)
    equalize_path(source, tmp_path / "a.nii", resample=True)
    assert stored(tmp_path / "a.nii").max() == 4095
    assert fit(source, resample=True)._entries[0].depth.bits == 12


def test_padding_does_not_bleed_into_the_picture(tmp_path):
    pixels = np.full((5, 16, 20), 2000, np.uint16)
    pixels[:, :5], pixels[3, 8] = 0, 0
    source = ct(tmp_path / "in", [0, 1, 2, 5, 8], 17, pixels, PixelPaddingValue=0)
    assert set(np.unique(on_grid(source).pixels)) == {0, 2000}


def test_the_refusal_and_the_warning_name_the_option(tmp_path, out):
    uneven, tilted = ct(tmp_path / "a", TWO_SPACINGS), ct(tmp_path / "b", range(4), 15)
    with pytest.raises(InputError, match="resample=True"):
        equalize_path(uneven, tmp_path / "a.nii")
    assert "resample=True" in equalize_path(tilted, tmp_path / "b.nii").done[0].warnings[0]
    assert equalize_path(uneven, out, format="nifti", resample=True, dry_run=True).ok
    with pytest.raises(SettingsError, match="format='nifti'"):
        equalize_path(uneven, out, resample=True)
    with pytest.raises(SettingsError, match="Volume"):
        equalize(noise(), resample=True)


def test_an_even_volume_keeps_its_pixels(tmp_path):
    volume = read(ct(tmp_path / "in", range(5)))
    assert np.array_equal(equalize(volume, resample=True).pixels, equalize(volume).pixels)


def test_an_array_mask_follows_its_volume(tmp_path):
    volume = read(ct(tmp_path / "in", TWO_SPACINGS))
    mask = np.zeros(volume.pixels.shape, bool)
    mask[:4] = True
    result = equalize(volume, resample=True, mask=mask).pixels
    assert np.array_equal(result[:4], equalize(volume, mask=mask).pixels[:4])


@pytest.mark.parametrize("format", [None, "nrrd"])
def test_a_sheared_tree_opens_in_itk_with_its_labels_in_place(format, tmp_path, out):
    labels = np.zeros((12, 14, 6), np.uint8)
    labels[2:9, 3:9], labels[4:7, 9:12] = 3, 200
    nifti(tmp_path / "in/labelsTr/a.nii", labels, SHEARED)
    scan = nibabel.Nifti1Image((labels > 0).astype(np.int16)[..., None].repeat(2, 3) * 900, SHEARED)
    scan.header["descrip"] = b"kept"
    nibabel.save(scan, tmp_path / "in/a.nii")
    assert equalize_path(
        tmp_path / "in", out, resample=True, format=format, images="a.nii*", labels="labelsTr/*"
    ).ok
    paths = [out / f"{folder}/a.{format or 'nii'}" for folder in (".", "labelsTr")]
    assert all(sitk.ReadImage(path).GetSize()[0] == 12 for path in paths)
    picture, moved = map(read, paths)
    assert np.allclose(picture.affine, moved.affine)
    assert np.bincount(moved.pixels.ravel())[[3, 200]].tolist() == [7 * 6 * 6, 3 * 3 * 6]
    assert (
        picture.pixels[1][moved.pixels > 0].mean() > 0 > picture.pixels[1][moved.pixels == 0].mean()
    )
    assert format or nibabel.load(paths[0]).header["descrip"] == b"kept"


@pytest.mark.parametrize("gap", [1.25, 0.625, 3.27])
@pytest.mark.parametrize("slices", [12, 61])
def test_rounded_positions_need_no_flag_and_hide_no_missing_slice(gap, slices, tmp_path):
    heights = [round(gap * k, 1) for k in range(slices)]
    source = ct(tmp_path / "in", heights, pixels=noise((slices, 4, 4)), SliceThickness=gap)
    assert read(source).affine[2, 2] == pytest.approx(gap, abs=0.005)
    (source / "005.dcm").unlink()
    assert read(source).affine is None


def test_the_public_head_converts_for_itk(scans, tmp_path):
    equalize_path(scans / "ct-ge-head", tmp_path / "a.nii", resample=True)
    image = sitk.ReadImage(tmp_path / "a.nii")
    first = read(scans / "ct-ge-head").positions
    assert image.GetSpacing()[2] == pytest.approx(4.0, abs=0.01)
    assert image.TransformPhysicalPointToContinuousIndex(first[0])[2] == pytest.approx(0, abs=0.01)


@pytest.mark.parametrize("slopes", [[1] * 5, [1, 1, 2, 1, 1]])
@pytest.mark.parametrize("tilt", [0, 17])
def test_undeclared_padding_is_not_blended_with_the_picture(slopes, tilt, tmp_path):
    values = noise((5, 40, 40), -500, 500, np.int16) * 2
    values[:, :8], values[3, 8:12] = -3024, -3024
    pixels = (values // np.reshape(slopes, (5, 1, 1))).astype(np.int16)

    def each(k):
        return {"RescaleSlope": slopes[k], "RescaleIntercept": 0}

    def on_new_grid(name, **options):
        geometry = read(ct(tmp_path / "grid", [0, 1, 2, 5, 8], tilt))._layout.geometry
        stack = read(series(tmp_path / name, pixels, each, bits=16))._stack()
        layout = replace(stack.layout, geometry=geometry, **options)
        return Volume._of(resampled(replace(stack, layout=layout))).values()

    found = on_new_grid("in")
    is_padding = np.isclose(found, -3024)
    assert 0.15 < is_padding.mean() < 0.25
    assert np.nanmin(found[~is_padding]) >= values[values > -3024].min()
    declared = [Rescale(slope, padding=(-3024 // slope,) * 2) for slope in slopes]
    wanted = on_new_grid("in", rescales=shared_or_each(declared))
    assert np.array_equal(found[np.isfinite(wanted)], wanted[np.isfinite(wanted)])


def test_air_is_blended_with_tissue_however_far_apart_they_lie(tmp_path):
    pixels = noise((4, 40, 40), 1000, 1100)
    pixels[2] = 0
    volume = on_grid(ct(tmp_path / "in", [0, 1, 2, 4], pixels=pixels))
    assert np.array_equal(volume.pixels[3], np.rint(pixels[3] / 2))


@pytest.mark.parametrize(
    ("heights", "named"),
    [
        (TWO_SPACINGS, None),
        ([0, 1, 2, 3, 13, 23, 33], None),
        ([0, 2, 4, 8, 10], None),
        ([0, 20, 40, 70, 90], None),
        ([0, 2, 4, 10, 12], "about 2 slices .*(6 mm after slice 3)"),
        (
            [0, 2, 4, 6, 60, 62, 64, 120],
            "about 53 slices .*54 mm after slice 4, 56 mm after slice 7",
        ),
        ([0, 2, 4, 54, 104, 106], "about 48 slices .*50 mm after slice 3, 50 mm after slice 4"),
    ],
)
def test_wide_gaps_are_named(heights, named, tmp_path):
    warnings = []
    resampled(read(ct(tmp_path / "in", heights))._stack(), warnings=warnings)
    assert [warning.code for warning in warnings] == ["gaps-interpolated"] * bool(named)
    assert not named or re.search(named, str(warnings[0]))


def test_a_wide_gap_reaches_the_report(tmp_path):
    source = ct(tmp_path / "in", [0, 2, 4, 30, 32])
    (done,) = equalize_path(source, tmp_path / "a.nii", resample=True).done
    assert done.warning_codes == ("gaps-interpolated",)


@pytest.mark.parametrize(
    ("first", "second", "code", "wanted"),
    [
        ([0, 2, 4, 6, 8], [5, 7, 9, 11, 13], "overlapping-slices-left-out", [0] * 5 + [90] * 2),
        ([6, 8, 10, 12], [0, 2, 4, 7], "overlapping-slices-left-out", [90] * 3 + [0] * 4),
        ([0, 2, 4, 6], [1, 3, 5, 8], "acquisitions-interleaved", [0, 90, 0, 90, 0, 90, 0, 45, 90]),
        ([0, 1, 2, 8, 9, 10], [4, 6], None, [0, 0, 0, 45, 90, 90, 90, 45, 0, 0, 0]),
    ],
)
def test_two_passes_do_not_make_stripes_unnoticed(first, second, code, wanted, tmp_path):
    later = np.array([0] * len(first) + [1] * len(second), np.uint16)
    pixels = np.tile(90 * later[:, None, None], (1, 4, 4))
    numbers = lambda k: {"AcquisitionNumber": 1 + int(later[k])}  # noqa: E731
    stack, warnings = read(ct(tmp_path / "in", first + second, 0, pixels, numbers))._stack(), []
    assert resampled(stack, warnings=warnings).load()[0, :, 0, 0].tolist() == wanted
    assert [warning.code for warning in warnings] == [code] * bool(code)

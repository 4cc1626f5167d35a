import nibabel
import numpy as np
import pytest
from scipy import ndimage
from skimage.filters import threshold_otsu

from medhisteq import InputError, body_mask, equalize, equalize_path, otsu_threshold, read
from tests.builders import image, nifti, noise, series
from tests.helpers import CT, NIFTI, by_sorting, pixels_in

# The synthetic series' own grid, in NIfTI's RAS.
CT_AFFINE = np.array([[-2, 0, 0, 192], [0, -2, 0, 192], [0, 0, 5, 0], [0, 0, 0, 1.0]])


def test_otsu_agrees_with_scikit_image():
    pixels = pixels_in(CT)
    assert otsu_threshold(pixels) == threshold_otsu(pixels)
    assert otsu_threshold(read(CT)) == threshold_otsu(pixels) - 1024


def test_body_holds_the_lungs_but_no_air_or_table():
    y, x = np.mgrid[-1:1:192j, -1:1:192j]
    trunk = np.broadcast_to((x / 0.88) ** 2 + ((y - 0.03) / 0.66) ** 2, (12, 192, 192))
    body = body_mask(read(CT))
    assert body[trunk < 0.95].all()
    assert not body[trunk > 1.05].any()
    assert np.array_equal(
        equalize(read(CT), mask="auto").pixels, by_sorting(pixels_in(CT), 0, 4095, body)
    )
    assert np.array_equal(body_mask(nibabel.load(NIFTI)).T, body_mask(read(NIFTI)))


@pytest.mark.parametrize("hollow", [False, True])
def test_a_table_that_touches_the_body_stays_out_and_arms_stay_in(hollow):
    y, x = np.mgrid[:400, :400]
    body = ((x - 200) ** 2 + (y - 200) ** 2 < 100**2) | ((x - 50) ** 2 + (y - 200) ** 2 < 25**2)
    table = (abs(y - (315 if hollow else 303)) <= (16 if hollow else 4)) & (abs(x - 200) < 170)
    table &= ~(hollow & (abs(y - 315) <= 12) & (abs(x - 200) < 166))
    found = body_mask(np.where(body | table, 40, -1000).astype(np.int16))
    assert found[body].mean() > 0.99
    assert not found[table & (abs(x - 200) > 50)].any()


@pytest.mark.parametrize("photometric", ["MONOCHROME1", "MONOCHROME2"])
@pytest.mark.parametrize("angle", [0, 12])
def test_radiograph_leaves_out_collimator_and_direct_exposure(photometric, angle, rng):
    y, x = np.mgrid[-1:1:300j, -1:1:300j]
    field = ndimage.rotate((abs(x) < 0.7) & (abs(y) < 0.75), angle, reshape=False, order=0)
    limb = abs(x) < 0.35
    shade = np.where(field, np.where(limb, 1500 + 1200 * np.cos(4 * x), 300), 3800) + rng.normal(
        0, 20, x.shape
    )
    pixels = (4095 - shade if photometric == "MONOCHROME1" else shade).astype(np.uint16)
    found = body_mask(image(pixels, modality="DX", bits=12, photometric=photometric))
    assert found[field & limb].mean() > 0.96
    assert found[~(field & limb)].mean() < 0.01


def test_real_radiographs(scans):
    leg = body_mask(read(scans / "single/RG3_J2KR.dcm"))[0]
    assert leg[100:1700, 850].all()
    assert not leg[800, np.r_[:600, 1180:1760]].any()
    assert body_mask(read(scans / "single/RG1_J2KI.dcm"))[0, 300:1900, 300:1600].all()


@pytest.mark.parametrize("orientation", [[[0, 1], [1, 1], [2, 1]], [[2, -1], [0, 1], [1, -1]]])
def test_mask_file_matches_by_position(orientation, tmp_path, out, rng):
    counted = rng.random((12, 192, 192)) < 0.2
    counted[:2] = False
    mask = (
        nibabel.Nifti1Image(counted.T.astype(np.uint8), CT_AFFINE)
        .slicer[:, :, 2:]
        .as_reoriented(np.array(orientation))
    )
    nibabel.save(mask, tmp_path / "mask.nii.gz")
    assert equalize_path(CT, out, mask=tmp_path / "mask.nii.gz").ok
    expected = by_sorting(pixels_in(CT), 0, 4095, counted)
    assert np.array_equal(pixels_in(out), expected)
    assert np.array_equal(equalize(read(CT), mask=mask).pixels, expected)


def test_an_unevenly_spaced_series_can_mask_another(tmp_path, out):
    volume, counted = noise((4, 16, 20)), noise((4, 16, 20), high=4, seed=1)

    def uneven(index):
        return {"ImagePositionPatient": [0, index, [0, 1, 2, 9][index]]}

    equalize_path(
        series(tmp_path / "a", volume, uneven),
        out,
        mask=series(tmp_path / "m", counted, uneven, RescaleIntercept=0),
    )
    assert np.array_equal(pixels_in(out), by_sorting(volume, 0, 65535, counted > 0))


def test_a_mask_elsewhere_is_an_error(tmp_path):
    far = CT_AFFINE.copy()
    far[2, 3] = 900
    with pytest.raises(InputError, match="does not overlap"):
        equalize(read(CT), mask=nifti(tmp_path / "m.nii", np.ones((192, 192, 12), np.uint8), far))


def chest(rng):
    y, x = np.mgrid[-1:1:160j, -1:1:160j]
    trunk, lungs = np.hypot(x / 0.9, y / 0.65) < 1, np.hypot((abs(x) - 0.42) / 0.3, y / 0.45) < 1
    values = np.where(lungs, -850, np.where(trunk, 40, -1000)) + rng.normal(0, 12, x.shape)
    return values.astype(np.int16), trunk, np.hypot(x, y)


@pytest.mark.parametrize("field", [np.s_[:, 30:], np.s_[:, 45:115], np.s_[70:], np.s_[:95, 35:]])
def test_a_lung_that_the_border_cuts_open_stays_in(field, rng):
    values, trunk, _ = chest(rng)
    assert (body_mask(values[field]) != trunk[field]).mean() < 0.01


@pytest.mark.parametrize("field", [np.s_[:], np.s_[:, 30:], np.s_[:200], np.s_[60:]])
@pytest.mark.parametrize("base", [False, True], ids=["whole lungs", "a lung's base"])
def test_a_thin_chest_wall_stays_on_a_single_slice(base, field, rng):
    y, x = np.mgrid[-1:1:256j, -1:1:256j]
    radius = np.hypot(x / 0.9, y / 0.7)
    lungs = (radius < 0.95) & ((radius > 0.8) & (y > 0) if base else abs(x) > 0.15)
    values = np.where(lungs, -850, np.where(radius < 1, 40, -1000))
    values[225:245, 30:226], values[227:243, 32:224] = 200, -920  # a table with a core of foam
    found = body_mask((values + rng.normal(0, 12, x.shape)).astype(np.int16)[field])
    assert found[(radius < 0.99)[field]].all()
    assert not found[(radius > 1.03)[field]].any()


def test_a_lung_that_a_round_field_cuts_open_stays_in(rng):
    values, trunk, radius = chest(rng)
    found = body_mask(np.where(radius > 0.68, -2048, values).astype(np.int16))
    assert found[trunk & (radius < 0.65)].mean() > 0.99
    assert not found[radius > 0.68].any()


@pytest.mark.parametrize("offset", [0, 1100])  # CT, and values like MR's
@pytest.mark.parametrize("padding", [-32768, -3024, 32767])
def test_hot_pixels_and_undeclared_padding_leave_a_section_alone(padding, offset, rng):
    values, _, radius = chest(rng)
    volume = np.stack([values + offset] * 2)
    clean = body_mask(volume)
    volume[:, radius > 1], volume[0, 80, 80], volume[1, 9, 80] = padding, 30000, 30000
    assert np.array_equal(body_mask(volume), clean)


def test_air_and_table_stay_out_where_the_body_meets_the_border(scans):
    found = body_mask(read(scans.parent / "research-scans/chest-undeclared-padding.dcm"))[0]
    assert not found[:90].any()
    assert found[150:400, 60:450].all()


def test_the_body_is_found_along_any_axis():
    scan = nibabel.load(NIFTI)
    values, expected = scan.get_fdata(), body_mask(scan)
    assert np.array_equal(body_mask(values, axis=2), expected)
    turned = nibabel.Nifti1Image(values.transpose(2, 0, 1), np.eye(4))
    assert np.array_equal(body_mask(turned, axis=0), expected.transpose(2, 0, 1))
    assert np.array_equal(
        equalize(turned, mask="auto", axis=0).dataobj,
        equalize(turned, mask=expected.transpose(2, 0, 1)).dataobj,
    )
    values = values.astype(np.int16, order="C")
    for options in ({}, {"method": "clahe", "scope": "volume", "tiles": (4, 3, 2)}):
        assert np.array_equal(
            equalize(values, mask="auto", axis=-1, **options),
            equalize(values, mask=expected, **options),
        )


@pytest.mark.parametrize("diagonal", [(1, 1, 1, 1), (2, 2, 5, 1), (0, 0, 0, 1)])
def test_a_mask_without_a_real_position_fits_voxel_for_voxel(diagonal, rng, tmp_path):
    counted = rng.random((12, 192, 192)) < 0.2
    mask = nibabel.Nifti1Image(counted.T.astype(np.uint8), None)
    mask.header.set_sform(np.diag(diagonal), 2)
    (tmp_path / "m.nii").write_bytes(
        mask.header.binaryblock + bytes(4) + counted.astype(np.uint8).tobytes()
    )
    with pytest.warns(UserWarning, match="mask's affine states no real position"):
        result = equalize(read(CT), mask=tmp_path / "m.nii")
    assert np.array_equal(result.pixels, by_sorting(pixels_in(CT), 0, 4095, counted))


def test_a_mask_of_the_scans_shape_that_lies_aside_is_announced(rng):
    counted, moved = rng.random((12, 192, 192)) < 0.2, CT_AFFINE.copy()
    moved[2, 3] = 10
    with pytest.warns(UserWarning, match="up to 10 mm away"):
        result = equalize(read(CT), mask=nibabel.Nifti1Image(counted.T.astype(np.uint8), moved))
    placed = np.concatenate([np.zeros_like(counted[:2]), counted[:-2]])
    assert np.array_equal(result.pixels, by_sorting(pixels_in(CT), 0, 4095, placed))


def test_a_mask_drawn_by_the_scans_qform_fits_voxel_for_voxel(rng):
    values, qform = noise((4, 16, 20)), CT_AFFINE.copy()
    counted, qform[0, 3] = rng.random(values.shape) < 0.3, 180
    scan = nibabel.Nifti1Image(values.T, CT_AFFINE)
    scan.set_qform(qform, 1, update_affine=False)
    with pytest.warns(UserWarning, match="agree by a qform"):
        result = equalize(scan, mask=nibabel.Nifti1Image(counted.T.astype(np.uint8), qform))
    assert np.array_equal(result.dataobj.T, by_sorting(values, 0, 65535, counted))

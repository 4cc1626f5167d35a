"""Label maps are told from scans by their pixels, and a scan never passes for one."""

import imagecodecs
import nibabel
import numpy as np
import pytest
from scipy import ndimage

from medhisteq.core.counting.label_content import Content, content_of, could_be_mask
from medhisteq.core.volume.layout import Layout
from medhisteq.core.volume.stack import Stack
from medhisteq.inputs.discovery import discover
from medhisteq.inputs.walk import Listing
from tests.builders import noise
from tests.helpers import CT, pixels_in


def stack_of(volume):
    return Stack.of(volume, Layout((1, *volume.shape), volume.dtype, None))


def content(volume):
    return content_of(stack_of(volume))


def enlarged(volume, times):
    return volume.repeat(times, 1).repeat(times, 2)


def parcels(count, rng):
    seeds = np.zeros((24, 64, 64), np.uint16)
    seeds.flat[rng.choice(seeds.size, count, False)] = 1 + rng.choice(65535, count, False)
    return seeds[tuple(ndimage.distance_transform_edt(seeds == 0, return_indices=True)[1])]


@pytest.mark.parametrize("count", [2, 5, 30, 300])
@pytest.mark.parametrize("dtype", ["u2", ">i4", "f4", "i8"])
def test_atlases_of_any_type(count, dtype):
    atlas = parcels(count, np.random.default_rng(count)).astype(dtype)
    assert content(atlas) is content(enlarged(atlas, 3)) is Content.LABELS


@pytest.mark.parametrize("side", [0, 1, 2, 3, 9])
def test_empty_masks_and_small_lesions(side):
    mask = np.zeros((12, 40, 40), np.uint8)
    mask[2 : 2 + side, 20 : 20 + side, 20 : 20 + side] = 255
    assert content(mask) is (Content.LABELS if side else Content.BLANK)


def hard_scans():
    rng, ct = np.random.default_rng(0), pixels_in(CT)[4:8].astype(float)
    unit = ct / ct.max()
    yield "blank at first", np.concatenate([np.zeros((40, 192, 192)), ct])
    yield "mostly empty", np.pad(ct[:1, 90:104, 90:104], 40)
    yield "narrow window", np.clip(ct - np.median(ct[ct > 500]) + 20, 0, 40).round()
    for times in (2, 4, 8):
        yield f"enlarged {times} times", enlarged(ct[:, ::times, ::times], times)
        yield f"enlarged noise {times}", enlarged(noise((2, 32, 32), 0, 256), times)
    for counts in (0.02, 0.5, 5):
        yield f"{counts} counts", rng.poisson(unit * counts)
    yield "enlarged counts", enlarged(rng.poisson(unit[:, ::4, ::4] * 5), 4)
    yield "filtered counts", ndimage.gaussian_filter(rng.poisson(unit * 5) * 4.0, 2).round()
    for levels in (32, 64):
        yield f"{levels} levels", (unit * (levels - 1)).round()


@pytest.mark.parametrize("scan", [pytest.param(scan, id=name) for name, scan in hard_scans()])
def test_hard_scans(scan):
    assert content(scan) is not Content.LABELS


def test_reading_stops_at_the_first_slice_of_a_scan():
    planes = iter(pixels_in(CT)[:, None])
    layout = Layout((1, 12, 192, 192), np.dtype("u2"), None)
    assert content_of(Stack(layout, lambda: planes)) is Content.SCAN
    assert len(list(planes)) == 11


def test_public_scans(scans):
    listing = Listing()
    listing.add(scans)
    acquired = [
        scan.open().stack
        for scan in discover(listing).scans
        # Some captures are pages of text, which only their being DICOM tells from a mask.
        if scan.format != "dicom" or scan.first.role != "capture"
    ]
    assert len(acquired) > 15
    assert Content.LABELS not in map(content_of, acquired)


def test_public_segmentation_whole_and_by_slice(scans):
    organs = np.asarray(nibabel.load(scans.parent / "research-scans/abdomen-organs.nii.gz").dataobj)
    assert {content(organs.T), *(content(plane[None]) for plane in organs.T)} == {Content.LABELS}


def test_landmarks_centrelines_and_coarse_atlases_never_pass_unremarked(rng):
    points, lines = np.zeros((2, 40, 40, 40), np.uint8)
    points[[3, 9, 20], [5, 30, 7], [8, 8, 33]] = 1, 2, 3
    steps = np.arange(40)
    lines[steps, steps, steps], lines[steps, 39 - steps, steps] = 1, 2
    assert content(points) is Content.LABELS
    assert content(lines) is Content.DOUBTFUL
    assert content(parcels(100, rng)[:, ::6, ::6]) is not Content.SCAN


SOFTENED = {
    "blurred": lambda mask: ndimage.gaussian_filter(mask, 2),
    "linear": lambda mask: ndimage.zoom(mask / 255, 1.37, order=1),
    "cubic": lambda mask: ndimage.zoom(mask / 255, 0.73, order=3),
    "jpeg": lambda mask: imagecodecs.jpeg8_decode(imagecodecs.jpeg8_encode(mask, level=60)),
}


@pytest.mark.parametrize("how", SOFTENED)
@pytest.mark.parametrize("radius", [5, 40])
def test_a_mask_with_soft_edges_shows_no_tissue(how, radius):
    rows, columns = np.ogrid[:128, :128]
    mask = np.uint8(255) * (np.hypot(rows - 60, columns - 70) < radius)
    assert could_be_mask(stack_of(SOFTENED[how](mask)[None]))


def test_a_scan_shows_tissue_however_it_is_scaled():
    ct = pixels_in(CT)[4:8].astype(float)
    hot = ct.copy()
    hot[0, 90:93, 90:93] = 1e6
    for scan in (ct, ct / ct.max(), ct - 1024, hot, enlarged(ct, 4)):
        assert not could_be_mask(stack_of(scan))

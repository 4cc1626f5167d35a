"""--resample to PNG and JPEG, compared with the same run's NIfTI and with grids worked by hand."""

import csv

import numpy as np
import pytest
from PIL import Image

from medhisteq import equalize_path
from tests.builders import noise, series, stored

# The slices' heights, their tilt in degrees, and the shape of the even grid. The tilted stack
# shifts by 6 mm * sin(30 degrees) = 3 mm, which is 6 rows.
STACKS = {"uneven": ([0, 2, 4, 8, 10], 0, (6, 40, 20)), "tilted": ([0, 2, 4, 6], 30, (4, 46, 20))}
LABEL_SERIES = {"SeriesInstanceUID": "1.2.3.99", "RescaleIntercept": 0}


def write_series(folder, heights, tilt, pixels, **attributes):
    down = [0, round(np.cos(np.radians(tilt)), 7), round(-np.sin(np.radians(tilt)), 7)]
    return series(
        folder,
        pixels,
        lambda index: {"ImagePositionPatient": [0, 0, heights[index]]},
        ImageOrientationPatient=[1, 0, 0, *down],
        PixelSpacing=[0.5, 0.75],
        SeriesNumber=7,
        **attributes,
    )


def scan(folder, heights, tilt):
    pixels = np.random.default_rng(0).integers(0, 4000, (len(heights), 40, 20), np.uint16)
    return write_series(folder, heights, tilt, pixels, bits=12)


def pictures(folder, names):
    return np.stack([np.asarray(Image.open(folder / name)) for name in names])


@pytest.mark.parametrize(("format", "ending"), [("png", "png"), ("jpeg", "jpg")])
@pytest.mark.parametrize("stack", STACKS)
def test_names_dry_run_and_index(stack, format, ending, tmp_path, out):
    heights, tilt, shape = STACKS[stack]
    source, index = scan(tmp_path / "in", heights, tilt), tmp_path / "index.csv"
    options = {"format": format, "resample": True}
    names = tuple(f"series-7/{number + 1:04}.{ending}" for number in range(shape[0]))
    assert equalize_path(source, out, dry_run=True, **options).volumes[0].outputs == names
    [done] = equalize_path(source, out, index=index, **options).volumes
    assert (done.outputs, done.warnings) == (names, ())
    assert pictures(out, names).shape == shape

    written = index.read_text()
    rows = list(csv.DictReader(written.splitlines()))
    assert [(row["output"], int(row["slice"])) for row in rows] == [
        (name, number) for number, name in enumerate(names)
    ]
    columns = "original_height", "output_height", "scale_y", "sop_instance_uid"
    assert {tuple(map(row.get, columns)) for row in rows} == {
        ("40", str(shape[1]), "" if tilt else "1", "")
    }
    index.unlink()
    assert equalize_path(source, out, index=index, **options).volumes[0].unchanged
    assert index.read_text() == written


@pytest.mark.parametrize("stack", STACKS)
def test_the_pictures_hold_the_slices_of_the_resampled_volume(stack, tmp_path, out):
    source = scan(tmp_path / "in", *STACKS[stack][:2])
    [done] = equalize_path(source, out, format="png", resample=True).volumes
    equalize_path(source, tmp_path / "a.nii", resample=True, out_bits=16)
    assert np.array_equal(pictures(out, done.outputs), stored(tmp_path / "a.nii").T)


@pytest.mark.parametrize("format", ["png", "jpeg"])
@pytest.mark.parametrize("stack", STACKS)
def test_a_label_map_keeps_its_values_and_lines_up(stack, format, tmp_path, out):
    heights, tilt, shape = STACKS[stack]
    labels = np.zeros((len(heights), 40, 20), np.uint16)
    labels[:, 10:30, 4:12] = 3
    source = tmp_path / "in"
    write_series(source / "imagesTr/a", heights, tilt, labels * 1000 + 100, bits=12)
    write_series(source / "labelsTr/a", heights, tilt, labels, **LABEL_SERIES)
    options = {"format": format, "resample": True, "labels": "labelsTr", "images": "imagesTr"}
    planned = equalize_path(source, out, dry_run=True, **options).volumes
    image, label_map = equalize_path(source, out, method="linear", **options).volumes
    names = tuple(f"labelsTr/a/series-7/{number + 1:04}.png" for number in range(shape[0]))
    assert planned[1].outputs == label_map.outputs == names
    found, shown = pictures(out, names), pictures(out, image.outputs)
    assert (label_map.label_map, set(np.unique(found))) == (True, {0, 3})
    assert np.array_equal(found == 3, shown > shown.max() / 2)


def test_resampling_an_earlier_conversion_replaces_its_pictures(tmp_path, out):
    source = scan(tmp_path / "in", *STACKS["uneven"][:2])
    [before] = equalize_path(source, out, format="png").volumes
    [after] = equalize_path(source, out, format="png", resample=True, overwrite=True).volumes
    assert after.removed == before.outputs == tuple(f"00{index}.png" for index in range(5))
    assert len(list(out.rglob("*.png"))) == 6


def test_a_lone_slice_keeps_its_name(tmp_path, out):
    source = series(tmp_path / "in", [noise()])
    assert equalize_path(source, out, format="png", resample=True).done[0].outputs == ("000.png",)

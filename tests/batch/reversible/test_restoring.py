import json
from itertools import combinations

import nibabel
import numpy as np
import pydicom
import pytest

from medhisteq import InputError, equalize, equalize_path, read, restore
from medhisteq.core.counting.counting_pass import Histograms
from medhisteq.core.counting.value_counts import ValueCounts
from medhisteq.core.curves.curve import Curve
from medhisteq.core.curves.reversible import keeping_distinct
from tests.builders import enhanced, image, nifti, noise, save, series
from tests.helpers import CT, NIFTI, cli, datasets

IDENTITY = {
    *("SOPInstanceUID", "SeriesInstanceUID", "SeriesDescription", "ImageType", "FrameType"),
    *(
        "DerivationDescription",
        "SourceImageSequence",
        "DerivationImageSequence",
        "SourceImageEvidenceSequence",
        "IconImageSequence",
    ),
}


def attributes(dataset):
    kept = (e for e in dataset if e.keyword not in IDENTITY and e.tag.element)
    found = {
        e.tag: [attributes(item) for item in e.value] if e.VR == "SQ" else e.value for e in kept
    }
    return found | ({0x7FE00010: dataset.pixel_array.tobytes()} if "PixelData" in dataset else {})


def round_trip(source, folder, **options):
    folder.mkdir(exist_ok=True)
    assert equalize_path(
        source,
        folder / f"equalized-{source.name}",
        keep_levels=True,
        save_lut=folder / "luts.json",
        **options,
    ).ok
    cli(
        "restore",
        folder / f"equalized-{source.name}",
        folder / f"restored-{source.name}",
        "--lut",
        folder / "luts.json",
    )
    return folder / f"restored-{source.name}"


@pytest.mark.parametrize("seed", range(10))
def test_kept_levels_are_the_closest_strictly_rising_codes(seed):
    rng = np.random.default_rng(seed)
    levels, wanted = (
        ValueCounts(np.arange(5.0), rng.integers(1, 50, 5)),
        np.sort(rng.integers(0, 10, 5)),
    )
    outputs = keeping_distinct(
        Curve(levels.values, wanted, 0, 9), Histograms(levels, levels, levels)
    ).outputs
    assert (np.diff(outputs) > 0).all()
    assert levels.counts @ (outputs - wanted) ** 2 == min(
        levels.counts @ (c - wanted) ** 2 for c in combinations(range(10), 5)
    )


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"scope": "slice"},
        {"window": "brain", "mask": "auto"},
        {"out_bits": 16, "compress": "rle"},
    ],
)
def test_a_series_comes_back_whole(options, out):
    for before, after in zip(datasets(CT), datasets(round_trip(CT, out, **options)), strict=True):
        assert attributes(after) == attributes(before)


@pytest.mark.parametrize("name", ["ct-ge-head", "ct-philips-study/S2020"])
def test_real_series_come_back_whole(name, scans, out):
    for before, after in zip(
        datasets(scans / name), datasets(round_trip(scans / name, out)), strict=True
    ):
        assert attributes(after) == attributes(before)


@pytest.mark.parametrize(
    "name", ["philips-enhanced-fieldmap.dcm", "eCT_Supplemental.dcm", "mlut_18.dcm", "vlut_04.dcm"]
)
def test_real_files_come_back_whole(name, scans, out):
    source = scans / "single" / name
    assert attributes(pydicom.dcmread(round_trip(source, out))) == attributes(
        pydicom.dcmread(source)
    )


def test_padding_ranges_and_rescales_per_frame(tmp_path):
    padded = image(
        noise(low=-2000, high=1000, dtype=np.int16),
        PixelPaddingValue=-2000,
        PixelPaddingRangeLimit=-1500,
    )
    for number, dataset in enumerate(
        (padded, enhanced(noise((3, 16, 20)), [1, -2, 0.3], [2, 0, 1]))
    ):
        restored = round_trip(save(dataset, tmp_path / "a.dcm"), tmp_path / str(number))
        assert attributes(pydicom.dcmread(restored)) == attributes(
            pydicom.dcmread(tmp_path / "a.dcm")
        )


@pytest.mark.parametrize("dtype", [np.int16, np.int32])
def test_nifti_comes_back_whole(dtype, tmp_path, out):
    source = nifti(tmp_path / "a.nii", noise((9, 8, 3), -500, 500, dtype), scaling=(-0.1, 7))
    assert round_trip(source, out).read_bytes() == source.read_bytes()


def test_equal_results_of_different_sources_are_told_apart(tmp_path, out):
    for intercept in (0, -1024):
        series(
            tmp_path / f"in/{intercept}",
            noise((2, 16, 20)),
            series=str(intercept),
            RescaleIntercept=intercept,
        )
    restored = round_trip(tmp_path / "in", out)
    assert [datasets(restored / name)[0].RescaleIntercept for name in ("0", "-1024")] == [0, -1024]


def test_a_resumed_run_still_saves_every_lut(tmp_path, out):
    equalize_path(CT, out / "equalized-ct", keep_levels=True)
    assert np.array_equal(read(round_trip(CT, out)).pixels, read(CT).pixels)


def test_refusals_name_the_remedy(tmp_path):
    with pytest.raises(InputError, match="out_bits=16"):
        equalize(nibabel.load(NIFTI), keep_levels=True, out_bits=8)
    equalize_path(CT, tmp_path / "merged", save_lut=tmp_path / "merged.json")
    assert (
        "keep_levels=True"
        in restore(tmp_path / "merged", tmp_path / "a", lut=tmp_path / "merged.json")
        .failed[0]
        .reason
    )
    round_trip(NIFTI, tmp_path)
    assert (
        "another scan"
        in restore(tmp_path / "merged", tmp_path / "b", lut=tmp_path / "luts.json").failed[0].reason
    )
    document = json.loads((tmp_path / "luts.json").read_text())
    document["mappings"][0]["original"]["tables"][0]["stored"][5] += 1
    (tmp_path / "luts.json").write_text(json.dumps(document))
    with pytest.raises(InputError, match="changed or damaged"):
        restore(tmp_path / "equalized-chest.nii.gz", tmp_path / "c.nii", lut=tmp_path / "luts.json")
    assert not (tmp_path / "c.nii").exists()

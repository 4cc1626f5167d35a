"""Label maps keep their values through every kind of run."""

import nibabel
import numpy as np
import pytest
import SimpleITK as sitk
import tifffile
from PIL import Image

from medhisteq import InputError, SettingsError, equalize_path, fit, restore
from medhisteq.core.settings import Settings
from medhisteq.formats.nifti import nifti as nifti_format
from medhisteq.inputs.discovery import SourceVolume, discover_files
from medhisteq.inputs.label_maps import is_label_map
from tests.builders import nifti, noise, series, stored
from tests.helpers import cli, contents

SCAN = noise((24, 20, 4))
LABELS = np.zeros((24, 20, 4), np.uint8)
LABELS[4:18, 3:15], LABELS[8:13, 5:9, 1:3] = 1, 2
SPECKLED = noise((24, 20, 4), 0, 6, np.uint8)  # few values, but in no regions
AFFINE = np.array([[0, -2, 0, 10], [1.5, 0, 0, -4], [0, 0, 3, 7], [0, 0, 0, 1]])


@pytest.fixture
def source(tmp_path):
    (tmp_path / "in").mkdir()
    return tmp_path / "in"


@pytest.fixture
def out(tmp_path):
    return tmp_path / "out"


def itk(path, array, **keys):
    image = sitk.GetImageFromArray(array.T)
    for key, value in keys.items():
        image.SetMetaData(key, value)
    sitk.WriteImage(image, str(path))


def palette_png(path, indices):
    picture = Image.fromarray(indices)
    picture.putpalette([0, 0, 0, 200, 0, 0, 0, 90, 0])
    picture.save(path)


def every_kind(source):
    """Fills the folder with label maps, and returns their bytes."""
    for name in ("labelsTr/a.nii.gz", "a_dseg.nii", "a_mask.nii.gz"):
        nifti(source / name, SPECKLED)
    nifti(source / "a_probseg.nii.gz", (SCAN / 4096).astype("f4"))
    nifti(source / "floats.nii.gz", LABELS.astype("f4"))
    nifti(source / "pair.img", LABELS, kind=nibabel.Nifti1Pair)
    for intent in ("label", "neuroname"):
        declared = nibabel.Nifti1Image(SPECKLED, np.eye(4))
        declared.header.set_intent(intent)
        declared.to_filename(source / f"{intent}.nii")
    itk(source / "slicer.nrrd", SPECKLED, Segment0_ID="liver")
    itk(source / "a.seg.nrrd", SPECKLED)
    itk(source / "detached.mhd", LABELS)
    itk(source / "other.nhdr", LABELS)
    plane = LABELS[..., 1]
    palette_png(source / "palette.png", plane)
    Image.fromarray(np.uint8([[0, 0, 0], [255, 0, 0], [0, 0, 255]])[plane]).save(source / "rgb.png")
    Image.fromarray(plane > 0).save(source / "bits.png")
    Image.fromarray(plane > 0).save(source / "bits.tif")
    return contents(source)


def kept(source, out):
    after = contents(out)
    return {name for name, data in contents(source).items() if after.get(name) == data}


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"out_bits": 8, "window": (1000, 900), "workers": 2},
        {"bits": 12, "method": "clahe"},
        {"keep_levels": True, "save_lut": "luts.json", "report": "page.html"},
    ],
    ids=str,
)
def test_label_maps_are_copied_whatever_the_options(source, out, options, monkeypatch):
    monkeypatch.chdir(source.parent)
    labels = every_kind(source)
    nifti(source / "imagesTr/a_0000.nii.gz", SCAN)
    assert equalize_path(source, out, **options).ok
    assert kept(source, out) == set(labels)
    assert set(contents(out)) == set(contents(source))


def test_plain_label_maps_are_counted_and_only_guesses_are_warned_of(source, out):
    every_kind(source)
    nifti(source / "blank.nii", 0 * LABELS)
    report = equalize_path(source, out, workers=1)
    assert "17 label maps not equalized" in str(report)
    [warned] = [outcome for outcome in report.done if outcome.warnings]
    assert warned.name == "blank.nii"
    assert "images=" in warned.warnings[0]


def test_the_source_folder_may_be_the_labels_folder(tmp_path, out):
    nifti(tmp_path / "labelsTr/a.nii", SPECKLED)
    equalize_path(tmp_path / "labelsTr", out)
    assert kept(tmp_path / "labelsTr", out) == {"a.nii"}


@pytest.mark.parametrize(
    ("name", "warns"),
    [("T1_with_mask.nii", True), ("labelsTr/T1.nii", True), ("segmentation/images/T1.nii", False)],
)
def test_a_scan_that_is_named_like_a_label_map(source, out, name, warns):
    nifti(source / name, SCAN * (LABELS > 0))
    (outcome,) = equalize_path(source, out).done
    assert not kept(source, out)
    assert ["labels=" in warning for warning in outcome.warnings] == [True] * warns


def test_every_word_that_pairs_a_mask_also_keeps_its_values(source, out):
    layers = np.broadcast_to(np.arange(24, dtype="u1")[:, None, None] // 2, LABELS.shape)
    names = {"a_seg.nii", "a_label.nii", "a_gt.nii", "a_lesion-msk.nii", "Ground Truth/a.nii"}
    for name in (*names, "a_masked.nii"):
        nifti(source / name, layers.copy())
    equalize_path(source, out, workers=1)
    assert kept(source, out) == names


def test_a_jpeg_mask_is_known_by_its_name(source, out):
    rows, columns = np.ogrid[:90, :90]
    disc = 255 * (np.hypot(rows - 40, columns - 45) < 30).astype("u1")
    Image.fromarray(disc).save(source / "a_mask.jpg")
    equalize_path(source, out)
    assert kept(source, out) == {"a_mask.jpg"}


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({"labels": "x"}, {"s/x/a.nii", "s/x/T1.nii", "guess.nii"}),
        ({"labels": ["a.*", "./s/x/T?.nii"], "images": "guess*"}, {"s/x/a.nii", "s/x/T1.nii"}),
        ({"labels": "x/", "images": "x/T1*"}, {"s/x/a.nii", "guess.nii"}),
        ({"labels": "a.nii", "images": "*"}, {"s/x/a.nii"}),
    ],
)
def test_patterns(source, out, options, expected):
    for name, voxels in {"s/x/a.nii": SCAN, "s/x/T1.nii": SCAN, "guess.nii": LABELS}.items():
        nifti(source / name, voxels)
    equalize_path(source, out, **options)
    assert kept(source, out) == expected


@pytest.mark.parametrize("options", [{"labels": 5}, {"images": ""}, {"labels": "a", "images": "a"}])
def test_bad_patterns(source, out, options):
    with pytest.raises(SettingsError, match=r"labels=|images="):
        equalize_path(source, out, **options)


def test_patterns_repeat_in_the_command_and_stay_out_of_the_provenance(source, out):
    for name in ("doe.nii", "roe.nii", "c.nii"):
        nifti(source / name, SCAN)
    cli("equalize", source, out, "--labels", "doe.nii", "--labels", "roe.nii")
    assert kept(source, out) == {"doe.nii", "roe.nii"}
    assert b"doe" not in (out / "c.nii").read_bytes()


def test_dicom_in_a_folder_of_masks_keeps_its_values(source, out):
    series(source / "MASKS_DICOM/liver", LABELS.T.astype("u2"))
    assert not equalize_path(source, out).done[0].warnings
    assert contents(out) == contents(source)


def test_deep_dicom_is_a_scan_unless_something_names_it(source, out, tmp_path):
    series(source / "liver", LABELS.T.astype("u2"), modality="MR", photometric="MONOCHROME1")
    assert "labels=" in equalize_path(source, out).done[0].warnings[0]
    assert not kept(source, out)
    equalize_path(source, tmp_path / "copy", labels="001.dcm", compress="rle")
    assert contents(tmp_path / "copy") == contents(source)
    equalize_path(source, tmp_path / "converted", labels="*", format="nifti")
    assert np.array_equal(stored(next(tmp_path.glob("converted/*/*.nii.gz"))), LABELS)


@pytest.mark.parametrize(
    ("options", "top", "warns"),
    [({}, 255, True), ({"images": "*"}, 255, False), ({"labels": "a.nii"}, 2, False)],
)
def test_a_label_map_named_alone(source, tmp_path, options, top, warns):
    report = equalize_path(nifti(source / "a.nii", LABELS), tmp_path / "b.nii.gz", **options)
    assert stored(tmp_path / "b.nii.gz").max() == top
    assert bool(report.done[0].warnings) == warns


def test_a_renamed_header_gets_its_own_data_file(source, tmp_path):
    itk(source / "a.mhd", LABELS)
    equalize_path(source / "a.mhd", tmp_path / "b.mhd", labels="*")
    assert np.array_equal(sitk.GetArrayFromImage(sitk.ReadImage(tmp_path / "b.mhd")), LABELS.T)


def values_in(folder, stem, format):
    if format == "png":
        return np.stack([np.asarray(Image.open(p)) for p in sorted(folder.glob(f"{stem}/*"))])
    if format == "tiff":
        return tifffile.imread(folder / f"{stem}.tif")
    return sitk.GetArrayFromImage(sitk.ReadImage(folder / f"{stem}.{format}"))


@pytest.mark.parametrize("format", ["nii", "nrrd", "mha", "mhd", "png", "tiff"])
@pytest.mark.parametrize(("dtype", "slope"), [("i2", 1), (">f4", 1), ("u1", 300)])
def test_conversion_keeps_values_and_geometry(source, out, tmp_path, format, dtype, slope):
    nifti(source / "a.nii.gz", SPECKLED.astype(dtype), AFFINE, (slope, 0))
    nifti(source / "b.nii.gz", SCAN, AFFINE)
    assert equalize_path(source, out, format=format, labels="a.*", out_bits=8).ok
    assert np.array_equal(values_in(out, "a", format), SPECKLED.T.astype(int) * slope)
    if format not in ("png", "tiff"):
        labels, image = (sitk.ReadImage(out / f"{name}.{format}") for name in "ab")
        assert labels.IsSameImageGeometryAs(image)
    written = {name: data for name, data in contents(out).items() if name.startswith("a")}
    assert not any(b"equaliz" in data for data in written.values())
    equalize_path(out, tmp_path / "again")
    assert kept(out, tmp_path / "again") >= set(written)


def test_pictures_convert_to_the_numbers_that_they_store(source, out):
    plane = LABELS[..., 1]
    palette_png(source / "a.png", plane)
    Image.open(source / "a.png").save(source / "b.tif")
    tifffile.imwrite(source / "c.tif", plane, photometric="miniswhite")
    Image.fromarray(plane > 0).save(source / "d.png")
    assert equalize_path(source, out, format="nifti").ok
    for name, expected in zip("abcd", (plane, plane, plane, plane > 0), strict=True):
        assert np.array_equal(stored(out / f"{name}.nii.gz")[..., 0].T, expected)
        assert nibabel.load(out / f"{name}.nii.gz").header.get_intent()[0] == "label"


@pytest.mark.parametrize("voxels", [LABELS.astype("i2") - 1, LABELS.astype("i4") << 16, LABELS / 2])
def test_values_that_png_cannot_hold(source, out, tmp_path, voxels):
    nifti(source / "labelsTr/a.nii", voxels)
    (failure,) = equalize_path(source, out, format="png").failed
    assert "convert to nifti" in failure.reason
    equalize_path(source, tmp_path / "tiff", format="tiff")
    assert np.array_equal(tifffile.imread(tmp_path / "tiff/labelsTr/a.tif"), voxels.T)


def test_a_damaged_label_map_fails(source, out):
    path = nifti(source / "a.nii.gz", SPECKLED)
    path.write_bytes(path.read_bytes()[:-20])
    assert "damaged" in equalize_path(source, out, labels="*").failed[0].reason


def test_restore_passes_label_maps_and_undoes_the_rest(source, out, tmp_path):
    labels, luts = every_kind(source), tmp_path / "luts.json"
    nifti(source / "scan.nii", SCAN)
    nifti(source / "flat.nii", LABELS)
    Image.fromarray(LABELS[..., 1]).save(source / "flat.png")
    equalize_path(source, out, keep_levels=True, save_lut=luts, images="flat.*")
    assert restore(out, tmp_path / "back", lut=luts).ok
    assert kept(source, tmp_path / "back") >= set(labels)
    assert np.array_equal(stored(tmp_path / "back/scan.nii"), SCAN)
    assert np.array_equal(stored(tmp_path / "back/flat.nii"), LABELS)
    assert np.array_equal(Image.open(tmp_path / "back/flat.png"), LABELS[..., 1])


def test_fit_leaves_label_maps_out(source, tmp_path):
    every_kind(source)
    with pytest.raises(InputError, match="label maps are left out"):
        fit(source)
    fit(nifti(source / "scan.nii", SCAN), output=tmp_path / "alone.json")
    nifti(tmp_path / "more/x.nii", SCAN // 2)
    patterns = "--labels", "more", "--images", "absent"
    done = cli("fit", source, tmp_path / "more", "--output", tmp_path / "all.json", *patterns)
    assert (tmp_path / "all.json").read_bytes() == (tmp_path / "alone.json").read_bytes()
    assert "a label map is not fitted on" in done.stderr
    assert "--images 'absent' matches no volume" in done.stderr


def test_fit_counts_a_label_map_that_is_named_alone(source, tmp_path):
    done = cli("fit", nifti(source / "a.nii", LABELS), "--output", tmp_path / "lut.json")
    assert "named alone" in done.stderr


def test_the_look_at_a_scan_decodes_nothing_twice(source, out, monkeypatch):
    nifti(source / "a.nii.gz", SCAN)
    passes, spans = [], nifti_format.block_spans
    monkeypatch.setattr(nifti_format, "block_spans", lambda of: passes.append(of) or spans(of))
    assert equalize_path(source, out, workers=1).ok
    assert len(passes) == 1


def test_restore_knows_an_equalized_label_map_without_its_provenance(source, out, tmp_path):
    nifti(source / "a.nii", LABELS)
    equalize_path(source, out, images="*", keep_levels=True, save_lut=tmp_path / "l.json")
    kept = restore(out, tmp_path / "kept", lut=tmp_path / "l.json", labels="a.nii")
    assert "was equalized" in kept.done[0].warnings[0]
    nifti(out / "a.nii", np.array(stored(out / "a.nii")))
    assert restore(out, tmp_path / "back", lut=tmp_path / "l.json").ok
    assert np.array_equal(stored(tmp_path / "back/a.nii"), LABELS)


def test_no_public_scan_passes_for_a_label_map_whatever_its_name(scans):
    files = [*scans.glob("single/*"), *scans.glob("nifti/*"), *scans.glob("*/S4010/*")]
    found = discover_files([*files, *scans.parent.glob("radiographs/limbs/*")]).scans
    named = [SourceVolume(scan, ("labelsTr/a_probseg",), False) for scan in found]
    assert len(named) > 20
    assert [one.scan.files for one in named if is_label_map(one, Settings())] == []

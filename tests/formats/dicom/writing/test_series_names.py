import pydicom
import pytest
from pydicom import uid

from medhisteq import InputError, SettingsError, equalize, equalize_path, restore
from tests.builders import image, item, noise, save, series
from tests.helpers import datasets, program


@pytest.mark.parametrize("syntax", [uid.ImplicitVRLittleEndian, uid.ExplicitVRLittleEndian])
@pytest.mark.parametrize(
    ("charset", "own", "text", "becomes_utf8"),
    [
        (None, "Doe", "Lung; 100% {x} record=0", False),
        (None, "Doe", "Schädel", True),
        ("ISO_IR 100", "Müller", "Schädel", False),
        ("ISO_IR 100", "Müller", "胸部", True),
        ("ISO_IR 144", "Иванов", "Грудь", False),
        ("ISO_IR 144", "Иванов", "Schädel", True),
        ("ISO_IR 192", "山田", "胸" * 64, True),
        ("GB18030", "王", "胸部", False),
        ("ISO_IR 13", "ﾔﾏﾀﾞ", "胸部", True),
        (["", "ISO 2022 IR 87"], "山田", "CT 胸部 2", False),
        (["", "ISO 2022 IR 87"], "山田", "Schädel", True),
        (["", "ISO 2022 IR 149"], "홍길동", "흉부", False),
    ],
)
def test_any_text_in_any_character_set(charset, own, text, becomes_utf8, syntax, tmp_path):
    dataset = image(noise(), SpecificCharacterSet=charset, PatientName=f"{own}^{own}")
    dataset.ProcedureCodeSequence = [item(CodeMeaning=own)]
    dataset.OriginalAttributesSequence = [item(ModifyingSystem=own)]
    dataset.file_meta.TransferSyntaxUID = syntax
    equalize_path(save(dataset, tmp_path / "a.dcm"), tmp_path / "b.dcm", series_description=text)
    result = pydicom.dcmread(tmp_path / "b.dcm")
    assert result.get("SpecificCharacterSet") == ("ISO_IR 192" if becomes_utf8 else charset)
    assert (result.SeriesDescription, result.PatientName) == (text, f"{own}^{own}")
    assert result.ProcedureCodeSequence[0].CodeMeaning == own
    assert result.OriginalAttributesSequence[0].ModifyingSystem == own
    assert text not in result.DerivationDescription
    if "ISO 2022 IR 87" not in result.get(
        "SpecificCharacterSet", ""
    ):  # which DCMTK's iconv may lack
        assert text in program("dcmdump", "+U8", "+L", tmp_path / "b.dcm").stdout


@pytest.mark.parametrize(
    "options",
    [
        *({"series_description": text} for text in ("", "a\\b", "a\nb", "x" * 65, "\udcff", 3)),
        *({"series_number": number} for number in (-1, 2**31, 1.5, "one", True)),
    ],
)
def test_what_dicom_cannot_hold_is_refused(options):
    with pytest.raises(SettingsError, match="series_"):
        equalize(image(noise()), **options)


def test_numbers():
    dataset = image(noise(), SeriesNumber=4)
    for given, expected in ((0, 0), ("901", 901), ("+900", 904)):
        assert equalize(dataset, series_number=given).SeriesNumber == expected
    with pytest.raises(InputError, match="Series Number"):
        equalize(dataset, series_number="+2147483647")


def test_each_name_has_its_own_uids_in_restore_too(tmp_path):
    source, luts = series(tmp_path / "in", noise((2, 16, 20))), tmp_path / "luts.json"
    equalize_path(source, tmp_path / "out", keep_levels=True, save_lut=luts, series_description="Ω")
    names = ({}, {"series_number": 7}, {"series_description": "a"}, {"series_description": "b"})
    found = []
    for index, options in enumerate(names):
        assert restore(tmp_path / "out", tmp_path / str(index), lut=luts, **options).ok
        found.append(datasets(tmp_path / str(index))[0])
    assert len({dataset.SeriesInstanceUID for dataset in found}) == 4
    assert [d.SeriesDescription for d in found] == ["Ω (restored)", "Ω (restored)", "a", "b"]
    assert found[1].SeriesNumber == 7


def test_series_of_other_names_share_a_lut_file(tmp_path):
    options = {"keep_levels": True, "save_lut": tmp_path / "luts.json"}
    for seed, name in enumerate("ab"):
        source = series(tmp_path / name, noise((2, 16, 20), seed=seed), series=name)
        assert equalize_path(source, tmp_path / f"{name}2", series_description=name, **options).ok
    assert restore(tmp_path / "a2", tmp_path / "back", lut=options["save_lut"]).ok
    assert datasets(tmp_path / "back")[0].PixelData == datasets(tmp_path / "a")[0].PixelData


def test_a_rerun_notices_another_description(tmp_path, out):
    source = series(tmp_path / "in", noise((2, 16, 20)))
    equalize_path(source, out, series_description="a")
    assert equalize_path(source, out, series_description="a").done[0].unchanged
    equalize_path(source, out, series_description="b", overwrite=True)
    assert datasets(out)[0].SeriesDescription == "b"

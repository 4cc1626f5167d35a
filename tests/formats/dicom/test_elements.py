from pathlib import Path

import pydicom
import pytest
from pydicom import datadict, uid, valuerep
from pydicom.data import get_testdata_file
from pydicom.dataelem import RawDataElement

from medhisteq.formats.dicom import dictionary, syntaxes
from medhisteq.formats.dicom.elements import LONG_VRS
from medhisteq.formats.dicom.parsing import PIXEL_DATA, DicomFile, Origin
from tests.helpers import CT, NIFTI, cli


@pytest.mark.parametrize(
    "name", ["CT_small.dcm", "MR_small_implicit.dcm", "MR_small_bigendian.dcm", "rtplan.dcm"]
)
def test_the_elements_are_those_that_pydicom_finds(name):
    path = Path(get_testdata_file(name, download=False))
    own, theirs = DicomFile(Origin(path)).read().header.elements, pydicom.dcmread(path)
    assert set(own) == set(theirs.keys()) - {PIXEL_DATA}
    for tag, element in own.items():
        if isinstance(raw := theirs.get_item(tag, keep_deferred=True), RawDataElement):
            assert (element.VR, element.value) == (raw.VR, raw.value or b"")
            assert element.offset == raw.value_tell


def test_the_tables_are_those_of_pydicom():
    assert {vr.value for vr in valuerep.EXPLICIT_VR_LENGTH_32} == LONG_VRS
    for tag in (0x00100010, 0x00280106, 0x60023000, 0x601E0010, 0x00283006):
        assert dictionary.standard_vr(tag) == datadict.dictionary_VR(tag)
    assert dictionary.standard_vr(0x00107011) == "UN"
    stated = {value for name, value in vars(syntaxes).items() if name.isupper()}
    assert stated <= set(uid.AllTransferSyntaxes)
    assert all(dictionary.uid_name(each) == uid.UID(each).name for each in stated)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("unknown", ["", "1.2.3", "1.02.x"])
def test_an_unknown_uid_has_no_name(unknown):
    assert dictionary.uid_name(unknown) == ""


def test_a_nifti_target_and_a_non_ascii_description_combine(tmp_path):
    cli("equalize", CT, tmp_path / "a", "--target", NIFTI, "--series-description", "Schädel")
    assert pydicom.dcmread(tmp_path / "a/01.dcm").SeriesDescription == "Schädel"

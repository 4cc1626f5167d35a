"""No claim about the old values or their encoding survives, and each class stays valid."""

import imagecodecs
import nibabel
import numpy as np
import pydicom
import pytest
from pydicom import uid
from pydicom.encaps import generate_frames

from medhisteq import equalize, equalize_path, read, restore
from tests.builders import compressed, enhanced, image, item, noise, save
from tests.helpers import by_sorting, program, validator_errors

IMPLICIT, EXPLICIT = uid.ImplicitVRLittleEndian, uid.ExplicitVRLittleEndian


def written(dataset, folder, **options):
    """The output, once the validator has found no new error in it."""
    source = save(dataset, folder / "in/a.dcm")
    equalize_path(source, folder / "out/a.dcm", **options)
    new = validator_errors(folder / "out/a.dcm") - validator_errors(source)
    # It asks for HU in all enhanced CT, but PS3.3 C.8.15.3.10 does so only for ORIGINAL frames.
    assert not {error for error in new if "<US> for value 1 of attribute <Rescale" not in error}
    return pydicom.dcmread(folder / "out/a.dcm")


def there_and_back(dataset, folder):
    luts = folder / "luts.json"
    output = written(dataset, folder, keep_levels=True, save_lut=luts)
    restore(folder / "out/a.dcm", folder / "back.dcm", lut=luts)
    return output, pydicom.dcmread(folder / "back.dcm")


def values_of(dataset, tag):
    return [element.value for element in dataset.iterall() if element.tag == tag]


@pytest.mark.parametrize(("allocated", "position"), [(1, 0), (16, 0), (16, 11)])
def test_a_removed_overlay_is_not_remade_from_the_pixels(allocated, position):
    dataset = image(noise(), modality="MR", bits=12)
    for element, value in ((0x10, 16), (0x11, 20), (0x100, allocated), (0x102, position)):
        dataset.add_new(0x60000000 | element, "US", value)
    assert equalize(dataset).group_dataset(0x6000) == dataset.group_dataset(0x6000)


def test_nested_pet_units(tmp_path):
    dataset = enhanced(noise((2, 16, 20)), [1, 1])
    dataset.Modality, dataset.SOPClassUID = "PT", uid.LegacyConvertedEnhancedPETImageStorage
    shared = dataset.SharedFunctionalGroupsSequence[0]
    shared.UnassignedSharedConvertedAttributesSequence = [item(Units="GML", SUVType="BW")]
    output, back = there_and_back(dataset, tmp_path)
    assert (values_of(output, "Units"), values_of(output, "SUVType")) == (["NONE"], [])
    assert (values_of(back, "Units"), values_of(back, "SUVType")) == (["GML"], ["BW"])


def test_enhanced_angiography_is_no_longer_logarithmic(tmp_path):
    dataset = enhanced(noise((2, 16, 20)), [1, 1])
    dataset.Modality, dataset.SOPClassUID = "XA", uid.EnhancedXAImageStorage
    lut = item(LUTFunction="TO_LINEAR")
    lut.add_new("LUTDescriptor", "US", [4, 0, 16])
    lut.add_new("LUTData", "OW", bytes(range(8)))
    shared = dataset.SharedFunctionalGroupsSequence[0]
    shared.PixelIntensityRelationshipLUTSequence = [lut]
    shared.FramePixelDataPropertiesSequence = [item(PixelIntensityRelationship="LOG")]
    output, back = there_and_back(dataset, tmp_path)
    assert values_of(output, "PixelIntensityRelationship") == ["OTHER"]
    assert not values_of(output, "LUTData")
    assert back.SharedFunctionalGroupsSequence[0] == shared


def philips(syntax, nested=False):
    dataset = image(noise(), modality="MR", bits=12, Manufacturer="Philips")
    dataset.update({"RescaleSlope": 2, "RescaleIntercept": 0})
    dataset.file_meta.TransferSyntaxUID, holder = syntax, item() if nested else dataset
    block = holder.private_block(0x2005, "Philips MR Imaging DD 001", create=True)
    block.add_new(0x0B, "FL", 7.0)
    block.add_new(0x0E, "FL", 0.25)
    if nested:
        block = dataset.private_block(0x2005, "Philips MR Imaging DD 005", create=True)
        block.add_new(0x0F, "SQ", [holder])
    return dataset


@pytest.mark.parametrize("syntax", [IMPLICIT, EXPLICIT])
@pytest.mark.parametrize("nested", [False, True])
def test_philips_scale_slope_goes_and_returns(syntax, nested, tmp_path):
    output, back = there_and_back(philips(syntax, nested), tmp_path)
    assert (values_of(output, 0x2005100E), values_of(output, 0x2005100B)) == ([], [7.0])
    assert values_of(back, 0x2005100E) == [0.25]


@pytest.mark.parametrize("has_creator", [True, False])
def test_dcm2niix_reads_the_equalized_values(has_creator, tmp_path):
    dataset = philips(EXPLICIT)
    if not has_creator:
        del dataset[0x20050010]
    written(dataset, tmp_path)
    program("dcm2niix", "-f", "seen", "-o", tmp_path, tmp_path / "out")
    values = nibabel.load(tmp_path / "seen.nii").get_fdata()
    assert (values.min(), values.max()) == (0, 4095)


def test_a_private_scale_is_known_by_its_creator():
    dataset = image(noise(), modality="PT")
    dataset.private_block(0x7053, "ACME", create=True).add_new(0, "DS", "3")
    dataset.private_block(0x7053, "Philips PET Private Group", create=True).add_new(0, "DS", "2")
    result = equalize(dataset)
    assert (0x70531000 in result, 0x70531100 in result) == (True, False)


@pytest.mark.parametrize("sop_class", [uid.CTImageStorage, uid.EnhancedCTImageStorage])
def test_multi_energy_ct_keeps_a_value_mapping_that_is_true(sop_class, tmp_path):
    classic = sop_class == uid.CTImageStorage
    dataset = image(noise(), bits=12) if classic else enhanced(noise((2, 16, 20)), [1, 1])
    dataset.MultienergyCTAcquisition = "YES"
    dataset.ImageType = ["ORIGINAL", "PRIMARY", "AXIAL", "VMI"]
    units = item(CodeValue="[hnsf'U]", CodingSchemeDesignator="UCUM", CodeMeaning="HU")
    mapping = item(RealWorldValueSlope=1.0, RealWorldValueIntercept=-1024.0, LUTLabel="HU")
    mapping.MeasurementUnitsCodeSequence = [units]
    holder = dataset if classic else dataset.SharedFunctionalGroupsSequence[0]
    holder.RealWorldValueMappingSequence = [mapping]
    output, back = there_and_back(dataset, tmp_path)
    assert values_of(output, "RealWorldValueIntercept") == [0]
    assert values_of(output, "RealWorldValueLastValueMapped") == [4095 if classic else 65535]
    assert "[hnsf'U]" not in values_of(output, "CodeValue")
    assert values_of(back, "RealWorldValueMappingSequence") == [[mapping]]


@pytest.mark.parametrize("shape", [(16, 20), (2, 16, 20)])
@pytest.mark.parametrize("compress", [None, "j2k"])
def test_palette_nm_becomes_a_secondary_capture(shape, compress, tmp_path):
    dataset = image(noise(shape, high=256, dtype=np.uint8), modality="NM")
    frames = shape[0] if len(shape) > 2 else 1
    dataset.update({"PhotometricInterpretation": "PALETTE COLOR", "NumberOfFrames": frames})
    dataset.update({"FrameIncrementPointer": 0x00540080, "SliceVector": [1, 2][:frames]})
    for colour, gain in (("Red", 257), ("Green", 200), ("Blue", 90)):
        dataset.add_new(f"{colour}PaletteColorLookupTableDescriptor", "US", [256, 0, 16])
        entries = np.arange(256, dtype="<u2") * gain
        dataset.add_new(f"{colour}PaletteColorLookupTableData", "OW", entries.tobytes())
    output = written(dataset, tmp_path, compress=compress)
    assert "Secondary Capture" in output.SOPClassUID.name
    assert output.file_meta.MediaStorageSOPClassUID == output.SOPClassUID
    assert output.SourceImageSequence[0].ReferencedSOPClassUID == uid.NuclearMedicineImageStorage


def test_a_slide_lists_its_source_among_its_references(tmp_path):
    dataset = image(noise((2, 16, 20, 3), high=256, dtype=np.uint8), photometric="RGB")
    dataset.Modality, dataset.SOPClassUID = "SM", uid.VLWholeSlideMicroscopyImageStorage
    dataset.SharedFunctionalGroupsSequence = [item(PixelMeasuresSequence=[item()])]
    (series,) = written(dataset, tmp_path).ReferencedSeriesSequence
    assert series.SeriesInstanceUID == dataset.SeriesInstanceUID
    assert series.ReferencedInstanceSequence[0].ReferencedSOPInstanceUID == dataset.SOPInstanceUID


@pytest.mark.parametrize(
    ("dataset", "options"),
    [
        (image(noise(), modality="MR"), {"out_bits": 8}),
        (image(noise(high=256), modality="MR", bits=8), {}),
        (image(noise(low=-128, high=128, dtype=np.int16), modality="MR", bits=8), {}),
        (image(noise(), modality="CR"), {"out_bits": 8}),
    ],
)
def test_jpeg_2000_states_8_bits(dataset, options, tmp_path):
    output = written(dataset, tmp_path, compress="j2k", **options)
    codestream = next(generate_frames(output.PixelData, number_of_frames=1))
    assert (codestream[42] & 0x7F) + 1 == output.BitsStored == 8  # Ssiz, of ISO 15444-1 A.5.1
    low = -128 * output.PixelRepresentation
    expected = by_sorting(dataset.pixel_array, low, low + 255)
    assert np.array_equal(read(tmp_path / "out/a.dcm").pixels.squeeze(), expected)
    program("gdcmconv", "--raw", tmp_path / "out/a.dcm", tmp_path / "plain.dcm")
    assert np.array_equal(pydicom.dcmread(tmp_path / "plain.dcm").pixel_array, expected)


@pytest.mark.parametrize(
    ("syntax", "options", "mark"),
    [
        (uid.JPEG2000, {"codecformat": "J2K", "reversible": True}, None),
        (uid.JPEG2000, {"codecformat": "JP2", "reversible": True}, None),
        (uid.JPEG2000, {"codecformat": "J2K", "reversible": False, "level": 60}, "01"),
        (uid.JPEGLSNearLossless, {"level": 0}, None),
        (uid.JPEGLSNearLossless, {"level": 2}, "01"),
    ],
)
def test_only_a_lossy_codestream_is_marked_lossy(syntax, options, mark):
    encode = imagecodecs.jpeg2k_encode if syntax == uid.JPEG2000 else imagecodecs.jpegls_encode
    dataset = compressed(image(noise((64, 64))), syntax, [encode(noise((64, 64)), **options)])
    assert equalize(dataset).get("LossyImageCompression") == mark

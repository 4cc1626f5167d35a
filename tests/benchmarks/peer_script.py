"""What users write today: `peer_script.py SOURCE DESTINATION`."""

import sys
from pathlib import Path

import numpy as np
from skimage.exposure import equalize_hist

source, destination = map(Path, sys.argv[1:])
if source.is_dir():
    import pydicom
    from pydicom.pixels import pixel_array

    paths = sorted(source.glob("I*"))
    datasets = [pydicom.dcmread(path) for path in paths]
    plugin = "pylibjpeg" if datasets[0].file_meta.TransferSyntaxUID.is_compressed else ""
    volume = np.stack([pixel_array(dataset, decoding_plugin=plugin) for dataset in datasets])
    destination.mkdir()
    result = np.rint(equalize_hist(volume) * 4095).astype(np.uint16)
    for path, dataset, plane in zip(paths, datasets, result, strict=True):
        dataset.PixelData = plane.tobytes()
        dataset["PixelData"].is_undefined_length = False
        dataset.file_meta.TransferSyntaxUID = pydicom.uid.ExplicitVRLittleEndian
        dataset.save_as(destination / path.name)
else:
    import nibabel

    image = nibabel.load(source)
    result = np.rint(equalize_hist(np.asarray(image.dataobj)) * 65535).astype(np.uint16)
    nibabel.save(nibabel.Nifti1Image(result, image.affine, image.header), destination)

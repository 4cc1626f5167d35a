"""Make the cases on images in memory."""

import tempfile
from functools import partial
from pathlib import Path

import numpy as np

import medhisteq
from tests.compatibility import outputs
from tests.compatibility.outputs import digest, numbers
from tests.compatibility.phantoms import SMALL, hounsfield
from tests.compatibility.runs import with_paths


def add(cases, title, call, variants):
    cases |= {f"{title}: {name}": partial(call, **options) for name, options in variants.items()}


def add_image(cases, title, make, variants):
    add(cases, title, partial(_equalized, make), variants)


def _equalized(make, **options):
    result = medhisteq.equalize(make(), **options)
    return result.pixels if isinstance(result, medhisteq.Volume) else result


def fitted(**options):
    lut = medhisteq.fit([hounsfield(seed=1), hounsfield(SMALL, seed=2)], **options)
    return medhisteq.equalize(hounsfield(), lut=lut)


def on_scan(path, variants):
    volume = medhisteq.read(path)
    return {name: digest(medhisteq.equalize(volume, **o).pixels) for name, o in variants.items()}


def quantiles(path):
    """No picture of the public scans is kept. A quantile moves no more than the pixels do."""
    ranked = np.sort(medhisteq.equalize(medhisteq.read(path)).pixels, axis=None)
    return ranked[np.arange(65) * (ranked.size - 1) // 64]


def as_volume(source, sources, **options):
    volume = medhisteq.equalize(medhisteq.read(sources / source), **with_paths(options, sources))
    facts = {"pixels": digest(volume.pixels), "modality": volume.modality}
    facts["depth"] = numbers([volume.depth.low, volume.depth.high])
    for name in ("rescale", "inverted", "spacing", "positions", "affine"):
        facts[name] = None if getattr(volume, name) is None else numbers(getattr(volume, name))
    return facts


def as_datasets(source, sources, **options):
    """A folder's files are given as a list, against their order in the series."""
    import pydicom

    path, options = sources / source, with_paths(options, sources)
    if path.is_dir():
        series = [pydicom.dcmread(file) for file in sorted(path.iterdir(), reverse=True)]
        results = medhisteq.equalize(series, **options)
    else:
        results = [medhisteq.equalize(pydicom.dcmread(path), **options)]
    return outputs.merged(
        [{"pixels": digest(one.pixel_array)} | outputs.dicom_header(one) for one in results]
    )


def as_nibabel(source, sources, **options):
    import nibabel

    image = medhisteq.equalize(nibabel.load(sources / source), **with_paths(options, sources))
    return {"pixels": digest(np.asarray(image.dataobj))} | outputs.nibabel_header(image)


def as_simpleitk(source, sources, **options):
    import SimpleITK

    image = SimpleITK.ReadImage(sources / source)
    image = medhisteq.equalize(image, **with_paths(options, sources))
    return {"pixels": digest(SimpleITK.GetArrayFromImage(image))} | outputs.itk_header(image)


def written(source, sources, ending, **options):
    """What `write` makes of a volume, which is first equalized if there are options."""
    volume = medhisteq.read(sources / source)
    volume = medhisteq.equalize(volume, **options) if options else volume
    with tempfile.TemporaryDirectory() as folder:
        medhisteq.write(volume, Path(folder, f"volume.{ending}"))
        return outputs.digests(Path(folder)) | outputs.headers(Path(folder))


def transformed(library, name, seed=None, masked=False, **options):
    """A fixed transform's result, or a random one's first four after seeding."""
    import importlib

    import torch

    shape = (3, 10, 12)
    image = torch.from_numpy(hounsfield(shape).T[None].astype("float32"))
    mask = torch.from_numpy(hounsfield(shape, seed=1).T[None] > -400) if masked else None
    affine = np.diag([0.75, 0.5, 3, 1])
    kind = getattr(importlib.import_module(f"medhisteq.integrations.{library}"), name)
    if library == "monai":
        from monai.data import MetaTensor

        image, keyed = MetaTensor(image, affine=torch.from_numpy(affine)), name.endswith("d")
        transform = kind(*("image", "mask" if masked else None) * keyed, **options)
        if seed is not None:
            transform.set_random_state(seed)

        def call():
            if keyed:
                return transform({"image": image, "mask": mask})["image"]
            return transform(image, mask)
    elif library == "torchio":
        import torchio

        transform = kind("mask" if masked else None, **options)
        subject = torchio.Subject(image=torchio.ScalarImage(tensor=image, affine=affine))
        if masked:
            subject["mask"] = torchio.LabelMap(tensor=mask, affine=affine)

        def call():
            return transform(subject)["image"].data
    else:
        transform = kind(**options)

        def as_batch(tensor):
            return None if tensor is None else tensor.permute(3, 0, 2, 1)

        def call():
            return transform(as_batch(image), mask=as_batch(mask))

    with torch.random.fork_rng(devices=[]):
        torch.manual_seed(seed or 0)
        return np.stack([call().numpy() for _ in range(1 if seed is None else 4)])

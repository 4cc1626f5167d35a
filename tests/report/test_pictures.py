import os
import re
import shutil
import sys

import numpy as np
import pytest
from PIL import Image

from medhisteq import MedHistEqError, OutputError, equalize_path, preview
from medhisteq.api.pictures import histogram_table
from medhisteq.core.settings import Settings
from tests.builders import image, nifti, noise, save
from tests.helpers import CT, NIFTI, cli, pixels_in, program


def panels(figure):
    return [axes.images[0] for axes in figure.axes if axes.images]


def test_before_uses_the_scans_own_window():
    figure = preview(CT, slice=3)
    hounsfield = pixels_in(CT)[3].astype(int) - 1024
    assert np.allclose(panels(figure)[0].get_array(), np.clip((hounsfield + 160) / 400, 0, 1))
    assert sum(axes.get_xlabel() == "Hounsfield units" for axes in figure.axes) == 2
    assert sum(axes.get_yscale() == "log" for axes in figure.axes) == 2


def test_aspect_and_polarity():
    figure = preview(image(noise(), modality="CR", photometric="MONOCHROME1"), method="clahe")
    after = panels(figure)[1]
    assert after.get_array().flat[noise().argmin()] == 1
    assert after.axes.get_aspect() == pytest.approx(0.5 / 0.75)


def test_scans_side_by_side():
    assert len(panels(preview(CT, beside=[NIFTI, noise(), noise(dtype=float) / 7]))) == 8


@pytest.mark.parametrize(
    ("ending", "start"), [("png", b"\x89PNG"), ("svg", b"<?xml"), ("pdf", b"%PDF")]
)
def test_picture_files(ending, start, tmp_path):
    source, picture = shutil.copy(NIFTI, tmp_path / r"$\bad{$.nii.gz"), tmp_path / f"a.{ending}"
    cli("preview", source, picture, "--window", "lung")
    assert picture.read_bytes().startswith(start)
    with pytest.raises(OutputError, match="overwrite=True"):
        preview(source, picture)


def test_a_missing_extra_says_how_to_install_it(monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    with pytest.raises(MedHistEqError, match=r"pip install \"\.\[plot\]\""):
        preview(CT)


@pytest.fixture
def page(ct, tmp_path, out):
    (ct / "<img src=x onerror=alert(1)>.nii").write_bytes(b"broken")
    shutil.copy(NIFTI, ct / "<b>&.nii.gz")
    save(image(noise(), series="b", BurnedInAnnotation="YES"), ct / "text.dcm")
    equalize_path(ct, out)
    equalize_path(ct, out, report=tmp_path / "report.html")
    return tmp_path / "report.html"


def test_report_page(page):
    text = page.read_text()
    assert text.index("Failed (1)") < text.index("Done (3)")
    assert text.count("data:image/jpeg") == 4
    assert text.count("<polyline") == 3
    assert "PHANTOM" not in text
    assert not re.search(r"https?:|<script|<img src=x", text)


@pytest.mark.parametrize(
    "options", [{}, {"method": "clahe"}, {"scope": "slice", "flatten": "linear"}]
)
def test_every_kind_of_image_can_be_shown(options, tmp_path, out):
    source = nifti(tmp_path / "in/float.nii", noise((9, 8, 3, 2), dtype=float) / 7).parent
    nifti(source / "constant.nii", np.ones((9, 8), np.int32))
    nifti(source / "nan.nii", np.full((9, 8), np.nan))
    save(image(np.zeros((4, 4), np.int16), PixelPaddingValue=0), source / "padding.dcm")
    Image.fromarray(noise((9, 8, 4), high=255, dtype=np.uint8)).save(source / "colour.png")
    assert len(equalize_path(source, out, report=tmp_path / "a.html", **options).done) == 5
    for path in source.iterdir():
        assert len(panels(preview(path, **options))) == 2
        assert "entropy" in histogram_table(path, Settings(), None, None, False, True)[0].summary()


def test_report_page_in_chromium(page, tmp_path):
    flags = "--headless --disable-gpu --disable-quic --no-first-run"
    flags += " --disable-background-networking --disable-component-update --disable-sync"
    as_root = ["--no-sandbox"] * (hasattr(os, "geteuid") and os.geteuid() == 0)
    dom = program(
        "chromium",
        *flags.split(),
        *as_root,
        f"--user-data-dir={tmp_path / 'profile'}",
        "--dump-dom",
        page.as_uri(),
    ).stdout
    assert (dom.count("<article>"), dom.count("<img ")) == (3, 4)
    assert "&lt;img src=x onerror=alert(1)&gt;.nii" in dom


def test_the_axis_label_follows_the_stated_modality():
    assert "Hounsfield units" not in [axes.get_xlabel() for axes in preview(CT, modality="MR").axes]

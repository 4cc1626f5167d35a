"""What an archive makes of the outputs. Each run starts an Orthanc of its own, on loopback."""

import json
import os
import shutil
import socket
import subprocess
import time
from http.client import HTTPConnection
from io import BytesIO

import numpy as np
import pydicom
import pytest
from PIL import Image

from medhisteq import equalize
from tests.builders import image, noise
from tests.helpers import CT


class Orthanc:
    def __init__(self, port):
        self.port = port

    def ask(self, path, body=None):
        connection = HTTPConnection("127.0.0.1", self.port, timeout=60)
        try:
            connection.request("POST" if body else "GET", path, body)
            response = connection.getresponse()
            assert response.status == 200
            return response.read()
        finally:
            connection.close()

    def store(self, dataset):
        dataset.save_as(file := BytesIO(), enforce_file_format=True)
        return json.loads(self.ask("/instances", file.getvalue()))

    def rendered(self, dataset):
        picture = self.ask(f"/instances/{self.store(dataset)['ID']}/frames/0/rendered")
        return np.asarray(Image.open(BytesIO(picture)), float)


@pytest.fixture(scope="module")
def orthanc(tmp_path_factory):
    program = shutil.which("Orthanc", path=f"{os.environ['PATH']}{os.pathsep}/usr/sbin")
    if not program:
        pytest.skip("Orthanc is not installed")
    folder = tmp_path_factory.mktemp("orthanc")
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    settings = {
        "StorageDirectory": str(folder),
        "IndexDirectory": str(folder),
        "HttpPort": port,
        "RemoteAccessAllowed": False,  # it cannot be bound to loopback, but serves no one else
        "DicomServerEnabled": False,
        "HttpThreadsCount": 2,
    }
    (folder / "settings.json").write_text(json.dumps(settings))
    log = folder / "log"
    with log.open("w") as stream:
        server = subprocess.Popen([program, folder / "settings.json"], stderr=stream)
    try:
        deadline = time.monotonic() + 120
        while "Orthanc has started" not in log.read_text():
            assert server.poll() is None, log.read_text()
            assert time.monotonic() < deadline, log.read_text()
            time.sleep(0.05)
        yield Orthanc(port)
    finally:
        server.kill()
        server.wait()


@pytest.mark.parametrize(
    ("dataset", "options"),
    [
        (pydicom.dcmread(CT / "06.dcm"), {}),
        (pydicom.dcmread(CT / "06.dcm"), {"window": "lung"}),
        (image(noise((64, 64), 900, 1200), series="b"), {}),
        (image(noise((64, 64)), series="c", modality="CR", photometric="MONOCHROME1"), {}),
        (
            image(noise((64, 64)), series="f", modality="CR", photometric="MONOCHROME1"),
            {"polarity": "displayed"},
        ),
    ],
)
def test_display_only_looks_much_as_a_rewrite(orthanc, dataset, options):
    shown = orthanc.rendered(equalize(dataset, display_only=True, **options))
    rewritten = orthanc.rendered(equalize(dataset, **options))
    assert shown.max() > 240
    # Equalized air takes half of a CT's greys, which no window can follow.
    assert np.abs(shown - rewritten).mean() < 256 / 8


def test_variants_are_listed_apart(orthanc):
    dataset, listed = image(noise(), series="d", SpecificCharacterSet="ISO_IR 100"), []
    for number, text in ((901, "Schädel"), (902, "胸部")):
        stored = orthanc.store(equalize(dataset, series_number=number, series_description=text))
        tags = json.loads(orthanc.ask(f"/series/{stored['ParentSeries']}"))["MainDicomTags"]
        listed.append((tags["SeriesNumber"], tags["SeriesDescription"]))
    assert listed == [("901", "Schädel"), ("902", "胸部")]


def test_with_kept_uids_the_archive_keeps_the_original(orthanc):
    dataset = image(noise(), series="e")
    assert orthanc.store(dataset)["Status"] == "Success"
    assert orthanc.store(equalize(dataset, keep_uids=True))["Status"] == "AlreadyStored"
    assert orthanc.store(equalize(dataset))["Status"] == "Success"

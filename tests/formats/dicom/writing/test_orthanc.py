"""What an archive makes of the outputs.

Debian's Orthanc listens on every interface, so it gets a network namespace that has only loopback.
"""

import json
import os
import shutil
import subprocess
import sys
import time
from io import BytesIO

import numpy as np
import pydicom
import pytest
from PIL import Image

from medhisteq import equalize
from tests.builders import image, noise
from tests.helpers import CT

CLIENT = """
import http.client, sys
body, connection = sys.stdin.buffer.read(), http.client.HTTPConnection("127.0.0.1", 8042)
connection.request("POST" if body else "GET", sys.argv[1], body)
response = connection.getresponse()
assert response.status == 200
sys.stdout.buffer.write(response.read())
"""
ISOLATED = [
    "unshare",
    "-rn",
    "sh",
    "-c",
    'PATH=$PATH:/usr/sbin; ip link set lo up && exec "$@"',
    "sh",
]


class Orthanc:
    def __init__(self, process):
        self.inside = ["nsenter", f"--target={process.pid}", "-U", "-n", "--preserve-credentials"]

    def ask(self, path, body=b""):
        client = [*self.inside, sys.executable, "-Sc", CLIENT, path]
        return subprocess.check_output(client, input=body, timeout=60)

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
    if subprocess.run([*ISOLATED, "true"], check=False).returncode:
        pytest.skip("no network namespace can be made")
    folder = tmp_path_factory.mktemp("orthanc")
    settings = {
        "StorageDirectory": str(folder),
        "IndexDirectory": str(folder),
        "HttpPort": 8042,
        "RemoteAccessAllowed": False,
        "DicomServerEnabled": False,
        "HttpThreadsCount": 2,
    }
    (folder / "settings.json").write_text(json.dumps(settings))
    log = folder / "log"
    with log.open("w") as stream:
        server = subprocess.Popen([*ISOLATED, program, folder / "settings.json"], stderr=stream)
    try:
        deadline = time.monotonic() + 120
        while "Orthanc has started" not in log.read_text():
            assert server.poll() is None, log.read_text()
            assert time.monotonic() < deadline, log.read_text()
            time.sleep(0.05)
        yield Orthanc(server)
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

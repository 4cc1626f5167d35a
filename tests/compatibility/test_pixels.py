"""Integer pixels keep their bits, floats stay within 0.001, and colour within one level.

Outputs also keep their names, UIDs, descriptions, provenance notes and geometry.
"""

from tests.compatibility import calls, runs
from tests.compatibility.outputs import assert_close, digest, digests, headers
from tests.compatibility.releases import each


@each("ARRAYS")
def test_integer_images(release, name):
    assert digest(release.table("ARRAYS")[name]()) == release.pinned("arrays")[name]


@each("CLOSE_ARRAYS")
def test_float_and_colour_images(release, name, close):
    assert_close(release.table("CLOSE_ARRAYS")[name](), close[name])


@each("IMAGES")
def test_images_with_headers(release, name, sources):
    assert release.table("IMAGES")[name](sources) == release.pinned("images")[name]


@each("FILES")
def test_integer_files_and_their_names(release, name, sources, out):
    runs.run(release.table("FILES")[name], sources, out, release.table("IN_PARTS").get(name))
    assert digests(out) == release.pinned("files")[name]
    if release.pins_headers:
        assert headers(out) == release.pinned("headers")[name]


@each("CLOSE_FILES")
def test_float_and_colour_files(release, name, sources, out, close):
    runs.run(release.table("CLOSE_FILES")[name], sources, out)
    assert_close(runs.only_image(out), close[name])
    if release.pins_headers:
        assert headers(out) == release.pinned("headers")[name]


@each("SCANS")
def test_integer_scans(release, name, scans):
    results = calls.on_scan(scans.parent / name, release.table("SCANS")[name])
    assert results == release.pinned("scans")[name]


@each("CLOSE_SCANS")
def test_float_and_colour_scans(name, scans, close):
    assert_close(calls.quantiles(scans.parent / name), close[name])

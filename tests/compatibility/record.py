"""Make a release's folder in `pins/` from that release's own code.

    python tests/compatibility/record.py VERSION [--release FOLDER] [--shared FOLDER]

Run it on Linux with the test, MONAI and TorchIO extras installed. `--release` is a checkout of the
release's commit; without it, `git archive` makes one. It needs no build: the NumPy kernels give the
same pixels. `--shared` holds `scans` and `research-scans`, and lies beside the project by default.

Run it only to add a case. The existing lines of the JSON files must not change, except the path
hashes. The archive changes every time, since it holds times.
"""

import argparse
import io
import json
import os
import signal
import subprocess
import sys
import tarfile
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

COMMITS = {"0.1.0": "6215ffc", "0.2.0": "ea5027b"}
HERE = Path(__file__).resolve().parent

# An audit hook picks the moment of the kill, and a limit on the size of files makes the system cut
# the manifest's line short first. Release 0.2.0 appends records in batches, from a thread. To make
# the moment certain, that thread wakes more often here, and each move waits for it.
KILLED_RUN = """
import json, os, resource, signal, sys, time, traceback
import medhisteq

source, out, options, event, number = json.loads(sys.argv[1])
seen = 0
if medhisteq.__version__ == "0.2.0":
    from medhisteq.batch.destination import manifest
    manifest._BATCH_SECONDS = 0.01

def die(*_):
    os.kill(os.getpid(), signal.SIGKILL)

def is_empty_batch():
    return any(frame.f_locals.get("batch") == [] for frame, _ in traceback.walk_stack(None))

def watch(name, arguments):
    global seen
    if name == "os.rename" and "medhisteq-" not in str(arguments[1]):
        time.sleep(0.2)
        seen += event == "move"
        if event == "move" and seen == number:
            die()
    if event == "record" and name == "open" and str(arguments[0]).endswith("manifest.jsonl"):
        if arguments[2] & os.O_APPEND and not is_empty_batch():
            seen += 1
            if seen == -number:
                die()
            if seen == number:
                resource.setrlimit(resource.RLIMIT_FSIZE, (os.path.getsize(arguments[0]) + 90,) * 2)

signal.signal(signal.SIGXFSZ, signal.SIG_DFL)  # which ends the process at once
resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
sys.addaudithook(watch)
medhisteq.equalize_path(source, out, workers=1, **options)
"""


def use(checkout):
    """Import the release's medhisteq and builders, here and in child processes."""
    os.environ["PYTHONPATH"] = str(checkout)
    os.chdir(checkout)
    sys.path[0] = str(checkout)
    import medhisteq
    import tests.builders

    assert Path(medhisteq.__file__).is_relative_to(checkout)
    tests.__path__.insert(0, str(HERE.parent))


def save(release, name, content):
    if content:
        (release.pins / f"{name}.json").write_text(json.dumps(content, indent=1) + "\n")


def record_interface(release, sources, scratch):
    import medhisteq
    from tests.compatibility import interface as i

    callables = (*release.table("CALLABLES"), *release.table("TRANSFORM_CLASSES"))
    save(
        release,
        "interface",
        {
            "names": medhisteq.__all__,
            "signatures": {name: [" ".join(p) for p in i.parameters(name)] for name in callables},
            "flags": {name: i.flags(name) for name in i.SUBCOMMANDS},
            "histograms": {name: json.loads(i.histogram(name, sources)) for name in i.HISTOGRAMS},
            "csv": i.histogram("ct", sources, "csv").splitlines(),
        },
    )
    if release.pins_headers:
        save(release, "attributes", i.attributes(sources, scratch / "attributes"))


def record_pixels(release, files, scratch, shared):
    import numpy as np

    from tests.compatibility import calls, runs
    from tests.compatibility.outputs import digest, digests, headers

    table, sources = release.table, files / "sources"
    outs = {
        name: runs.run(case, sources, scratch / name.replace("/", " "))
        for name, case in (table("FILES") | table("CLOSE_FILES")).items()
    }
    save(release, "arrays", {name: digest(call()) for name, call in table("ARRAYS").items()})
    save(release, "images", {name: call(sources) for name, call in table("IMAGES").items()})
    save(release, "files", {name: digests(outs[name]) for name in table("FILES")})
    if release.pins_headers:
        save(release, "headers", {name: headers(out) for name, out in outs.items()})
    scans = table("SCANS").items()
    save(release, "scans", {name: calls.on_scan(shared / name, own) for name, own in scans})
    close = {name: call() for name, call in (table("CLOSE_ARRAYS") | table("TRANSFORMS")).items()}
    close |= {name: runs.only_image(outs[name]) for name in table("CLOSE_FILES")}
    close |= {name: calls.quantiles(shared / name) for name in table("CLOSE_SCANS")}
    np.savez(files / "close.npz", **close)


def record_luts(release, files, scratch):
    import medhisteq
    from tests.compatibility import runs

    sources, results = files / "sources", {}
    (files / "fitted").mkdir()
    for name, options in release.table("FITTED").items():
        lut = files / f"fitted/{name}.json"
        runs.fit(options, sources, output=lut)
        results[name] = runs.applied(lut, sources, scratch / f"fitted-{name}")
    save(release, "fitted", results)
    for name, (source, options) in release.table("REVERSIBLE").items():
        folder = files / "reversible" / name
        runs.reversible((source, options), sources, folder / "out", folder / "luts.json")
    for name, options in release.table("RESTORED").items():
        folder = files / "reversible" / name
        lut = folder / "luts.json"
        assert medhisteq.restore(folder / "out", folder / "back", lut=lut, workers=1, **options).ok


def record_destinations(release, files):
    from tests.compatibility import runs
    from tests.compatibility.archive import path_hashes
    from tests.compatibility.outputs import MANIFEST

    sources, folder = files / "sources", files / "destinations"
    hashes, kinds = path_hashes(sources / "tree"), release.table("DESTINATIONS")
    for name, options in kinds.items():
        out = runs.run(("tree", options), sources, folder / name)
        for line in map(json.loads, (out / MANIFEST).read_text().splitlines()):
            job = hashes["copy of " * line.get("copied", False) + line["sources"][0]]
            assert (line["source"], line["job"]) == (hashes["source"], job)

    def kill(name):
        kind, event, number = release.table("KILLS")[name]
        options = runs.with_paths(kinds[kind], sources, folder / name)
        orders = json.dumps([sources / "tree", folder / name, options, event, number], default=str)
        killed = subprocess.run([sys.executable, "-c", KILLED_RUN, orders])
        assert killed.returncode in (-signal.SIGKILL, -signal.SIGXFSZ), name

    with ThreadPoolExecutor(3) as threads:
        list(threads.map(kill, release.table("KILLS")))
    save(release, "path_hashes", dict(sorted(hashes.items())))


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("version", choices=COMMITS)
    parser.add_argument("--release", type=Path)
    parser.add_argument("--shared", type=Path, default=HERE.parents[2] / "shared")
    arguments = parser.parse_args()
    shared, version = arguments.shared.resolve(), arguments.version
    with tempfile.TemporaryDirectory() as temporary:
        scratch = Path(temporary).resolve()
        checkout = (arguments.release or scratch / "release").resolve()
        if not arguments.release:
            content = subprocess.check_output(
                ["git", "archive", COMMITS[version]], cwd=HERE.parents[1]
            )
            with tarfile.open(fileobj=io.BytesIO(content)) as tree:
                tree.extractall(checkout, filter="data")
        use(checkout)
        import medhisteq
        from tests.compatibility import archive, sources
        from tests.compatibility.releases import RELEASES

        assert medhisteq.__version__ == version
        release, files = RELEASES[version], scratch / "files"
        release.pins.mkdir(exist_ok=True)
        getattr(sources, f"for_{version.replace('.', '_')}")(files / "sources")
        record_destinations(release, files)
        record_luts(release, files, scratch)
        record_pixels(release, files, scratch, shared)
        record_interface(release, files / "sources", scratch)
        archive.pack(release, files)


if __name__ == "__main__":
    main()

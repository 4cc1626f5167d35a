"""Make everything in `pins/` from the first release, commit 6215ffc.

    python tests/compatibility/record.py [--release FOLDER] [--shared FOLDER]

Run it on Linux with the test, MONAI and TorchIO extras installed. `--release` is a checkout of that
commit; without it, `git archive` makes one. It needs no build: the NumPy kernels give the same
pixels. `--shared` holds `scans` and `research-scans`, and lies beside the project by default.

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
from pathlib import Path

COMMIT = "6215ffc"
HERE = Path(__file__).resolve().parent

# The release runs unchanged. An audit hook picks the moment of the kill, and a limit on the size of
# files makes the system cut the manifest's line short first.
KILLED_RUN = """
import json, os, resource, signal, sys
import medhisteq

source, out, options, event, number = json.loads(sys.argv[1])
seen = 0

def die(*_):
    os.kill(os.getpid(), signal.SIGKILL)

def watch(name, arguments):
    global seen
    if event == "move" and name == "os.rename" and "medhisteq-" not in str(arguments[1]):
        seen += 1
        if seen == number:
            die()
    if event == "record" and name == "open" and str(arguments[0]).endswith("manifest.jsonl"):
        if arguments[2] & os.O_APPEND:
            seen += 1
            if seen == -number:
                die()
            if seen == number:
                signal.signal(signal.SIGXFSZ, die)
                resource.setrlimit(resource.RLIMIT_FSIZE, (os.path.getsize(arguments[0]) + 90,) * 2)

sys.addaudithook(watch)
medhisteq.equalize_path(source, out, workers=1, **options)
"""


def use(release):
    """Import the release's medhisteq and builders, here and in child processes."""
    os.environ["PYTHONPATH"] = str(release)
    os.chdir(release)
    sys.path[0] = str(release)
    import medhisteq
    import tests

    assert Path(medhisteq.__file__).is_relative_to(release)
    tests.__path__.append(str(HERE.parent))


def save(name, content):
    (HERE / f"pins/{name}.json").write_text(json.dumps(content, indent=1) + "\n")


def record_interface(sources):
    import medhisteq
    from tests.compatibility import interface as i

    save(
        "interface",
        {
            "names": medhisteq.__all__,
            "signatures": {
                name: [" ".join(parameter) for parameter in i.parameters(name)]
                for name in (*i.CALLABLES, *i.TRANSFORMS)
            },
            "flags": {name: i.flags(name) for name in i.SUBCOMMANDS},
            "histograms": {name: json.loads(i.histogram(name, sources)) for name in i.HISTOGRAMS},
            "csv": i.histogram("ct", sources, "csv").splitlines(),
        },
    )


def record_pixels(files, scratch, shared):
    import numpy as np

    from tests.compatibility import array_cases, file_cases, scan_cases
    from tests.compatibility.pixels import digest, digests

    def run(name, case):
        return file_cases.run(case, files / "sources", scratch / name.replace("/", " "))

    save("arrays", {name: digest(call()) for name, call in array_cases.EXACT.items()})
    save("files", {name: digests(run(name, case)) for name, case in file_cases.EXACT.items()})
    scans = (*scan_cases.CLEAN, *scan_cases.DEFAULT_ONLY)
    save("scans", {name: scan_cases.results(shared, name) for name in scans})
    close = {name: call() for name, call in array_cases.CLOSE.items()}
    close |= {n: file_cases.only_image(run(n, case)) for n, case in file_cases.CLOSE.items()}
    close |= {name: scan_cases.quantiles(shared, name) for name in scan_cases.COLOUR_OR_FLOAT}
    np.savez(files / "close.npz", **close)


def record_luts(files, scratch):
    import medhisteq
    from tests.compatibility import file_cases as cases

    sources, results = files / "sources", {}
    (files / "fitted").mkdir()
    for name, options in cases.FITTED.items():
        lut = files / f"fitted/{name}.json"
        medhisteq.fit([sources / s for s in cases.FITTED_ON], output=lut, workers=1, **options)
        results[name] = cases.applied(lut, sources, scratch / f"fitted-{name}")
    save("fitted", results)
    for name, (source, options) in cases.REVERSIBLE.items():
        folder = files / "reversible" / name
        options = options | {"keep_levels": True, "save_lut": folder / "luts.json"}
        cases.run((source, options), sources, folder / "out")


def record_destinations(files):
    from tests.compatibility import file_cases as cases
    from tests.compatibility.archive import path_hashes
    from tests.compatibility.pixels import MANIFEST

    tree, folder = files / "sources/tree", files / "destinations"
    hashes = path_hashes(tree)
    for name, options in cases.DESTINATIONS.items():
        out = cases.run(("tree", options), tree.parent, folder / name)
        for line in map(json.loads, (out / MANIFEST).read_text().splitlines()):
            assert (line["source"], line["job"]) == (hashes["source"], hashes[line["sources"][0]])
    for name, (kind, event, number) in cases.KILLS.items():
        orders = [str(tree), str(folder / name), cases.DESTINATIONS[kind], event, number]
        killed = subprocess.run([sys.executable, "-c", KILLED_RUN, json.dumps(orders)])
        assert killed.returncode == -signal.SIGKILL, name
    save("path_hashes", dict(sorted(hashes.items())))


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--release", type=Path)
    parser.add_argument("--shared", type=Path, default=HERE.parents[2] / "shared")
    arguments = parser.parse_args()
    shared = arguments.shared.resolve()
    with tempfile.TemporaryDirectory() as temporary:
        scratch = Path(temporary).resolve()
        release = (arguments.release or scratch / "release").resolve()
        if not arguments.release:
            content = subprocess.check_output(["git", "archive", COMMIT], cwd=HERE.parents[1])
            with tarfile.open(fileobj=io.BytesIO(content)) as checkout:
                checkout.extractall(release, filter="data")
        use(release)
        from tests.compatibility import archive, sources

        files = scratch / "files"
        sources.write(files / "sources")
        record_destinations(files)
        record_luts(files, scratch)
        record_pixels(files, scratch, shared)
        record_interface(files / "sources")
        archive.pack(files)


if __name__ == "__main__":
    main()

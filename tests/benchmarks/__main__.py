import compileall
import sys
import tempfile
from pathlib import Path

import medhisteq
from tests.benchmarks import (
    commands,
    in_memory,
    lung_segmentation,
    peak_memory,
    pixel_types,
    scale,
    sliding_window,
    transforms,
)
from tests.benchmarks.measuring import SCANS

GROUPS = {
    "memory": in_memory.rows,
    "types": pixel_types.rows,
    "commands": commands.rows,
    "sliding": sliding_window.rows,
    "transforms": transforms.rows,
    "scale": scale.rows,
    "peaks": peak_memory.rows,
    "lungs": lung_segmentation.rows,
}

if __name__ == "__main__":
    if not SCANS.is_dir() or not set(sys.argv[1:]) <= set(GROUPS):
        sys.exit(f"usage: python -m tests.benchmarks [{' '.join(GROUPS)}], with scans in {SCANS}")
    compileall.compile_dir(Path(medhisteq.__file__).parent, quiet=1)  # as an install would
    print("| work | medhisteq | against | theirs | result | target |\n|---|---|---|---|---|---|")
    for name in sys.argv[1:] or GROUPS:
        with tempfile.TemporaryDirectory() as folder:
            for row in GROUPS[name](Path(folder)):
                print(f"| {' | '.join(row)} |", flush=True)

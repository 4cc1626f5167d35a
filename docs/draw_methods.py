"""Draw methods.png: `python docs/draw_methods.py`. It needs the `plot` extra."""

from pathlib import Path

from matplotlib.figure import Figure
from PIL import Image

import medhisteq

DOCS = Path(__file__).parent
PANELS = {
    "--method linear": {"method": "linear"},
    "--method linear --window lung": {"method": "linear", "window": "lung"},
    "global, the default": {},
    "--preset auto": {"preset": "auto"},
    "--method clahe --clip-limit 4": {"method": "clahe", "clip_limit": 4},
    "--method multiscale --mask auto": {"method": "multiscale", "mask": "auto"},
}

scan = medhisteq.read(DOCS.parent / "test_data/ct")
figure = Figure(figsize=(7.8, 5.6), layout="constrained")
for axes, (title, options) in zip(figure.subplots(2, 3).flat, PANELS.items(), strict=True):
    pixels = medhisteq.equalize(scan, out_bits=8, **options).pixels[6]
    axes.imshow(pixels, cmap="gray", vmin=0, vmax=255, interpolation="nearest")
    axes.set_title(title, family="monospace", size=9)
    axes.set_axis_off()
figure.savefig(DOCS / "methods.png", dpi=80)
Image.open(DOCS / "methods.png").convert("L").save(DOCS / "methods.png", optimize=True)

"""Score the automatic mask on the public radiographs: python -m tests.benchmarks.masks

In the order of `radiographs`, every second one from the first was used to choose the constants.
"""

import numpy as np
from PIL import Image

from medhisteq import body_mask
from tests.benchmarks.mask_points import POINTS, at_points
from tests.benchmarks.measuring import SCANS

FOLDER = SCANS.parent / "radiographs"


def radiographs():
    parts = ("limbs", "hands", "bedside", "skeletal", "chest/images")
    return [f"{part}/{path.name}" for part in parts for path in sorted((FOLDER / part).iterdir())]


def grey(name):
    with Image.open(FOLDER / name) as picture:
        return np.array(picture.convert("L"))


def scores(names):
    lungs, anatomy, background = [], [], []
    for name in names:
        if name in POINTS:
            mask = body_mask(grey(name))
            anatomy += list(at_points(mask, name, "#"))
            background.append(1 - at_points(mask, name, ".").mean())
        elif name.startswith("chest"):
            labelled = grey(name.replace("images", "masks").rsplit(".")[0] + ".png") > 127
            lungs.append(body_mask(grey(name))[labelled].mean())
    return {
        "chests that keep 95% of their lungs": f"{sum(np.array(lungs) >= 0.95)} of {len(lungs)}",
        "lungs kept in the worst chest": f"{min(lungs):.1%}",
        "points of anatomy kept in limbs": f"{sum(anatomy)} of {len(anatomy)}",
        "background left out of the median limb": f"{np.median(background):.0%}",
        "background left out of the worst limb": f"{min(background):.0%}",
    }


if __name__ == "__main__":
    tuning, other = (scores(radiographs()[start::2]) for start in (0, 1))
    print("| | tuning half | other half |\n|---|---|---|")
    for score in tuning:
        print(f"| {score} | {tuning[score]} | {other[score]} |")

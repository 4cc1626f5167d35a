"""Model-labelled points on public radiographs of limbs, in ../shared/radiographs.

Each word is a row of a 6 by 6 grid, whose points lie at the centres of equal cells. "#" is anatomy,
"." is background, and "?" is too near the skin line to tell, or lies on a marker.
"""

import numpy as np

POINTS = {
    "limbs/IMG0003298.jpg": "..?#.. ..?#.. ..?#.. ...?.? ...?## ......",
    "limbs/IMG0003301.jpg": "...??. ...#.. ...#.. ...?.. ...?.. ...#..",
    "limbs/IMG0003309.jpg": "..?##. ...##. ...##. ...#.. ..?#.. ..##..",
    "limbs/IMG0003310.jpg": "...#.. ...#.. ...#?? ...#.? ...?.. ......",
    "hands/0.png": "...... .?#??. .???#. .####. ..##?. ..##?.",
    "hands/1.png": "...... ..???. .###?. .####? .###.. .###..",
    "hands/2.png": ".???.. ????.. .?##.# .?###. ..##.. ..##..",
    "hands/3.png": ".?#... .?#??. ?###.. .###?? .###?. .###..",
    "hands/4.png": "...... ..?##? ..###? .?###. .###.. ###?..",
    "skeletal/3rd-and-4th-middle-phalanx-fracture.jpg": "..??.. .??.?. .###.. .###.. .##?.. ?#?...",
    "skeletal/4th-and-5th-carpometacarpal-joint-dislocations.jpg": (
        ".?##.. ?????. .###?? .##### .###?. ..##.."
    ),
    "skeletal/5th-metacarpal-base-fracture.jpg": ".???.. .???.. .?##.. ..##.. ...#?. ...?#?",
    "skeletal/achilles-tendon-partial-tear-1.jpg": "..?##. ..?##. ..?##? .####? .####? ......",
    "skeletal/ankle-fracture-weber-a-4.jpg": ".?##.. .?##.. ..##.. .?##?. .?##?. .####.",
    "skeletal/ankle-fracture-weber-b-4.jpg": "....?. ..##?. ..##?. .?##?. .###?. ?###?.",
    "skeletal/ankle-fracture-weber-c-8.jpg": ".?###. .?###. .###?. .####. .####? ?####?",
    "skeletal/ankle-joint-effusion-3.jpg": ".###?. .###.. .###.. .####. .###?. ?####.",
    "skeletal/anterior-calcaneal-process-fracture.jpg": "#?.... ##.... ##?... ###?.. ###### ?#????",
    "skeletal/anterior-process-of-calcaneum-fracture-1.jpg": (
        ".###?. .###.. ?###.. ?###?. ?###?. ?####."
    ),
    "skeletal/anterior-talofibular-ligament-injury-5.jpg": (
        "?###.. .###.. .###.. ?###?. .###?. ?####?"
    ),
    "skeletal/avulsion-fracture-of-the-5th-metatarsal-styloid-7.jpg": (
        ".?##.. .?##.. ?###.. .?##?. ...##? ....?#"
    ),
    "skeletal/avulsion-fracture-of-the-5th-metatarsal-styloid-pseudo-jones-fracture-5.jpg": (
        ".?###. .####. .####. .####. .?###? ..###."
    ),
    "skeletal/avulsion-fracture-of-the-tibial-eminence.jpg": (
        "?###?. ####?. ####?. ?###.. ?###?. ?###?."
    ),
    "skeletal/barton-fracture-1.jpg": ".???#. ??##?. .###.. ..##.. ..##.. ..##..",
}


def at_points(mask, name, label):
    """The mask's values at the points of this radiograph that have this label."""
    labels = np.array([list(row) for row in POINTS[name].split()])
    rows, columns = ((2 * np.arange(6) + 1) * length // 12 for length in mask.shape)
    return mask[np.ix_(rows, columns)][labels == label]

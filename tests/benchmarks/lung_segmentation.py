"""Does a method help a lung segmenter on other sources' chests? See docs/evidence.md.

PyTorch is imported only to train, so that the rest can be tested without it.
"""

import csv
import importlib.util
import itertools
import sys
from typing import NamedTuple

import cv2
import numpy as np

import medhisteq
from tests.benchmarks.measuring import SCANS, not_run

CHESTS = SCANS.parent / "radiographs/chest"
SOURCES = ("Australia", "Spain", "United Kingdom")  # the countries with the most chests
METHODS = ("min-max", "z-score", "global", "CLAHE", "band energies", "multiscale")
SEEDS = 3
SIDE = 64  # of the network's input; the methods work before the reduction
STEPS, BATCH = 160, 8
BAND_SIGMAS = (1, 2, 4, 8, 16)  # in pixels
RESAMPLES = 10_000


class Case(NamedTuple):
    name: str
    patient: str
    country: str


def read_cases(table):
    """A chest of unknown origin is left out, since it may come from the training source."""
    with table.open(encoding="utf-8", newline="") as file:
        cases = [
            Case(row["name"], row["patient"], row["location"].split(",")[-1].strip())
            for row in csv.DictReader(file)
        ]
    return [case for case in cases if case.country]


def split(cases, source):
    """Which cases train and which test. No patient of the source is tested, even elsewhere."""
    patients = np.array([case.patient for case in cases])
    training = np.array([case.country == source for case in cases])
    return training, ~np.isin(patients, patients[training])


def smooth(image, sigma):
    return cv2.GaussianBlur(image, (0, 0), sigma)


def min_max(image):
    return (image - image.min()) / np.ptp(image)


def reduced(image):
    return cv2.resize(image.astype(np.float32), (SIDE, SIDE), interpolation=cv2.INTER_AREA)


# Each takes greys from 0 to 1, and imitates one way in which scanners differ.
RENDERINGS = {
    "darker": lambda grey, rng: grey**2,
    "lighter": lambda grey, rng: grey**0.5,
    "S curve": lambda grey, rng: np.tanh(4 * (grey - 0.5)),
    "sharpened": lambda grey, rng: grey + 2 * (grey - smooth(grey, 3)),
    "range compressed": lambda grey, rng: grey - 0.6 * smooth(grey, 24),
    "blurred": lambda grey, rng: smooth(grey, 1.5),
    "noisy": lambda grey, rng: grey + 0.03 * rng.standard_normal(grey.shape, np.float32),
}


def versions(picture, rng):
    """The 8-bit picture as it is, and then under each rendering."""
    yield picture
    grey = min_max(picture.astype(np.float32))
    for render in RENDERINGS.values():
        yield np.rint(255 * min_max(render(grey, rng))).astype(np.uint8)


def unit_bands(image, body):
    """Frequency bands scaled to an energy of 1 in the body, and the energies that they had.

    This is the first stage of Philipsen et al. (IEEE TMI 34(9), 2015), in which a band's energy
    is its standard deviation. Their later stages need the lungs, which are here the unknown.
    """
    levels = list(itertools.accumulate(BAND_SIGMAS, smooth, initial=image - image[body].mean()))
    bands = [fine - coarse for fine, coarse in itertools.pairwise([*levels, 0])]
    energies = [band[body].std() for band in bands]
    return [band / energy for band, energy in zip(bands, energies, strict=True)], energies


def with_energies(bands, energies):
    """Add unit bands at the reference's energies. The scale is that of its coarsest band."""
    return np.einsum("...byx,b->...yx", bands, energies / energies[-1])


def preprocess(picture):
    """Each method's reduced output. The bands stay apart until their reference is known."""
    image, body = picture.astype(np.float32), medhisteq.body_mask(picture)
    outputs = {"min-max": min_max(image), "z-score": (image - image.mean()) / image.std()}
    for name in ("global", "CLAHE", "multiscale"):
        equalized = medhisteq.equalize(picture, method=name.lower(), mask=body, out_bits=16)
        outputs[name] = equalized / 65535
    bands, energies = unit_bands(image, body)
    small = {name: reduced(output) for name, output in outputs.items()}
    return small | {"bands": [reduced(band) for band in bands], "energies": energies}


def load(cases):
    """What `preprocess` gives, as arrays that begin with (case, version), and the lungs."""
    rng, outputs, lungs = np.random.default_rng(0), [], []
    for case in cases:
        picture, mask = (
            cv2.imread(str(CHESTS / path), cv2.IMREAD_GRAYSCALE)
            for path in (f"images/{case.name}.jpg", f"masks/{case.name}.png")
        )
        outputs.append([preprocess(version) for version in versions(picture, rng)])
        lungs.append(reduced(mask > 0) > 0.5)
    arrays = {key: np.array([[v[key] for v in case] for case in outputs]) for key in outputs[0][0]}
    return arrays, np.array(lungs)


def train(images, lungs, seed):
    """Train a small U-Net, and return a function from images to lung masks.

    The seed alone sets the first weights, the batches and their warps, so methods are paired.
    """
    import torch
    from torch import nn
    from torch.nn import functional

    def layer(inputs, outputs, stride=1):
        convolution = nn.Conv2d(inputs, outputs, 3, stride, 1, bias=False)
        return nn.Sequential(convolution, nn.BatchNorm2d(outputs), nn.ReLU())

    def doubled(features):
        return functional.interpolate(features, scale_factor=2, mode="bilinear")

    torch.set_num_threads(1)
    torch.manual_seed(seed)
    down = nn.ModuleList(
        nn.Sequential(layer(inputs, outputs, 2), layer(outputs, outputs))
        for inputs, outputs in itertools.pairwise((1, 8, 16, 32))
    )
    up, head = nn.ModuleList([layer(32 + 16, 16), layer(16 + 8, 8)]), nn.Conv2d(8, 1, 1)
    network = nn.ModuleList([down, up, head]).to(memory_format=torch.channels_last)
    # One shift and scale for all images, so that no method gains by its units.
    mean, deviation = images.mean(), images.std()

    def logits(batch):
        features, skips = (batch - mean) / deviation, []
        for block in down:
            skips.append(features := block(features))
        for block, skip in zip(up, skips[-2::-1], strict=True):
            features = block(torch.cat([doubled(features), skip], 1))
        return doubled(head(features))

    pairs = torch.from_numpy(np.stack([images, lungs], 1))
    optimizer = torch.optim.Adam(network.parameters())
    schedule = torch.optim.lr_scheduler.OneCycleLR(optimizer, 0.01, total_steps=STEPS)
    for _ in range(STEPS):
        batch = pairs[torch.randint(len(pairs), (BATCH,))]
        warps = torch.eye(2, 3) + 0.3 * (torch.rand(BATCH, 2, 3) - 0.5)
        grid = functional.affine_grid(warps, batch.shape, align_corners=False)
        batch = functional.grid_sample(batch, grid, padding_mode="border", align_corners=False)
        optimizer.zero_grad()
        functional.binary_cross_entropy_with_logits(logits(batch[:, :1]), batch[:, 1:]).backward()
        optimizer.step()
        schedule.step()
    network.eval()

    @torch.no_grad()
    def segment(images):
        return (logits(torch.from_numpy(images)[:, None]) > 0)[:, 0].numpy()

    return segment


def dice(found, lungs):
    def area(masks):
        return masks.sum((-2, -1))

    return 2 * area(found & lungs) / (area(found) + area(lungs))


def by_patient(scores, cases):
    """Average the last axis over each patient's chests, so that a long series counts once."""
    patients = np.array([case.patient for case in cases])
    return np.stack([scores[..., patients == one].mean(-1) for one in np.unique(patients)], -1)


def measure():
    """Dice by (method, version, source, seed, patient); NaN for a source's own patients."""
    cases = read_cases(CHESTS / "cases.csv")
    inputs, lungs = load(cases)
    scores = np.full((len(METHODS), 1 + len(RENDERINGS), len(SOURCES), SEEDS, len(cases)), np.nan)
    for s, source in enumerate(SOURCES):
        training, testing = split(cases, source)
        reference = inputs["energies"][training, 0].mean(0)
        inputs["band energies"] = with_energies(inputs["bands"], reference)
        for (m, method), seed in itertools.product(enumerate(METHODS), range(SEEDS)):
            segment = train(inputs[method][training, 0], lungs[training], s * SEEDS + seed)
            for v, images in enumerate(inputs[method][testing].swapaxes(0, 1)):
                scores[m, v, s, seed, testing] = dice(segment(images), lungs[testing])
    return by_patient(scores, cases)


def interval(scores):
    """The mean of scores by (source, seed, patient), and its 95% percentile bootstrap interval.

    Patients are drawn once for all sources, since the sources share test patients. Seeds are
    drawn within each source. The sources are too few to resample, and weigh the same.
    """
    sources, seeds, patients = scores.shape
    rng = np.random.default_rng(0)
    seed_counts = rng.multinomial(seeds, [1 / seeds] * seeds, (RESAMPLES, sources))
    patient_counts = rng.multinomial(patients, [1 / patients] * patients, RESAMPLES)
    total, count = (
        np.einsum("sep,rse,rp->rs", values, seed_counts, patient_counts, optimize=True)
        for values in (np.nan_to_num(scores), np.isfinite(scores).astype(float))
    )
    return mean(scores), *np.percentile((total / count).mean(1), [2.5, 97.5])


def mean(scores):
    return np.nanmean(scores, (1, 2)).mean()


def with_interval(scores, sign=""):
    return "{:{sign}.1f} ({:{sign}.1f} to {:{sign}.1f})".format(*interval(100 * scores), sign=sign)


def conditions(scores):
    return {"as they are": scores[:, 0], "rendered": scores[:, 1:].mean(1)}


def table(scores):
    """The rows of the table in docs/evidence.md."""
    yield "Dice, %", *METHODS
    yield ("---",) * (1 + len(METHODS))
    for name, own in conditions(scores).items():
        yield f"**{name}**", *map(with_interval, own)
        yield "minus min-max", "", *(with_interval(one - own[0], "+") for one in own[1:])
        yield "multiscale's lead", *(with_interval(own[-1] - one, "+") for one in own[:-1]), ""
        for s, source in enumerate(SOURCES):
            yield f"trained on {source}", *(f"{100 * np.nanmean(one[s]):.1f}" for one in own)
    for v, name in enumerate(RENDERINGS, 1):
        yield f"*{name}*", *(f"{100 * mean(one):.1f}" for one in scores[:, v])


def rows(folder):
    """Multiscale against each other method, in the columns that all benchmarks share."""
    if not importlib.util.find_spec("torch"):
        yield not_run("lung segmentation", "torch")
    elif not CHESTS.is_dir():
        yield not_run("lung segmentation", f"the chests in {CHESTS}")
    else:
        for name, (*others, ours) in conditions(measure()).items():
            work = f"multiscale, Dice of lungs in %, {name}"
            for peer, theirs in zip(METHODS[:-1], others, strict=True):
                lead = with_interval(ours - theirs, "+")
                yield work, with_interval(ours), peer, with_interval(theirs), lead, "none"


if __name__ == "__main__":
    if not CHESTS.is_dir():
        sys.exit(f"this benchmark needs the chests in {CHESTS}")
    for row in table(measure()):
        print(f"| {' | '.join(row)} |")

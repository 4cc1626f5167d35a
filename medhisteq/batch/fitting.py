"""One mapping for a cohort: count every volume wherever it is, and add the histograms."""

import os
from collections.abc import Iterable, Iterator
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from medhisteq.batch.aids import stack_of
from medhisteq.batch.discovery import describe, discover
from medhisteq.batch.job import Result
from medhisteq.batch.orders import Orders, give_orders
from medhisteq.batch.outcome import DONE, FAILED, SKIPPED, Observer, Outcome
from medhisteq.batch.pool import Progress, Task, open_pool
from medhisteq.batch.walk import Listing, identity
from medhisteq.core.drawing import draw_curve
from medhisteq.core.equalization import select
from medhisteq.core.errors import InputError, NotAScanError, SettingsError
from medhisteq.core.fitted import Scale
from medhisteq.core.layout import Depth, Layout
from medhisteq.core.output import Output
from medhisteq.core.settings import Settings
from medhisteq.core.stack import Stack
from medhisteq.core.tally import Tally, survey
from medhisteq.core.threads import thread_pool
from medhisteq.formats.base import Scan
from medhisteq.formats.lut_entry import Entry
from medhisteq.formats.lut_file import LutFile
from medhisteq.formats.registry import DICOM


class _Count(NamedTuple):
    tally: Tally
    scale: Scale
    layout: Layout


def fit_cohort(
    sources: Iterable[Any], settings: Settings, observer: Observer, output: Path | None = None
) -> LutFile:
    """`sources` are paths or images. Any failure is fatal: part of a cohort gives a wrong LUT."""
    orders = give_orders(settings)
    first: dict[Scale, str] = {}
    layouts: dict[tuple[int, bool], Layout] = {}

    def tallies() -> Iterator[Tally]:
        for name, (tally, scale, layout) in _counts(sources, settings, orders, observer, output):
            for other, other_name in first.items():
                if not scale.agrees_with(other):
                    raise InputError(
                        f"{name} is {scale}, but {other_name} is {other}; fit each modality apart"
                    )
            first.setdefault(scale, name)
            layouts[layout.depth.bits if layout.depth else 16, layout.padded] = layout
            yield tally

    tally = Tally.sum(tallies())
    if not len(tally.counted):
        raise InputError("the sources hold no grey scan, or no pixel of them is counted")
    depth = Depth(settings.out_bits or max(8, *(bits for bits, _ in layouts)))
    # If any scan has padding, its code is kept free in all.
    target = Output.of(layouts[max(layouts, key=lambda key: key[::-1])], depth)
    curve = draw_curve(tally, target, settings, orders.aids)
    scale = max(first, key=lambda scale: (scale.modality, scale.units))
    file = LutFile(settings.recorded(), [Entry(scale, depth, [curve])])
    if output:
        file.save(output, overwrite=settings.overwrite)
    return file


def _counts(
    sources: Iterable[Any],
    settings: Settings,
    orders: Orders,
    observer: Observer,
    output: Path | None,
) -> Iterator[tuple[str, _Count]]:
    listing = Listing()
    for index, source in enumerate(sources):
        if isinstance(source, str | os.PathLike):
            listing.add(Path(source).absolute())
        else:
            with thread_pool(settings.workers):
                count = _count(stack_of(source, settings.bits), orders)
            yield f"image {index}", count
    with open_pool(settings) as pool:
        found = discover(listing, pool)
        if (
            output
            and output.exists()
            and identity(output) in {identity(p) for s in found.scans for p in s.files}
        ):
            raise SettingsError(
                f"{output}: is a source, which is never changed; choose another name"
            )
        failures = []

        def note(name: object, kind: str, reason: str = "") -> None:
            reason = reason.removeprefix(f"{name}: ")
            observer.ended(Outcome((str(name),), kind, reason))
            if kind == FAILED:
                failures.append(f"{name}: {reason}")

        for path, error in sorted(found.refused.items()):
            note(path, SKIPPED if isinstance(error, NotAScanError) else FAILED, str(error))
        scans = [scan for scan in found.scans if not _is_aside(scan)] or found.scans
        for scan in found.scans if len(scans) < len(found.scans) else ():
            if _is_aside(scan):
                note(describe(scan), SKIPPED, "a localizer or secondary capture is not fitted on")
        weights = [
            sum(listing.files[p].size for p in s.files if p in listing.files) + 1 for s in scans
        ]
        tasks = [
            Task(partial(_count_scan, s, orders), w) for s, w in zip(scans, weights, strict=True)
        ]
        observer.started(sum(weights))
        # Thinned histograms add up alike only in one order, whichever worker is first.
        arrived, due = {}, 0
        for index, result in pool.run(tasks, observer.advanced):
            arrived[index] = result
            while due in arrived:
                name, count = describe(scans[due]), arrived.pop(due)
                due += 1
                if isinstance(count, _Count):
                    note(name, DONE)
                    yield name, count
                else:
                    note(name, FAILED, str(count))
    if failures:
        raise InputError(
            f"no LUT was fitted, as {len(failures)} of the inputs failed. {failures[0]}"
        )


def _is_aside(scan: Any) -> bool:
    return scan.format == DICOM and scan.first.role in ("localizer", "capture")


def _count(stack: Stack, orders: Orders) -> _Count:
    if stack.layout.channels:
        raise InputError("a LUT is fitted on grey images, and this one is in colour")
    grey = select(stack, orders.settings, orders.loaded_aids())
    tally = survey(grey, orders.settings.bounds)
    return _Count(tally, Scale.of(grey.layout, tally.present), grey.layout)


def _count_scan(scan: Scan, orders: Orders, progress: Progress) -> _Count | str:
    result = Result()
    with result.catching():
        return _count(scan.open(orders.settings.bits).stack, orders)
    return result.error

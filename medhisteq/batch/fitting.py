"""One mapping for a cohort: count every volume wherever it is, and add the histograms."""

from collections import deque
from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from medhisteq.batch.jobs.job_settings import JobSettings, job_settings_of
from medhisteq.batch.jobs.result import VolumeResult
from medhisteq.batch.outcome import DONE, FAILED, SKIPPED, Observer, Outcome, with_warnings
from medhisteq.batch.workers.headers import discover_on
from medhisteq.batch.workers.pool import open_pool
from medhisteq.batch.workers.task import Pool, Progress, Task
from medhisteq.core.counting.counting_pass import Histograms
from medhisteq.core.curves.fitted import Quantity
from medhisteq.core.curves.references import References
from medhisteq.core.diagnostics.scale import Scale, cohort_warnings, scale_of
from medhisteq.core.errors import InputError, MedHistEqWarning, NotAScanError, SettingsError
from medhisteq.core.masks.placement import MaskVolume
from medhisteq.core.methods.curve_method import CurveMethod
from medhisteq.core.options.traits import Trait
from medhisteq.core.paths import absolute
from medhisteq.core.pipeline import Pipeline, loaded_method
from medhisteq.core.selection.selection import Selection
from medhisteq.core.settings import Settings
from medhisteq.core.spool import Spool, Spooled
from medhisteq.core.threads import thread_pool
from medhisteq.core.volume.layout import Depth, Layout
from medhisteq.core.volume.stack import Stack
from medhisteq.formats.luts.lut_file import LutFile
from medhisteq.formats.luts.lut_record import LutRecord
from medhisteq.inputs.ancillary import ancillary_kind
from medhisteq.inputs.cohort import Cohort, stack_with_mask
from medhisteq.inputs.discovery import SourceVolume, describe
from medhisteq.inputs.label_maps import open_volume
from medhisteq.inputs.label_names import pattern_verdict, unmatched_patterns
from medhisteq.inputs.protected import check_not_an_input, files_below, files_read, identities
from medhisteq.inputs.references import load_mask, named_files, with_mask

_MOST_SPOOLED = 1 << 24  # values, which take 512 MiB of temporary disk while they are merged
_LEFT_OUT = "a label map is not fitted on; --images makes it count as an image"


class _Count(NamedTuple):
    histograms: Histograms
    quantity: Quantity
    layout: Layout


def fit_cohort(
    sources: Iterable[Any], settings: Settings, observer: Observer, output: Path | None = None
) -> LutFile:
    """`sources` are paths or images. Any failure is fatal: part of a cohort gives a wrong LUT."""
    _check_fittable(settings)
    cohort, shared = Cohort(sources, settings), settings
    if cohort.has_listed_masks:
        shared = replace(settings, mask=None)
    job_settings = job_settings_of(shared, paired=cohort.has_mask_folder)
    first: dict[Quantity, str] = {}
    layouts: dict[tuple[int, bool], Layout] = {}
    scales: list[Scale] = []

    def each_volume() -> Iterator[Histograms]:
        for name, (histograms, quantity, layout) in _counts(
            cohort, settings, job_settings, observer, output
        ):
            for other, other_name in first.items():
                if not quantity.agrees_with(other):
                    remedy = "fit each modality apart"
                    if quantity.differs_only_in_polarity(other):
                        remedy = "add --polarity displayed to fit them together"
                    raise InputError(f"{name} is {quantity}, but {other_name} is {other}; {remedy}")
            first.setdefault(quantity, name)
            layouts[layout.depth.bits if layout.depth else 16, layout.padded] = layout
            if scale := scale_of(name, histograms.present, quantity, layout.depth):
                scales.append(scale)
            yield histograms

    counts = Histograms.sum(each_volume(), _MOST_SPOOLED)
    if not len(counts.counted):
        raise InputError(
            "the sources hold no grey scan, or no pixel of them is counted; "
            "label maps are left out, unless --images names them"
        )
    depth = Depth(settings.out_bits or max(8, *(bits for bits, _ in layouts)))
    # If any scan has padding, its output value is kept free in all.
    layout = layouts[max(layouts, key=lambda key: key[::-1])]
    selection = Selection.of_cohort(layout, next(iter(settings.windows), None), counts)
    method = loaded_method(settings, job_settings.references)
    assert isinstance(method, CurveMethod)
    if warnings := (*cohort_warnings(scales), *method.warnings(selection)):
        observer.ended(with_warnings(Outcome(("the sources",), DONE), warnings))
    curve = method.final_curve(selection.histograms, method.output_range(selection.stack, depth))
    quantity = max(first, key=lambda quantity: (quantity.modality, quantity.units))
    file = LutFile(settings.recorded(), [LutRecord(quantity, depth, [curve])])
    if output:
        file.save(output, overwrite=settings.overwrite)
    return file


def _check_fittable(settings: Settings) -> None:
    if not settings.has(Trait.ONE_CURVE):
        raise SettingsError(
            f"fit makes one curve, and --method {settings.method} has no single one; drop it"
        )
    if len(settings.windows) > 1:
        raise SettingsError("fit makes one curve, so it takes one window; fit each window apart")
    if settings.header_window:
        raise SettingsError(
            f"fit makes one curve for all files, and --window {settings.window} is each file's "
            "own; give the window by its values or percentiles"
        )


def _counts(
    cohort: Cohort,
    settings: Settings,
    job_settings: JobSettings,
    observer: Observer,
    output: Path | None,
) -> Iterator[tuple[str, _Count]]:
    for index, image, mask in cohort.images():
        warnings: list[MedHistEqWarning] = []
        with thread_pool(settings.workers):
            stack, own = stack_with_mask(image, mask, settings.bits)
            references = job_settings.loaded_references()
            references = with_mask(references, own) if own else references
            count = _count(stack, job_settings.settings, references, warnings)
        if warnings:
            observer.ended(with_warnings(Outcome((f"image {index}",), DONE), warnings))
        yield f"image {index}", count
    listing, selection = cohort.listing()
    with open_pool(settings) as pool:
        found = discover_on(pool, listing)
        if output and output.exists():
            named = files_below([*named_files(settings).values(), *cohort.mask_paths])
            named |= selection.left_out - {absolute(output)}
            check_not_an_input(output, identities(files_read(listing, found, [output]) | named))
        failures = []

        def note(
            name: object, kind: str, reason: str = "", warnings: tuple[MedHistEqWarning, ...] = ()
        ) -> None:
            reason = reason.removeprefix(f"{name}: ")
            observer.ended(with_warnings(Outcome((str(name),), kind, reason), warnings))
            if kind == FAILED:
                failures.append(f"{name}: {reason}")

        for path, error in sorted(found.refused.items()):
            note(path, SKIPPED if isinstance(error, NotAScanError) else FAILED, str(error))
        every = cohort.volumes(found.scans)
        volumes = [one for one in every if not _is_ancillary(one, settings)] or every
        for one in every if len(volumes) < len(every) else ():
            if _is_ancillary(one, settings):
                text = "a localizer or screenshot is not fitted on, unless --images names it"
                note(describe(one.scan), SKIPPED, text)
        scans = [volume.scan for volume in volumes]
        weights = [
            sum(listing.files[p].size for p in s.files if p in listing.files) + 1 for s in scans
        ]
        if remarks := (
            *unmatched_patterns(volumes, settings),
            *selection.warnings(found),
            *cohort.mask_files.warnings(settings, volumes),
        ):
            note("the sources", DONE, warnings=remarks)
        tasks = [
            Task(partial(_count_volume, volume, cohort.mask_of(volume), job_settings), weight)
            for volume, weight in zip(volumes, weights, strict=True)
        ]
        observer.started(sum(weights))
        for index, answer in _largest_first(pool, tasks, observer.advanced):
            name = describe(scans[index])
            if not isinstance(answer, tuple):
                note(name, FAILED, str(answer))
            elif answer[0] is None:
                note(name, SKIPPED, _LEFT_OUT)
            else:
                note(name, DONE, warnings=answer[1])
                yield name, answer[0]
    if failures:
        raise InputError(
            f"no LUT was fitted, as {len(failures)} of the inputs failed. {failures[0]}"
        )


def _largest_first(pool: Pool, tasks: list[Task], progress: Progress) -> Iterator[tuple[int, Any]]:
    """The sum of thinned histograms depends on their order, so the results are put in a fixed one.

    It is the order in which the pool starts them, so few have to wait.
    """
    due = deque(sorted(range(len(tasks)), key=lambda index: -tasks[index].weight))
    early: dict[int, Spooled[Any]] = {}
    spool = Spool()
    for index, result in pool.run(tasks, progress):
        if index != due[0]:
            early[index] = spool.put(result)
            continue
        yield due.popleft(), result
        while due and due[0] in early:
            yield due[0], early.pop(due.popleft()).load()
        if not early:
            spool = Spool()


def _is_ancillary(volume: SourceVolume, settings: Settings) -> bool:
    return bool(ancillary_kind(volume.scan)) and pattern_verdict(volume, settings) is not False


def _count(
    stack: Stack, settings: Settings, references: References, warnings: list[MedHistEqWarning]
) -> _Count:
    pipeline = Pipeline(stack, settings, references)
    if pipeline.is_colour:
        raise InputError(
            "a LUT is fitted on grey images, and this one is in colour; add --color grey"
        )
    [selection] = pipeline.selections
    layout, counts = selection.stack.layout, selection.counts
    warnings += pipeline.warnings
    return _Count(
        counts.in_memory(),
        Quantity.of(layout, counts.present),
        replace(layout, depth=stack.layout.depth),  # resampling may have made floats of it
    )


def _count_volume(
    volume: SourceVolume,
    mask: Path | MaskVolume | None,
    job_settings: JobSettings,
    progress: Progress,
) -> tuple[_Count | None, tuple[MedHistEqWarning, ...]] | str:
    """The count, which a label map has none of, and the warnings; or else the error."""
    result = VolumeResult()
    with result.catching():
        opened, label_map = open_volume(volume, job_settings.settings)
        warnings = list(opened.warnings)
        if label_map:
            return None, tuple(warnings)
        references = job_settings.loaded_references(volume)
        if mask:
            references = with_mask(
                references, load_mask(str(mask)) if isinstance(mask, Path) else mask
            )
        return _count(opened.stack, job_settings.settings, references, warnings), tuple(warnings)
    return str(result.error)

"""One run from end to end: find, group, plan, work, place, record."""

import os
from collections.abc import Iterable, Iterator
from contextlib import nullcontext
from functools import partial
from pathlib import Path

from medhisteq.batch.aids import named_files
from medhisteq.batch.destination import Destination
from medhisteq.batch.discovery import Discovery, discover
from medhisteq.batch.job import Result, run_job
from medhisteq.batch.manifest import Manifest
from medhisteq.batch.orders import Orders, give_orders
from medhisteq.batch.outcome import DONE, FAILED, PLANNED, SKIPPED, Observer, Outcome, Report
from medhisteq.batch.plan import Item, Job, Plan, make_plan, short_hash
from medhisteq.batch.pool import Pool, Task, open_pool
from medhisteq.batch.route import PathLike, Route
from medhisteq.batch.side_files import check_side_files, side_paths, write_side_files
from medhisteq.batch.walk import MANIFEST, WORK_FOLDER, Identities, Listing, identity
from medhisteq.batch.workspace import workspace
from medhisteq.core.errors import InputError, NotAScanError, OutputError
from medhisteq.core.settings import Settings
from medhisteq.formats.conversion import check_convertible
from medhisteq.formats.registry import DICOM

_RESUME = "the same command will finish the job"


def _loose_outcome(route: Route, path: Path, error: InputError) -> Outcome:
    """For a file that holds no volume."""
    kind = SKIPPED if isinstance(error, NotAScanError) else FAILED
    return Outcome(
        (route.relative(path),), kind, route.shortened(str(error).removeprefix(f"{path}: "))
    )


def _protected(
    inputs: Listing, found: Discovery, aids: Iterable[Path], own: list[Path]
) -> Identities:
    """The files that no output may replace. A report from an earlier run is not one of them."""
    named = Listing()
    for path in aids:
        named.add(path)
    paths = {*inputs.files} - {*own} | {*named.files, *(p for s in found.scans for p in s.files)}
    return set(filter(None, map(identity, paths)))


class Run:
    def __init__(
        self,
        source: PathLike,
        destination: PathLike,
        settings: Settings,
        observer: Observer | None = None,
        restoring: bool = False,
    ) -> None:
        self.route, self._settings = Route.of(source, destination), settings
        self._observer, self._restoring = observer or Observer(), restoring
        self._recorded = {"restore": "yes"} if restoring else settings.recorded()
        self.is_tree = self.route.source.is_dir() and bool(self.route.as_folder)
        self.output_failed = False
        self._outcomes: list[Outcome] = []
        self._results: dict[int, Result] = {}

    def execute(self) -> Report:
        route, settings = self.route, self._settings
        inputs, aids = Listing(), named_files(settings)
        excluded = [route.destination] if route.destination.is_dir() else []
        excluded += [aids["mask"]] if "mask" in aids else []
        inputs.add(route.source, excluded if route.source.is_dir() else ())
        orders = give_orders(settings, self._restoring)
        with open_pool(settings) as pool:
            found = discover(inputs, pool)
            plan = make_plan(route, inputs, found, settings)
            own = side_paths(settings)
            protected = _protected(inputs, found, aids.values(), own)
            check_side_files(settings, protected, plan)
            loose = [
                self._note(_loose_outcome(route, path, error))
                for path, error in sorted(found.refused.items())
                if path not in own
            ]
            warnings = self._carry_out(plan, protected, orders, pool, loose) if plan.jobs else ()
        report = Report(tuple(sorted(self._outcomes, key=lambda o: min(o.sources))), warnings)
        write_side_files(settings, report, self._results)
        return report

    def _carry_out(
        self, plan: Plan, protected: Identities, orders: Orders, pool: Pool, loose: list[Outcome]
    ) -> tuple[str, ...]:
        route, settings = self.route, self._settings
        # Single files get no manifest and a lock of their own, so they can share a folder.
        name = (
            WORK_FOLDER
            if self.is_tree
            else f"{WORK_FOLDER}-{short_hash(plan.jobs[0].items[0].outputs[0])}"
        )
        with nullcontext() if settings.dry_run else workspace(plan.folder / name) as stage:
            manifest = Manifest(plan.folder / MANIFEST if self.is_tree else None)
            hashes = (
                short_hash(route.source.resolve()),
                short_hash(self._recorded, orders.settings.recorded(), orders.aids.digest),
            )
            destination = Destination(plan.folder, manifest, protected, *hashes, settings.overwrite)
            if (other := destination.with_other_settings()) and not settings.overwrite:
                raise OutputError(
                    f"{plan.folder}: holds outputs of other settings, such as {other[0]}; "
                    "choose another destination, or add --overwrite to replace them"
                )
            if stage is None:
                for job in plan.jobs:
                    for outcome in destination.finished(job) or map(self._planned, job.items):
                        self._note(outcome)
                return ()
            try:
                manifest.rewrite()  # drops a torn last line, which the next one would be glued to
                self._work(plan.jobs, orders, pool, destination, stage)
                destination.close(loose)
            except OSError as error:
                raise OutputError(
                    f"{plan.folder}: cannot be written: {error.strerror}; {_RESUME}"
                ) from error
            if other := destination.with_other_settings():
                return (f"{len(other)} outputs of other settings remain, such as {other[0]}",)
        return ()

    def _work(
        self, jobs: list[Job], orders: Orders, pool: Pool, destination: Destination, stage: Path
    ) -> None:
        due: list[tuple[Job, list[Outcome] | None]] = []
        for job in jobs:
            earlier = destination.finished(job)
            if earlier is None or side_paths(self._settings):
                due.append((job, earlier))
            for outcome in earlier or ():
                self._note(outcome)
        tasks = [
            Task(partial(run_job, job, orders, None if old else stage), job.weight)
            for job, old in due
        ]
        self._observer.started(sum(job.weight for job, _ in due))
        for index, results in pool.run(tasks, self._observer.advanced):
            job, outcomes = due[index]
            if isinstance(results, Exception):
                results = [Result(str(results)) for _ in job.items]
            if outcomes is None:
                outcomes = list(map(self._note, self._place(job, results, destination)))
                destination.record(job, outcomes)
            else:
                for item, result in zip(job.items, results, strict=True):
                    if result.error:
                        self._note(
                            Outcome(item.sources, FAILED, self.route.shortened(result.error))
                        )
            self._results |= {
                id(o): r for o, r in zip(outcomes, results, strict=True) if r.entry or r.card
            }
            if any(result.disk_full for result in results):
                raise OutputError(f"{self.route.destination}: the disk is full; {_RESUME}")

    def _place(
        self, job: Job, results: list[Result], destination: Destination
    ) -> Iterator[Outcome]:
        staged = {name: path for r in results if not r.error for name, path in r.staged.items()}
        placing = Result()
        with placing.catching():
            destination.place(job, staged)
        for path in filter(os.path.exists, staged.values()):
            Path(path).unlink()
        for item, result in zip(job.items, results, strict=True):
            result.disk_full |= placing.disk_full
            self.output_failed |= result.at_output or placing.at_output
            error = result.error or placing.error
            yield Outcome(
                item.sources,
                FAILED if error else DONE,
                self.route.shortened(error),
                () if error else tuple(result.staged),
                tuple(result.warnings),
                self._recorded,
            )

    def _planned(self, item: Item) -> Outcome:
        result = Result()
        with result.catching():
            if item.scan.format == DICOM:
                check_convertible(item.scan.open().stack.layout, item.scan.format, item.format)
        if result.error:
            return Outcome(
                item.sources, FAILED, self.route.shortened(result.error), settings=self._recorded
            )
        return Outcome(item.sources, PLANNED, outputs=item.outputs, settings=self._recorded)

    def _note(self, outcome: Outcome) -> Outcome:
        self._outcomes.append(outcome)
        self._observer.ended(outcome)
        return outcome

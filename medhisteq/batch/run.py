"""One run from end to end: find, group, plan, work, place, record."""

import os
from contextlib import nullcontext, suppress
from dataclasses import replace
from functools import partial
from pathlib import Path

from medhisteq.batch.destination import placing
from medhisteq.batch.destination.contents import Destination
from medhisteq.batch.destination.manifest import Manifest
from medhisteq.batch.destination.matching import match_records
from medhisteq.batch.destination.record import Record
from medhisteq.batch.destination.workspace import Workspace, workspace
from medhisteq.batch.dry_run import foresee
from medhisteq.batch.job import Result
from medhisteq.batch.job_settings import JobSettings, job_settings_of
from medhisteq.batch.outcome import DONE, FAILED, SKIPPED, Observer, Outcome, Report
from medhisteq.batch.plan import Job, Plan, make_plan, short_hash
from medhisteq.batch.route import Route
from medhisteq.batch.side_files import check_side_files, side_paths, write_side_files
from medhisteq.batch.staging import Staged, stage_job
from medhisteq.batch.workers.headers import discover_on
from medhisteq.batch.workers.pool import open_pool
from medhisteq.batch.workers.task import Pool, Task
from medhisteq.core.errors import InputError, NotAScanError, OutputError
from medhisteq.core.options.settings import Settings
from medhisteq.core.options.types import PathLike
from medhisteq.formats.atomic import check_regular
from medhisteq.inputs.discovery import Discovery
from medhisteq.inputs.label_maps import is_label_map
from medhisteq.inputs.label_names import pattern_verdict, unmatched_patterns
from medhisteq.inputs.protected import files_below, files_read, identities
from medhisteq.inputs.references import named_files
from medhisteq.inputs.walk import MANIFEST, WORK_FOLDER, Listing

_RESUME = "the same command will finish the job"
_NO_WAY_BACK = "--keep-levels alone cannot be undone: restore needs the file from --save-lut"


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
        self._warnings: list[str] = []
        self._results: dict[int, Result] = {}
        self._unreadable: set[Path] = set()

    def execute(self) -> Report:
        route, settings = self.route, self._settings
        inputs, references, own = Listing(), named_files(settings), side_paths(settings)
        excluded = [route.destination] if route.destination.is_dir() else []
        excluded += (
            files_below([references["mask"]]) | {references["mask"]} if "mask" in references else []
        )
        inputs.add(route.source, excluded if route.source.is_dir() else ())
        job_settings = job_settings_of(settings, self._restoring)
        with open_pool(settings) as pool:
            found = discover_on(pool, inputs)
            plan = self._plan(inputs, found, {})
            protected = identities(
                files_read(inputs, found, own) | files_below(references.values())
            )
            for path in filter(lambda path: not path.is_dir(), own):
                check_regular(path)
            check_side_files(settings, protected, plan)
            if settings.keep_levels and not (settings.save_lut or settings.display_only):
                self._warn(_NO_WAY_BACK)
            for text in unmatched_patterns([i for job in plan.jobs for i in job.items], settings):
                self._warn(text)
            loose = [self._loose(p, e) for p, e in sorted(found.refused.items()) if p not in own]
            if plan.jobs:
                # Single files get no manifest and a lock of their own, so they can share a folder.
                alone = "" if self.is_tree else f"-{short_hash(plan.jobs[0].items[0].outputs[0])}"
                work = workspace(plan.folder / (WORK_FOLDER + alone), protected)
                with nullcontext() if settings.dry_run else work as space:
                    manifest = Manifest(plan.folder / MANIFEST if self.is_tree else None)
                    source = short_hash(route.source.resolve())
                    match_records(manifest.records, plan.jobs, source, plan.folder)
                    if settings.format and manifest.records:
                        plan = self._plan(inputs, found, manifest.records)
                    digest = short_hash(
                        self._recorded,
                        job_settings.settings.recorded(),
                        job_settings.references.digest,
                    )
                    destination = Destination(
                        plan.folder, manifest, protected, source, digest, settings.overwrite
                    )
                    self._carry_out(
                        plan.jobs, destination, manifest, space, job_settings, pool, loose
                    )
        outcomes = sorted(self._outcomes, key=lambda outcome: min(outcome.sources))
        report = Report(tuple(outcomes), tuple(self._warnings))
        write_side_files(settings, report, self._results)
        return report

    def _plan(self, inputs: Listing, found: Discovery, records: dict[str, Record]) -> Plan:
        plan = make_plan(self.route, inputs, found, self._settings, records)
        jobs = [
            replace(
                job, named_as_labels=tuple(pattern_verdict(i, self._settings) for i in job.items)
            )
            for job in plan.jobs
        ]
        return replace(plan, jobs=jobs)

    def _carry_out(
        self,
        jobs: list[Job],
        destination: Destination,
        manifest: Manifest,
        space: Workspace | None,
        job_settings: JobSettings,
        pool: Pool,
        loose: list[Outcome],
    ) -> None:
        if (other := destination.with_other_settings()) and not self._settings.overwrite:
            raise OutputError(
                f"{destination.folder}: holds outputs of other settings, such as {other[0]}; "
                "choose another destination, or add --overwrite to replace them"
            )
        try:
            with manifest.recording(space.stage) if space else nullcontext():
                due = self._due(jobs, destination, record=bool(space))
                if space:
                    self._work(due, job_settings, pool, destination, space)
                    destination.close(loose)
                else:
                    for job in (job for job, earlier in due if earlier is None):
                        for outcome in foresee(job, destination, job_settings):
                            self._note(replace(outcome, settings=self._recorded))
        except OSError as error:
            raise OutputError(
                f"{destination.folder}: cannot be written: {error.strerror}; {_RESUME}"
            ) from error
        other = destination.with_other_settings() if space else []
        if other:
            self._warn(f"{len(other)} outputs of other settings remain, such as {other[0]}")
        if orphans := sorted({*destination.without_source(jobs)} - {*other}):
            self._warn(
                f"{len(orphans)} outputs remain whose scan is no longer in the source, such as "
                f"{orphans[0]}; delete them if they are not wanted"
            )

    def _due(
        self, jobs: list[Job], destination: Destination, record: bool
    ) -> list[tuple[Job, list[Outcome] | None]]:
        """The jobs to run, and their outcomes if only a LUT file or a report needs them."""
        due: list[tuple[Job, list[Outcome] | None]] = []
        for job in jobs:
            if not self._was_spoilt(job, destination) and (earlier := destination.finished(job)):
                earlier = list(map(self._note, earlier))
            else:
                earlier = None
                try:
                    destination.check_whole(job, self.route.root, self._unreadable)
                except InputError as error:
                    failed = [self._failed(item.sources, str(error)) for item in job.items]
                    if record:
                        destination.record(job, failed, {}, {})
                    continue
            if earlier is None or side_paths(self._settings):
                due.append((job, earlier))
        return due

    def _was_spoilt(self, job: Job, destination: Destination) -> bool:
        """Release 0.1.0 equalized label maps."""
        if destination.is_from_first_release(job):
            with suppress(InputError):
                return is_label_map(job.items[0], self._settings, self._restoring)
        return False

    def _work(
        self,
        due: list[tuple[Job, list[Outcome] | None]],
        job_settings: JobSettings,
        pool: Pool,
        destination: Destination,
        space: Workspace,
    ) -> None:
        tasks = [
            Task(partial(stage_job, job, job_settings, None if old else space.stage), job.weight)
            for job, old in due
        ]
        self._observer.started(sum(job.weight for job, _ in due))
        for index, staged in pool.run(tasks, self._observer.advanced):
            job, outcomes = due[index]
            if isinstance(staged, Exception):
                staged = Staged([Result(str(staged)) for _ in job.items], {}, {})
            if outcomes is None:
                outcomes = list(map(self._note, self._place(job, staged, destination, space)))
                destination.record(job, outcomes, staged.checksums, staged.instances)
            else:
                for old, result in zip(outcomes, staged.results, strict=True):
                    if result.error:
                        self._failed(old.sources, result.error)
                    for text in (text for text in result.warnings if text not in old.warnings):
                        self._warn(f"{old.name}: {text}")
            self._results |= {
                id(o): r for o, r in zip(outcomes, staged.results, strict=True) if r.entry or r.card
            }
            if any(result.disk_full for result in staged.results):
                raise OutputError(f"{self.route.destination}: the disk is full; {_RESUME}")

    def _place(
        self, job: Job, staged: Staged, destination: Destination, space: Workspace
    ) -> list[Outcome]:
        files = {n: path for r in staged.results if not r.error for n, path in r.staged.items()}
        moving, replaced, outcomes = Result(), set(), []
        with moving.catching():
            replaced = placing.place(destination, job, files, space.interrupted)
        for path in filter(os.path.exists, files.values()):
            Path(path).unlink()
        for item, result in zip(job.items, staged.results, strict=True):
            result.disk_full |= moving.disk_full
            self.output_failed |= result.at_output or moving.at_output
            error = result.error or moving.error
            outputs = () if error else tuple(result.staged)
            outcomes.append(
                Outcome(
                    item.sources,
                    FAILED if error else DONE,
                    error,
                    outputs,
                    tuple(result.warnings),
                    self._recorded,
                    label_map=result.label_map and not error,
                    replaced=tuple(name for name in outputs if name in replaced),
                )
            )
            replaced -= set(outputs)
        if all(outcome.outcome == DONE for outcome in outcomes):
            removable, edited = destination.stale(job, files)
            placing.remove(destination.folder, removable, list(files))
            warnings = (*outcomes[0].warnings, *edited)
            outcomes[0] = replace(outcomes[0], removed=tuple(removable), warnings=warnings)
        return outcomes

    def _loose(self, path: Path, error: InputError) -> Outcome:
        """For a file that holds no volume."""
        kind = SKIPPED if isinstance(error, NotAScanError) else FAILED
        if kind == FAILED:
            self._unreadable.add(path)
        reason = str(error).removeprefix(f"{path}: ")
        return self._note(Outcome((self.route.relative(path),), kind, reason))

    def _failed(self, sources: tuple[str, ...], reason: str) -> Outcome:
        return self._note(Outcome(sources, FAILED, reason, settings=self._recorded))

    def _note(self, outcome: Outcome) -> Outcome:
        if outcome.reason:
            outcome = replace(outcome, reason=self.route.shortened(outcome.reason))
        self._outcomes.append(outcome)
        self._observer.ended(outcome)
        return outcome

    def _warn(self, text: str) -> None:
        self._warnings.append(text)
        self._observer.warned(text)

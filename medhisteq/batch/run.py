"""One run from end to end: plan the jobs, run those that are due, and record what they did."""

from collections.abc import Iterable
from contextlib import nullcontext
from dataclasses import replace
from functools import cache, partial
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from medhisteq.batch.destination.contents import Destination
from medhisteq.batch.destination.dry_run import planned_outcomes
from medhisteq.batch.destination.left_out import LeftOut
from medhisteq.batch.destination.manifest import Manifest
from medhisteq.batch.destination.matching import match_records
from medhisteq.batch.destination.migration import identify_scans, migrate
from medhisteq.batch.destination.placing import place_job
from medhisteq.batch.destination.workspace import Workspace, workspace
from medhisteq.batch.jobs.job import revisit_job, run_job
from medhisteq.batch.jobs.job_settings import JobSettings, job_settings_of
from medhisteq.batch.jobs.result import JobResult, VolumeResult
from medhisteq.batch.outcome import DONE, Observer, Report, with_warnings
from medhisteq.batch.planning.format_rules import check_against_format
from medhisteq.batch.planning.hashes import short_hash
from medhisteq.batch.planning.other_files import copy_jobs, dataset_warnings
from medhisteq.batch.planning.plan import Job, Plan, as_written, make_plan
from medhisteq.batch.planning.plan_warnings import option_warnings, series_warnings
from medhisteq.batch.planning.route import Route, side_paths
from medhisteq.batch.recording import index_file
from medhisteq.batch.recording.collector import Collected, Collector
from medhisteq.batch.recording.side_files import (
    check_side_files,
    rewritten_paths,
    write_side_files,
)
from medhisteq.batch.workers.headers import discover_on
from medhisteq.batch.workers.pool import open_pool
from medhisteq.batch.workers.task import Pool, Task
from medhisteq.core.errors import (
    DiskFullError,
    InputError,
    MedHistEqError,
    MedHistEqWarning,
    SettingsError,
)
from medhisteq.core.options.types import PathLike, Paths
from medhisteq.core.settings import Settings
from medhisteq.formats.atomic import write_error
from medhisteq.inputs.discovery import Discovery
from medhisteq.inputs.mask_files import MaskFiles
from medhisteq.inputs.protected import files_below, files_read, identities
from medhisteq.inputs.references import named_files
from medhisteq.inputs.selection import select_files
from medhisteq.inputs.walk import MANIFEST, WORK_FOLDER, Identities, Listing

if TYPE_CHECKING:
    from medhisteq.batch.jobs.index_rows import IndexRow

_RESUME = "the same command will finish the job"


class _DueJob(NamedTuple):
    job: Job
    # Set if its outputs are finished, and it runs only for the LUT file, the index or the report.
    finished: list[Collected] | None = None


class Run:
    def __init__(
        self,
        source: Paths,
        destination: PathLike,
        settings: Settings,
        observer: Observer | None = None,
        restoring: bool = False,
    ) -> None:
        check_against_format(settings)
        self.route, self._settings = Route.of(source, destination), settings
        self._observer, self._restoring = observer or Observer(), restoring
        self._recorded = {"restore": "yes"} if restoring else settings.recorded()
        self._collector = Collector(self.route, self._observer, self._recorded, settings.strict)
        self.is_tree = self.route.source.is_dir() and bool(self.route.as_folder)
        if settings.copy_other_files and not self.is_tree:
            raise SettingsError("--copy-other-files needs a folder on both sides; drop it")

    @property
    def output_failed(self) -> bool:
        """Whether any volume's failure lies with the destination."""
        return self._collector.output_failed

    def execute(self) -> Report:
        route, settings = self.route, self._settings
        listing = self._list_sources()
        selection = select_files(listing, sorted(route.sources), route.relative, settings)
        masks = MaskFiles.of(settings, sorted(route.sources))
        job_settings = job_settings_of(settings, self._restoring, masks.paired)
        left_out = LeftOut(route, selection.left_out, settings.copy_other_files)
        earlier_rows: Iterable[IndexRow] = ()
        with open_pool(settings) as pool:
            found = discover_on(pool, listing, self._restoring, self._observer)
            if not self._restoring:
                found = as_written(found, route, settings)
            others = cache(partial(left_out.volumes, found))
            plan = make_plan(route, listing, found, settings, {}, masks, (), others)
            copies = copy_jobs(route, listing, found, settings) if plan.jobs else []
            protected = identities(
                files_read(listing, found, rewritten_paths(settings))
                | files_below(named_files(settings).values())
                | (selection.left_out - set(rewritten_paths(settings)))
            )
            check_side_files(settings, protected, replace(plan, jobs=plan.jobs + copies))
            self._collector.warn(
                MedHistEqWarning(warning.code, route.shortened(str(warning)))
                for warning in (*selection.warnings(found), *masks.warnings(settings, plan.volumes))
            )
            self._report_findings(found, plan, copies)
            if plan.jobs:
                locked = workspace(self._work_folder(plan), protected)
                with nullcontext() if settings.dry_run else locked as space:
                    destination = self._open_destination(
                        replace(plan, jobs=plan.jobs + copies), protected, job_settings
                    )
                    records = destination.manifest.records
                    if settings.format and records:
                        # Converted files keep the names that earlier runs gave them.
                        names = {key: record.names for key, record in records.items()}
                        reserved = left_out.names(records)
                        plan = make_plan(
                            route, listing, found, settings, names, masks, reserved, others
                        )
                    migrate(records, plan.jobs + copies, plan.folder, job_settings)
                    if settings.index:
                        index_file.check_replaceable(settings, plan, records)
                    self._carry_out(
                        plan.jobs, copies, left_out, destination, space, job_settings, pool
                    )
                    self._collector.warn(
                        left_out.stale_label_warnings(plan.jobs, others, records, settings)
                    )
                if settings.index:
                    earlier_rows = index_file.earlier_rows(
                        self._collector, listing, left_out, records, job_settings
                    )
        report = self._collector.report()
        write_side_files(settings, self._collector.in_order(), str(report), earlier_rows)
        return report

    def _list_sources(self) -> Listing:
        route, prepared = self.route, self._observer.prepared
        listing = Listing(grew=lambda files: prepared("Looking for scans", files, None))
        excluded = [route.destination] if route.destination.is_dir() else []
        if not self.is_tree and (mask := named_files(self._settings).get("mask")):
            excluded += files_below([mask]) | {mask}  # one output file has no room for it
        for source in sorted(route.sources):
            listing.add(source, excluded if route.source.is_dir() else ())
        return listing

    def _report_findings(self, found: Discovery, plan: Plan, copies: list[Job]) -> None:
        """Report the warnings and the refused files that are known before any pixel is read."""
        self._collector.warn(option_warnings(self._settings, plan.jobs, copies))
        side_files = side_paths(self._settings)
        copied = {path for job in copies for path in job.stamps}
        for path, error in sorted(found.refused.items()):
            if path not in side_files and path not in copied:
                self._collector.add_refused_file(path, error)

    def _work_folder(self, plan: Plan) -> Path:
        """Single files get a lock of their own, and no manifest, so they can share a folder."""
        suffix = "" if self.is_tree else f"-{short_hash(plan.volumes[0].outputs[0])}"
        return plan.folder / (WORK_FOLDER + suffix)

    def _open_destination(
        self, plan: Plan, protected: Identities, job_settings: JobSettings
    ) -> Destination:
        manifest = Manifest(plan.folder / MANIFEST if self.is_tree else None)
        source = self.route.source_hash
        identify_scans(manifest.records, plan.jobs, plan.folder)
        match_records(manifest.records, plan.jobs, source, self._settings)
        digest = short_hash(
            self._recorded, job_settings.settings.recorded(), job_settings.references.digest
        )
        return Destination(
            plan.folder, manifest, protected, source, digest, self._settings.overwrite
        )

    def _carry_out(
        self,
        jobs: list[Job],
        copies: list[Job],
        left_out: LeftOut,
        destination: Destination,
        space: Workspace | None,
        job_settings: JobSettings,
        pool: Pool,
    ) -> None:
        """Do the jobs that are due. A dry run has no `space`, and only says what it would do."""
        collector = self._collector
        destination.check_same_settings(jobs)
        try:
            with destination.manifest.recording(space.stage) if space else nullcontext():
                due = self._due_jobs(jobs, destination, job_settings, left_out)
                if space:
                    self._work(due, destination, space, job_settings, pool)
                else:
                    for job in (job for job, finished in due if not finished):
                        for outcome in planned_outcomes(job, destination, job_settings):
                            collector.add_new(outcome)
                # Copies come last, so that none takes the name of a scan's output.
                volumes = [volume for job in jobs for volume in job.volumes]
                for job, _ in self._due_jobs(copies, destination, job_settings, left_out):
                    warnings = tuple(dataset_warnings(job, volumes, self._restoring))
                    if space:
                        done = run_job(job, job_settings, space.stage, lambda share: None)
                        done.volumes[0].warnings += warnings
                        self._place(job, done, destination, space)
                        self._stop_if_full(done)
                    else:
                        [planned] = planned_outcomes(job, destination, job_settings)
                        collector.add_new(with_warnings(planned, warnings))
                if space:
                    destination.close(collector.without_volume)
        except OSError as error:
            raise write_error(error, destination.folder, _RESUME) from error
        passed_over = left_out.records(destination.manifest.records)
        collector.warn(series_warnings(jobs, self._settings, collector.report()))
        undone = set() if space else {job.key for job, _ in due}
        collector.warn(destination.leftover_warnings(jobs + copies, passed_over, undone))

    def _due_jobs(
        self,
        jobs: list[Job],
        destination: Destination,
        job_settings: JobSettings,
        left_out: LeftOut,
    ) -> list[_DueJob]:
        """The jobs that no earlier run has finished. The outcomes of the others are collected."""
        due, settings, collector = [], self._settings, self._collector
        records = destination.manifest.records
        done = {
            job.key
            for job in jobs
            if destination.is_done(job)
            # The name of the source folder can mark its files as label maps.
            and (
                records[job.key].source == self.route.source_hash
                or job_settings.finds_same_label_maps(job, records[job.key].outcomes)
            )
        }
        if settings.crop:
            _drop_outdated_crops(jobs, done, destination)
        for job in jobs:
            if job.key in done:
                finished = [collector.add(outcome) for outcome in destination.keep(job)]
                if side_paths(settings) and not job.is_copy:
                    due.append(_DueJob(job, finished))
                continue
            try:
                if (record := records.get(job.key)) and record.files:
                    left_out.check_whole(job, record, collector.unreadable, settings.overwrite)
            except InputError as error:
                failed = [collector.add_failure(volume.sources, error) for volume in job.volumes]
                if not settings.dry_run:
                    destination.record(job, failed, JobResult([]))
            else:
                due.append(_DueJob(job))
        return due

    def _place(self, job: Job, done: JobResult, destination: Destination, space: Workspace) -> None:
        """Move a job's staged files into the destination, and record what became of them."""
        placed = place_job(destination, job, done.volumes, space.interrupted)
        if job.is_copy:
            placed = [replace(outcome, copied=outcome.outcome == DONE) for outcome in placed]
        outcomes = list(map(self._collector.add_new, placed, done.volumes))
        destination.record(job, outcomes, done)

    def _stop_if_full(self, done: JobResult) -> None:
        if any(isinstance(result.error, DiskFullError) for result in done.volumes):
            raise DiskFullError(f"{self.route.destination}: the disk is full; {_RESUME}")

    def _work(
        self,
        due: list[_DueJob],
        destination: Destination,
        space: Workspace,
        job_settings: JobSettings,
        pool: Pool,
    ) -> None:
        job_settings = replace(job_settings, scratch=space.stage)
        tasks = [
            Task(partial(revisit_job, job, job_settings, [c.outcome for c in finished]), job.weight)
            if finished
            else Task(partial(run_job, job, job_settings, space.stage), job.weight)
            for job, finished in due
        ]
        self._observer.started(sum(job.weight for job, _ in due))
        for index, done in pool.run(tasks, self._observer.advanced):
            job, finished = due[index]
            if isinstance(done, Exception):  # its worker died
                done = JobResult([VolumeResult(MedHistEqError(str(done))) for _ in job.volumes])
            if finished:
                for earlier, result in zip(finished, done.volumes, strict=True):
                    self._collector.supplement(earlier, result)
            else:
                self._place(job, done, destination, space)
            self._stop_if_full(done)


def _drop_outdated_crops(jobs: list[Job], done: set[str], destination: Destination) -> None:
    """An image and its label maps share one crop, so none may keep an earlier release's alone."""
    records = destination.manifest.records
    jobs = [job.following(job.key not in done or records[job.key].has_label_map) for job in jobs]
    old = {
        j.key: j.sources | j.images for j in jobs if j.key in done and destination.is_outdated(j)
    }
    renewed = {name for job in jobs if job.key not in old for name in job.sources | job.images}
    while linked := [key for key, names in old.items() if names & renewed]:
        done.difference_update(linked)
        renewed.update(*map(old.pop, linked))

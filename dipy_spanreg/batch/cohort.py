"""Running all scans of a cohort. One failure does not stop the others."""

import contextlib
import dataclasses
import logging
from collections import Counter
from collections.abc import Collection, Generator, Iterator, Mapping, Sequence
from functools import partial
from pathlib import Path

from tqdm import tqdm

from .._errors import CohortError
from .._notices import Notice
from .._privacy import Private, for_files
from .._threads import usable_cores
from ..io.write.files import check_writable
from ..store.bids import describe_derivative
from ..store.older import is_too_old_to_rerun
from ..store.raw_scans import is_in_dataset
from ..store.record import Record
from ..store.rerun import RefusalError, Work
from ..store.search import find_scans, stop_notes
from .cluster import on_cluster, reach_files
from .job import Request, Run
from .one_scan import run_job
from .protocols import Protocols, first_of_each_kind
from .resources import count_workers
from .selection import Selection, check_question, select_scans
from .task import Outcome, Task
from .workers import in_workers

logger = logging.getLogger(__name__)


def _check_folder(run: Run, request: Request) -> None:
    """Refuse an output folder with results that are too old or of other scans."""
    own = {job.layout.path("record") for job in run.jobs}
    scans = [x for x in find_scans(run.out_dir).scans if run.is_cohort or x.path in own]
    if not run.only_summary and any(is_too_old_to_rerun(x.record) for x in scans):
        raise RefusalError(
            f"{run.out_dir} has results of release 0.3 or earlier. They still open, "
            "but no run can add to them or replace them. Fit all scans into a new "
            "--out_dir."
        )
    if run.bids_root is None or (request.force and not run.only_summary):
        return
    others = []
    for scan in scans:
        is_ours = is_in_dataset(scan, run.bids_root)
        if is_ours and not run.only_summary:
            return  # The job of a scan that has changed reports that.
        if is_ours is False:
            others.append(scan.name)
    if others:
        raise RefusalError(
            f"The results of {', '.join(others)} were made from other scans than "
            f"{run.bids_root} now holds. Check the dataset's path, or run their "
            "participant level again with --force."
        )


def _failure(heading: str, reasons: Mapping[str, str]) -> CohortError:
    shown = [f"  {name}: {reason}" for name, reason in reasons.items()]
    written = [f"  {name}: {for_files(reason)}" for name, reason in reasons.items()]
    return CohortError(Private(*("\n".join([heading, *x]) for x in (shown, written))))


def _write_cohort(
    selection: Selection,
    request: Request,
    failures: Mapping[str, str],
    stopped: Collection[str] = (),
    was_stopped: bool = False,
) -> tuple[set[str], dict[str, str]]:
    """Write the cohort's files. Return the finished scans, and any errors."""
    from ..study.files import RunFacts, write_cohort_files

    run = selection.run
    if not run.out_dir.is_dir():
        return set(), {}
    facts = RunFacts(
        dataset=run.bids_root,
        planned=selection.known,
        failures=failures,
        stopped=stopped,
        with_index=request.report,
        question=request.question,
        was_stopped=was_stopped,
    )
    return write_cohort_files(run.out_dir, facts)


def _group_level(selection: Selection, request: Request) -> None:
    """Write the cohort's files from what the participant level has finished."""
    run = selection.run
    stopped = stop_notes(run.out_dir)
    unfinished = {
        job.name: "It has no results: the participant level failed, or has not run."
        for job in run.jobs
        if not job.layout.path("record").exists() and job.name not in stopped
    }
    finished, errors = _write_cohort(selection, request, unfinished)
    if not finished:
        raise ValueError(
            f"{run.out_dir} has no results. Run the participant level first."
        )
    if run.bids_root:
        describe_derivative(run.bids_root, run.out_dir)
    for name in sorted(set(unfinished) - finished):
        logger.warning("%s", Notice("scan_left_out", f"{name} has no results."))
    if errors:
        raise _failure("The cohort's files are not complete.", errors)


def _one_by_one(tasks: Sequence[Task]) -> Generator[Outcome, None, None]:
    for number, task in enumerate(tasks, 1):
        logger.info("Scan %d of %d.", number, len(tasks))
        yield task.run()


def _outcomes(run: Run, request: Request) -> Generator[Outcome, None, None]:
    """Run the scans: on a cluster, in workers, or one after another."""
    # A worker finds the scans of a BIDS dataset itself.
    study = (
        run.study if run.bids_root else partial(list, first_of_each_kind(run.study()))
    )
    protocols = Protocols(study, run.out_dir, request)
    engine = request.recipe.engine
    tasks = [Task(job, request, protocols) for job in run.jobs]
    if engine.name == "dask" and len(tasks) > 1:
        if reach_files(tasks, run.out_dir):
            logger.info("Running %d scans on the Dask workers.", len(tasks))
            return on_cluster(tasks, run.out_dir)
        logger.info("The Dask workers cannot reach the files, so they get only voxels.")
    workers = count_workers([job.series for job in run.jobs], engine)
    if workers == 1:
        return _one_by_one(tasks)
    logger.info("Running %d scans, %d at a time.", len(tasks), workers)
    return in_workers(tasks, workers, usable_cores(engine.n_jobs) // workers)


def _run_scans(run: Run, request: Request, done: dict[str, Outcome]) -> None:
    """Add each scan's outcome to `done` as it finishes, and show its messages."""
    total, quiet = len(run.jobs), not request.recipe.engine.verbose
    with (
        contextlib.closing(_outcomes(run, request)) as outcomes,
        tqdm(desc="Scans", total=total, unit="scan", disable=quiet) as progress,
    ):
        for outcome in outcomes:
            done[outcome.name] = outcome
            if outcome.messages:
                logger.info("Scan %d of %d.", len(done), total)
            for level, text in outcome.messages:
                logger.log(level, "%s", text)
            if outcome.record and run.bids_root:
                describe_derivative(run.bids_root, run.out_dir)
            progress.update()


def _summary(done: Mapping[str, Outcome], n_excluded: int) -> str:
    count = Counter(outcome.work for outcome in done.values())
    text = (
        f"Summary: {count[Work.FIT]} fitted, {count[Work.NONE]} skipped, "
        f"{count[None]} failed."
    )
    if count[Work.REGIONS]:
        text += f" {count[Work.REGIONS]} more kept their maps, and were updated."
    if n_excluded:
        text += f" {n_excluded} excluded."
    return text


def run_cohort(run: Run, request: Request) -> Iterator[tuple[Path, Record]]:
    """Yield each finished scan's folder and record, and then raise any failure."""
    if request.question and not run.is_cohort:
        raise ValueError(
            "--controls, --model and --change need a cohort. Give several scans."
        )
    _check_folder(run, request)
    if not run.is_cohort:
        yield run.jobs[0].layout.folder, run_job(run.jobs[0], request)[0]
        return
    check_writable(run.out_dir)
    recipe = dataclasses.replace(request.recipe, is_of_cohort=True)
    request = dataclasses.replace(request, recipe=recipe)
    selection = select_scans(run, request)
    check_question(selection, request)
    if run.only_summary:
        _group_level(selection, request)
        return
    jobs, done = selection.run.jobs, dict[str, Outcome]()
    try:
        _run_scans(selection.run, request, done)
    finally:  # Even after Ctrl-C, the cohort's table must match the maps.
        failures = {k: x.failure for k, x in sorted(done.items()) if x.failure}
        errors: dict[str, str] = {}
        if not done or not all(x.is_refused for x in done.values()):
            stopped = {k for k, x in done.items() if x.is_stopped}
            _, errors = _write_cohort(
                selection, request, failures, stopped, len(done) < len(jobs)
            )
    for job in jobs:
        if record := done[job.name].record:
            yield job.layout.folder, record
    summary = _summary(done, len(run.jobs) - len(jobs))
    if errors:
        summary += " The cohort's files are not complete."
    if failures or errors:
        raise _failure(summary, failures | errors)
    logger.info("%s", summary)

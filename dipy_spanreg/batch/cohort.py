"""All the scans of a run: one failure does not stop the rest."""

import contextlib
import logging
from collections import Counter
from collections.abc import Iterator, Mapping
from functools import partial
from pathlib import Path

from .._errors import CohortError, explain
from .._privacy import Private, for_files
from ..io.write.files import check_writable
from ..store.bids import describe_derivative
from ..store.read import read_record
from ..store.record import Record
from ..store.rerun import Work
from ..study.summary import summarise
from .folders import ScanIds
from .job import Request, Run
from .one_scan import run_job
from .protocols import Protocols

logger = logging.getLogger(__name__)


def _check_same_scans(run: Run, request: Request) -> None:
    """Refuse results of other scans than the dataset's, which would swap people."""
    others = []
    for job in run.jobs:
        with contextlib.suppress(ValueError, OSError):
            record = read_record(job.layout.path("record"))
            scan_id = ScanIds([record], request.variable).of(job.series)
            if record.scan_id and scan_id not in (None, record.scan_id):
                others.append(job.name)
    if others:
        raise ValueError(
            f"The results of {', '.join(others)} were made from other scans than "
            f"{run.bids_root} now holds. Check the dataset's path, or run their "
            "participant level again with --force."
        )


def _failure(heading: str, reasons: Mapping[str, str]) -> CohortError:
    shown = [f"  {name}: {reason}" for name, reason in reasons.items()]
    written = [f"  {name}: {for_files(reason)}" for name, reason in reasons.items()]
    return CohortError(Private(*("\n".join([heading, *x]) for x in (shown, written))))


def _summarise_group(run: Run, request: Request) -> None:
    """Write the cohort's files from what the participant level has finished."""
    _check_same_scans(run, request)
    unfinished = {
        job.name: "It has no results: the participant level failed, or has not run."
        for job in run.jobs
        if not job.layout.path("record").exists()
    }
    finished, faults = summarise(run.out_dir, run.bids_root, unfinished, request.report)
    if not finished:
        raise ValueError(
            f"{run.out_dir} has no results. Run the participant level first."
        )
    for name in sorted(set(unfinished) - finished):
        logger.warning("%s has no results.", name)
    if faults:
        raise _failure("The cohort's files are not complete.", faults)


def run_cohort(run: Run, request: Request) -> Iterator[tuple[Path, Record]]:
    """Yield the folder and record of each scan that finishes. Raise at the very end."""
    if not run.is_cohort:
        yield run.jobs[0].layout.folder, run_job(run.jobs[0], request)[0]
        return
    check_writable(run.out_dir)
    if run.only_summary:
        _summarise_group(run, request)
        return
    protocols = Protocols(run, request)
    failures, done = {}, Counter[Work]()
    try:
        for number, job in enumerate(run.jobs, 1):
            logger.info("Scan %d of %d.", number, len(run.jobs))
            try:
                estimate = partial(protocols.acquisition, job.series)
                record, work = run_job(job, request, estimate)
                if run.bids_root:
                    describe_derivative(run.bids_root, run.out_dir)
            except Exception as error:
                failures[job.name] = explain(error)
                detail = logger.isEnabledFor(logging.DEBUG)
                logger.warning(
                    "%s failed. The summary says why.", job.name, exc_info=detail
                )
            else:
                done[work] += 1
                yield job.layout.folder, record
    finally:  # Ctrl-C must not leave the table of maps that were replaced.
        _, faults = summarise(run.out_dir, run.bids_root, failures, request.report)
    fitted, skipped = done[Work.FIT], done[Work.NONE]
    summary = f"Summary: {fitted} fitted, {skipped} skipped, {len(failures)} failed."
    if done[Work.REGIONS]:
        summary += f" {done[Work.REGIONS]} more kept their maps, and were updated."
    if faults:
        summary += " The cohort's files are not complete."
    if failures or faults:
        raise _failure(summary, failures | faults)
    logger.info("%s", summary)

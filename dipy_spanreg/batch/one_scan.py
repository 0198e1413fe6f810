"""One scan of a run, from its files to its published results."""

import contextlib
import dataclasses
import logging
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

from .._notices import CheckError
from .._privacy import for_files
from .._threads import one_blas_thread
from ..pipeline.acquisition import StudyEstimate
from ..pipeline.inputs import Inputs
from ..pipeline.steps import (
    Fitted,
    Prepared,
    fit_steps,
    prepare_fit,
    prepare_regions,
    region_steps,
)
from ..pipeline.writing import Dataset, planned_files, write_results
from ..stats.comparable import cohort_warnings
from ..store.destination import Destination, open_destination
from ..store.layout import follows_from_maps
from ..store.older import with_todays_defaults
from ..store.overwriting import check_overwriting
from ..store.read import with_file_states
from ..store.record import Record
from ..store.rerun import Obstacle, Refusal, Work, is_same_fit, work_needed
from ..store.saved import SavedScan
from ..store.seen import note_seen
from ..store.stopped import note_stop
from .job import Job, Request

logger = logging.getLogger(__name__)


def _load(job: Job, request: Request, old: Record | None) -> Inputs:
    """Read a scan. An earlier method's command did not look for --anat unasked."""
    if old and old.earlier_stages and not (old.regions_from.anat or request.force):
        recipe = dataclasses.replace(request.recipe, may_find_anat=False)
        request = dataclasses.replace(request, recipe=recipe)
    return job.load(request)


def _decide(job: Job, old: Record | None, new: Record, force: bool) -> Work:
    """Say what a scan needs. Results that are in its way raise an error."""
    folder = job.layout.folder
    if job.is_new and old and old.scan_id != new.scan_id:
        raise FileExistsError(
            f"Another run has just put another scan into {folder}. Run this command "
            "again, and this scan gets a folder of its own."
        )
    work = work_needed(old, new, force)
    if isinstance(work, Refusal):
        raise work.error(folder)
    if work is Work.NONE:
        note_seen(job.layout.path("record"), new)
    return work


def _log_skip(job: Job, old: Record) -> None:
    if not (job.in_cohort or job.bids_root):  # A cohort tells of all its scans at once.
        for notice in cohort_warnings({job.name: old}):
            logger.warning("%s", notice)
    logger.info("Skipping %s: %s has its results.", job.name, job.layout.folder)
    if job.series.dicom or job.simulated:
        return
    before = {Path(source).name for source in old.sources}
    if before and before.isdisjoint(path.name for path in job.series.files):
        logger.warning(
            "%s was fitted as %s, and keeps the name %s.",
            *(job.series.files[0], min(before), job.name),
        )


class _Started(NamedTuple):
    work: Work
    record: Record  # the stored one, or else the planned one
    prepared: Prepared | None  # None if there is no work


def _start(
    job: Job, request: Request, destination: Destination, study: StudyEstimate | None
) -> _Started:
    """Do all that needs the raw echoes. They are freed as this ends."""
    layout, report = job.layout, request.report
    if job.joins_earlier_method and destination.previous is None:
        raise Refusal(Obstacle.EARLIER_METHOD, (job.name,)).error(
            Path("The output folder")
        )
    inputs = _load(job, request, destination.previous)
    files = planned_files(inputs, layout, report)
    new = dataclasses.replace(inputs.planned, files=files)
    check_overwriting(
        destination,
        (file.name for file in files.values()),
        force=request.force,
        read=(*inputs.files_read, *job.series.files, *request.text_files),
        is_rerun=True,
    )
    old = destination.previous
    if old:
        old = with_todays_defaults(old, new, request.recipe.model)
        old = with_file_states(layout.path("record"), old)
    work = _decide(job, old, new, request.force)
    if old is None or destination.previous is None:
        return _Started(work, new, prepare_fit(inputs, study))
    if work is Work.NONE:
        _log_skip(job, old)
        return _Started(work, old, None)
    stored = dataclasses.replace(destination.previous, files=old.files)
    saved = SavedScan(job.name, layout.path("record"), stored)
    if work is Work.REGIONS:
        for key in stored.files:
            if not follows_from_maps(key):
                destination.carry_over(key)
        return _Started(work, old, prepare_regions(inputs, saved))
    if not report and old.regions_from == new.regions_from and is_same_fit(old, new):
        destination.carry_over("report")
    return _Started(work, old, prepare_fit(inputs, study, saved))


def _fit(started: _Started) -> tuple[Work, Record, Fitted | None]:
    """Do all that needs the denoised echoes."""
    work, record, prepared = started
    return work, record, None if prepared is None else fit_steps(prepared)


def _note_stop(job: Job, error: CheckError) -> None:
    picture = None
    with contextlib.suppress(Exception):  # A fault of drawing must not hide the reason.
        picture = error.picture() if error.picture else None
    if path := note_stop(job.layout, for_files(str(error)), picture):
        logger.warning("The evidence is drawn in %s.", path)


def run_job(
    job: Job,
    request: Request,
    study: StudyEstimate | None = None,
    check: Callable[[], None] | None = None,
) -> tuple[Record, Work]:
    """Do what one scan still needs. Return its record, and what that was.

    `check` is called before the results move into place, and raises to prevent that.
    """
    dataset = Dataset(job.bids_root, job.series.files) if job.bids_root else None
    with one_blas_thread(), open_destination(job.layout) as destination:
        try:
            work, record, fitted = _fit(_start(job, request, destination, study))
            if fitted is None:
                return record, work
            made = region_steps(fitted)
        except CheckError as error:
            if destination.previous is None:  # Finished results stay just as they are.
                _note_stop(job, error)
            raise
        # A report that is there must not go on without the new regions.
        report = request.report or (work is Work.REGIONS and "report" in record.files)
        record = write_results(destination, made, report, dataset, check)
    logger.info("The results are in %s.", job.layout.folder)
    return record, work

"""One scan of a run, from its files to its published results."""

import contextlib
import dataclasses
import logging
from collections.abc import Callable
from pathlib import Path

from .._notices import CheckError
from .._privacy import for_files
from .._threads import one_blas_thread
from ..io.write.files import check_writable
from ..pipeline.inputs import Inputs
from ..pipeline.steps import (
    Prepared,
    check_scan,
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
from .protocols import Protocols

logger = logging.getLogger(__name__)


def _load(job: Job, request: Request) -> Inputs:
    """Read a scan before its folder is made, so that bad input leaves no folder."""
    check_writable(job.layout.folder)
    if (old := Destination(job.layout).previous) is None:
        if job.joins_earlier_method:
            refusal = Refusal(Obstacle.EARLIER_METHOD, (job.name,))
            raise refusal.error("The output folder")
    elif old.earlier_stages and not (old.regions_from.anat or request.force):
        # Earlier releases did not look for a structural image unless they were asked.
        recipe = dataclasses.replace(request.recipe, may_find_anat=False)
        request = dataclasses.replace(request, recipe=recipe)
    return job.load(request)


def _decide(job: Job, old: Record | None, new: Record, force: bool) -> Work:
    """Return the work that a scan needs. Raise if it would overwrite other results."""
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
    if not (job.in_cohort or job.bids_root):  # A cohort warns once for all scans.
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


def _prepare(
    job: Job,
    request: Request,
    inputs: Inputs,
    destination: Destination,
    protocols: Protocols | None,
) -> Prepared | Record:
    """Run the steps that need the raw echoes. A skipped scan returns its record."""
    layout, report = job.layout, request.report
    files = planned_files(inputs, layout, report)
    new = dataclasses.replace(inputs.planned, files=files)
    check_overwriting(
        destination,
        (file.name for file in files.values()),
        force=request.force,
        read=(*inputs.files_read, *job.series.files, *request.text_files),
        is_rerun=True,
    )
    old = saved = None
    if destination.previous:
        stored = with_file_states(layout.path("record"), destination.previous)
        saved = SavedScan(job.name, layout.path("record"), stored)
        old = with_todays_defaults(stored, new, request.recipe.model)
    work = _decide(job, old, new, request.force)
    if old and saved:
        if work is Work.NONE:
            _log_skip(job, old)
            return old
        if work is Work.REGIONS:
            for key in old.files:
                if not follows_from_maps(key):
                    destination.carry_over(key)
            return prepare_regions(inputs, saved)
        if (
            not report
            and old.regions_from == new.regions_from
            and is_same_fit(old, new)
        ):
            destination.carry_over("report")
    checked = check_scan(inputs, saved)
    if protocols and new.acquisition.estimated:
        return prepare_fit(checked, protocols.acquisition(job.series, checked))
    return prepare_fit(checked)


def _note_stop(job: Job, error: CheckError) -> None:
    picture = None
    with contextlib.suppress(Exception):  # A failed plot must not hide the reason.
        picture = error.picture() if error.picture else None
    if path := note_stop(job.layout, for_files(str(error)), picture):
        logger.warning("The evidence is drawn in %s.", path)


def run_job(
    job: Job,
    request: Request,
    protocols: Protocols | None = None,
    check: Callable[[], None] | None = None,
) -> tuple[Record, Work]:
    """Do the work that one scan still needs. Return its record, and that work.

    `check` is called before the results move into place, and raises to prevent that.
    """
    dataset = Dataset(job.bids_root, job.series.files) if job.bids_root else None
    with one_blas_thread(), contextlib.ExitStack() as stack:
        inputs = _load(job, request)
        destination = stack.enter_context(open_destination(job.layout))
        try:
            prepared = _prepare(job, request, inputs, destination, protocols)
            del inputs  # Free the raw echoes.
            if isinstance(prepared, Record):
                return prepared, Work.NONE
            work = Work.REGIONS if prepared.saved else Work.FIT
            fitted = fit_steps(prepared)
            del prepared  # Free the denoised echoes.
            made = region_steps(fitted)
        except CheckError as error:
            if destination.previous is None:  # Finished results stay as they are.
                _note_stop(job, error)
            raise
        # An existing report must be updated with the new regions.
        is_stale = work is Work.REGIONS and "report" in destination.earlier_files()
        report = request.report or is_stale
        record = write_results(destination, made, report, dataset, check)
    logger.info("The results are in %s.", job.layout.folder)
    return record, work

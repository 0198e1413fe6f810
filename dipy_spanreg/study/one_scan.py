"""One scan of a run, from its files to its published results."""

import dataclasses
import logging
from pathlib import Path

from ..pipeline.acquisition import StudyEstimate
from ..pipeline.inputs import Inputs
from ..pipeline.steps import add_regions, run_steps
from ..pipeline.writing import Dataset, planned_files, write_results
from ..store.destination import Destination, open_destination
from ..store.layout import follows_from_maps
from ..store.older import restate
from ..store.read import with_file_states
from ..store.record import Record
from ..store.rerun import Refusal, Work, differences, lacking_files, work_needed
from ..store.seen import note_seen
from .job import Job, Request

logger = logging.getLogger(__name__)


def _stored_record(destination: Destination, inputs: Inputs) -> Record | None:
    """Return the record of the results that are there, ready to be compared."""
    old, path = destination.previous, destination.layout.path("record")
    if old is None:
        return None
    old = restate(path, old, inputs.planned, inputs.fit_inputs)
    return with_file_states(path, old)


def _decide(
    job: Job, destination: Destination, old: Record | None, new: Record, force: bool
) -> Work:
    """Say what a scan needs. Anything that it would replace unasked raises an error."""
    folder = job.layout.folder
    if job.is_new and old and old.scan_id != new.scan_id:
        raise FileExistsError(
            f"Another run has just put another scan into {folder}. Run this command "
            "again, and this scan gets a folder of its own."
        )
    work = work_needed(old, new, force)
    if old and (old.scan_id == new.scan_id or work is Work.NONE):
        note_seen(job.layout.path("record"), new)
    if isinstance(work, Refusal):
        raise work.error(folder)
    if not force and (
        present := destination.foreign(x.name for x in new.files.values())
    ):
        raise FileExistsError(
            f"{folder / present[0]} exists, and is not part of a finished fit. Add "
            "--force to replace it, or choose another --out_dir."
        )
    return work


def _log_skip(job: Job, old: Record, new: Record) -> None:
    if old.release != new.release:
        lacking = [
            x for x in lacking_files(old, new).values() if not x.endswith(".json")
        ]
        logger.warning(
            "An older release (%s) made the results in %s%s. The manual's page on "
            "upgrading says which numbers differ. Add --force to fit the scan again.",
            *(old.release, job.layout.folder),
            f", without {', '.join(sorted(lacking))}" if lacking else "",
        )
    if old.brain_finder != new.brain_finder:
        logger.warning(
            "The brain mask of %s is from an earlier method, and differs from today's.",
            job.name,
        )
    logger.info("Skipping %s: %s has its results.", job.name, job.layout.folder)
    if job.series.dicom or job.simulated:
        return
    before = {Path(source).name for source in old.sources}
    if before and before.isdisjoint(path.name for path in job.series.files):
        logger.warning(
            "%s was fitted as %s, and keeps the name %s.",
            *(job.series.files[0], min(before), job.name),
        )


def run_job(
    job: Job, request: Request, study: StudyEstimate | None = None
) -> tuple[Record, Work]:
    """Do what one scan still needs. Return its record, and what that was."""
    # The steps take the inputs out of this list, so that they can free the raw echoes.
    inputs, layout, report = [job.load(request)], job.layout, request.report
    files = planned_files(inputs[0], layout, report)
    new = dataclasses.replace(inputs[0].planned, files=files)
    dataset = Dataset(job.bids_root, job.series.files) if job.bids_root else None
    with open_destination(layout) as destination:
        read = (*inputs[0].files_read, *job.series.files, *request.text_files)
        destination.protect_inputs([x.name for x in files.values()], read)
        old = _stored_record(destination, inputs[0])
        work = _decide(job, destination, old, new, request.force)
        if old and work is Work.NONE:
            _log_skip(job, old, new)
            return old, work
        if destination.previous and work is Work.REGIONS:
            assert old
            stored = dataclasses.replace(destination.previous, files=old.files)
            made = add_regions(inputs.pop(), layout.path("record"), stored)
            for key in stored.files:
                if not follows_from_maps(key):
                    destination.carry_over(key)
            # A report that is there must not go on without the new regions.
            report = report or "report" in stored.files
        else:
            same_regions = old and old.regions_from == new.regions_from
            if old and same_regions and not report and not differences(old, new):
                destination.carry_over("report")
            made = run_steps(inputs.pop(), study)
        record = write_results(destination, made, report, dataset)
    logger.info("The results are in %s.", layout.folder)
    return record, work

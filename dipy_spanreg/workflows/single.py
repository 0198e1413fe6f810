"""One scan, from its files to its published results."""

import logging
from pathlib import Path

from ..io.record import Record
from ..io.write.destination import open_destination
from .inputs import ScanInputs, read_inputs, start_record
from .job import Job
from .options import Options
from .places import note_seen
from .produce import add_regions, fit_keys, produce
from .regions import region_keys
from .rerun import Work, differences, protect_inputs, protect_other_scans, work_needed
from .study import Study

logger = logging.getLogger(__name__)


def _file_names(job: Job, inputs: ScanInputs, options: Options) -> dict[str, str]:
    """Return the name of each file that a run writes, by its key in the record."""
    keys = [
        *fit_keys(inputs, options),
        *region_keys(options),
        *["report"] * options.report,
    ]
    names = {key: job.layout.name(key) for key in keys}
    images = [key for key in keys if job.bids_root and names[key].endswith(".nii.gz")]
    return names | {f"{key}_sidecar": job.layout.sidecar(key) for key in images}


def _has_same_report(old: Record, new: Record, inputs: ScanInputs) -> bool:
    same_regions = old.get("regions_from") == new["regions_from"]
    return same_regions and not differences(old, new, inputs)


def _log_skip(job: Job, old: Record) -> None:
    logger.info("Skipping %s: %s has its results.", job.name, job.layout.folder)
    before = {Path(source).name for source in old.get("sources", ())}
    if not (job.series.dicom or job.simulated) and not before & {
        path.name for path in job.series.files
    }:
        logger.warning(
            "%s was fitted as %s, and keeps the name %s.",
            *(job.series.files[0], min(before, default="another file"), job.name),
        )


def run_job(
    job: Job, options: Options, study: Study | None = None
) -> tuple[Record, Work]:
    """Do what one scan still needs. Return its record, and what that was."""
    inputs, layout = read_inputs(job, options), job.layout
    record = start_record(job, inputs, options)
    names = _file_names(job, inputs, options)
    read = [*job.series.files, *inputs.paths.values(), *options.files]
    with open_destination(layout) as place:
        protect_inputs(place, names.values(), read)
        protect_other_scans(job, old := place.previous(), record)
        if old and old.get("scan_id") == record["scan_id"]:
            note_seen(layout.path("record"), record)
        work = work_needed(place, names, record, inputs, options.force)
        if old and work is Work.NONE:
            note_seen(layout.path("record"), record)
            _log_skip(job, old)
            return old, work
        if old and work is Work.REGIONS:
            record = add_regions(place, job, inputs, options, old, record)
        else:
            if old and not options.report and _has_same_report(old, record, inputs):
                place.carry_over("report")
            record = produce(place, job, inputs, options, study, record)
    logger.info("The results are in %s.", layout.folder)
    return record, work

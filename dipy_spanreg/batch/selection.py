"""The scans of a run that the user has not excluded."""

import dataclasses
import logging
from collections.abc import Callable, Collection
from functools import partial
from pathlib import Path
from typing import NamedTuple

from ..io.entities import Entities
from ..io.scan import Series
from .job import Request, Run, bids_name

logger = logging.getLogger(__name__)


class Selection(NamedTuple):
    """A run without its excluded scans."""

    run: Run
    known: dict[str, Entities]  # whose each scan is, also one that is excluded


def _without(
    study: Callable[[], list[Series]], excluded: Collection[tuple[Path, ...]]
) -> list[Series]:
    return [series for series in study() if series.files not in excluded]


def select_scans(run: Run, request: Request) -> Selection:
    """Leave out what excluded.tsv names. It must not shape the acquisition either."""
    from ..study.exclusions import EXCLUDED
    from ..study.members import find_members

    series = {job.name: job.series for job in run.jobs}
    has_file = (run.out_dir / EXCLUDED).exists()
    if has_file and run.bids_root and request.participants:
        series = {bids_name(each): each for each in run.study()}
    known = {name: each.entities for name, each in series.items()}
    if not has_file:
        return Selection(run, known)
    excluded = find_members(run.out_dir, run.bids_root, known).excluded
    for job in run.jobs:
        if job.name in excluded:
            logger.info("Leaving out %s, which %s names.", job.name, EXCLUDED)
    jobs = [job for job in run.jobs if job.name not in excluded]
    files = {each.files for name, each in series.items() if name in excluded}
    study = partial(_without, run.study, files)
    return Selection(dataclasses.replace(run, jobs=jobs, study=study), known)

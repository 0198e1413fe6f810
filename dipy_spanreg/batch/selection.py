"""What a cohort's own tables decide before any scan is fitted."""

import dataclasses
import logging
from collections.abc import Callable, Collection
from functools import partial
from pathlib import Path
from typing import NamedTuple

from ..io.entities import Entities
from ..io.scan import Series
from ..store.roster import Covariates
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
    from ..study.exclusions import EXCLUDED, check_table_names
    from ..study.members import find_members, has_earlier_method

    check_table_names(run.out_dir)
    if not (request.force or run.only_summary) and has_earlier_method(run.out_dir):
        jobs = [dataclasses.replace(x, joins_earlier_method=True) for x in run.jobs]
        run = dataclasses.replace(run, jobs=jobs)
    series = {job.name: job.series for job in run.jobs}
    has_file = (run.out_dir / EXCLUDED).exists()
    if has_file and run.bids_root and request.participants:
        series = {bids_name(each): each for each in run.study()}
    known = {name: each.entities for name, each in series.items()}
    if not has_file or not run.jobs:
        return Selection(run, known)
    excluded = find_members(run.out_dir, run.bids_root, known).excluded
    for job in run.jobs:
        if job.name in excluded:
            logger.info("Leaving out %s, which %s names.", job.name, EXCLUDED)
    jobs = [job for job in run.jobs if job.name not in excluded]
    files = {each.files for name, each in series.items() if name in excluded}
    study = partial(_without, run.study, files)
    return Selection(dataclasses.replace(run, jobs=jobs, study=study), known)


def check_question(selection: Selection, request: Request) -> None:
    """Refuse a misspelt column or a bad formula before the first scan is fitted."""
    if request.question is None or selection.run.only_summary:
        return
    from ..stats.columns import SCAN_COLUMNS
    from ..stats.design import check_columns, split_controls
    from ..stats.formula import parse_formula
    from ..stats.hypothesis import tested_factors
    from ..study.covariates import Tables

    run, tables = selection.run, Tables(selection.known)
    known = tables.of_dataset(run.bids_root) if run.bids_root else Covariates({}, {})
    columns = [*SCAN_COLUMNS, *tables.with_own(run.out_dir, known).meanings]
    question = request.question
    if question.controls is not None:
        group = split_controls(question.controls)[0]
        check_columns([group, *question.covariates], columns)
    else:
        formula = parse_formula(question.formula)
        check_columns(formula.columns, columns)
        tested_factors(formula, question.test, bool(question.change))

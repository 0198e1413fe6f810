"""Writing a cohort's own files: its tables, mean maps, statistics and index."""

import contextlib
import logging
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path

import pandas as pd

from .._errors import explain
from .._notices import Notice
from .._privacy import for_files
from ..io.entities import Entities
from ..stats.columns import region_meanings, sidecar_of
from ..stats.comparable import (
    cohort_warnings,
    comparison_obstacles,
    protocol_warnings,
    shared_warnings,
)
from ..store.comparison import Question
from ..store.locks import locked
from ..store.roster import INDEX, ROSTER, TABLE, write_roster
from ..store.visits import write_moves
from .contents import Contents
from .index import write_index
from .lesions import COLUMNS
from .maps import COHORT_MAPS, write_cohort_maps
from .members import find_members, gone_warnings
from .questions import group_column, question_pages, update_questions
from .table import write_cohort_table, write_table
from .visits import order_warnings

logger = logging.getLogger(__name__)
_WAIT = 600  # seconds, for another job that writes these files
_LESIONS = "cohort_lesions.tsv"
_LINKED = TABLE, "cohort_regions.json", _LESIONS, *COHORT_MAPS.values()


@dataclass(frozen=True)
class RunFacts:
    """What a run knows that cannot be seen in its output folder."""

    dataset: Path | None = None  # the root of a BIDS dataset
    planned: Mapping[str, Entities] = field(default_factory=dict)  # the scans it knows
    failures: Mapping[str, str] = field(default_factory=dict)
    stopped: Collection[str] = ()  # those of them that a check stopped
    with_index: bool = True  # An existing index is always updated.
    question: Question | None = None  # the statistics that it asks for
    was_stopped: bool = False


@contextlib.contextmanager
def _noting_failure(name: str, errors: dict[str, str]) -> Iterator[None]:
    """Record an error in one file, so that the other files are still written."""
    try:
        yield
    except Exception as error:
        logger.debug("%s failed here:", name, exc_info=True)
        errors[name] = explain(error)


def _warnings(study: Contents) -> list[Notice]:
    """Return the warnings about the whole study, which its index shows."""
    records = {name: x.record for name, x in study.members.scans.items()}
    return [
        *comparison_obstacles(records),
        *cohort_warnings(records),
        *protocol_warnings(records.values()),
        *shared_warnings(records),
        *order_warnings(study.scans),
        *gone_warnings(study.members.gone),
    ]


def _group(study: Contents) -> str | None:
    """Return the column that has each scan's group, if one is known."""
    named_group = (x for x in study.scans if x.lower() == "group")
    return group_column(study.folder) or next(named_group, None)


def _write_regions(study: Contents) -> None:
    members, path = study.members, study.folder / TABLE
    meanings = region_meanings(set(study.scans["wm_source"]))
    write_cohort_table(path, study.regions, meanings, study)
    if study.regions.empty:
        return
    logger.info("The regions of all scans are in %s.", path)
    if without := sorted(set(members.scans) - set(study.regions["scan"])):
        text = f"{TABLE} lacks scans without regions: {', '.join(without)}."
        logger.warning("%s", Notice("missing_from_table", text))
    if members.unreadable:  # The table is written first, so that no stale one stays.
        raise members.unreadable


def _write_lesions(study: Contents) -> list[str]:
    """Write the table of lesions, or remove it on failure. Return its warnings."""
    members, path = study.members, study.folder / _LESIONS
    try:
        found = study.followed
    except BaseException:
        write_table(path, pd.DataFrame(), {})
        raise
    meanings = sidecar_of(COLUMNS)
    write_cohort_table(path, found.table, meanings, study)
    write_moves(study.folder, found.moves)
    for notice in found.warnings:
        logger.warning("%s", notice)
    without = [name for name, x in members.scans.items() if not x.has("lesion_table")]
    if without and not found.table.empty:
        text = (
            f"{_LESIONS} lacks {', '.join(without)}. Give them --lesions, or fit them "
            "with --force if an earlier release measured their lesions."
        )
        logger.warning("%s", Notice("missing_from_table", text))
    found.check()  # The other people's rows are written first.
    return list(found.warnings)


def write_cohort_files(out_dir: Path, run: RunFacts) -> tuple[set[str], dict[str, str]]:
    """Bring the cohort's files up to date.

    Return the scans that they hold, and the error of each file that is incomplete.
    """
    errors: dict[str, str] = {}
    with locked(out_dir / ".spanreg.summary.lock", _WAIT):
        members = find_members(out_dir, run.dataset, run.planned)
        study, mean = Contents(out_dir, members), None
        for name, reason in members.left_out.items():
            if name not in run.failures:
                text = f"{name} was left out of the cohort: {reason}"
                logger.warning("%s", Notice("scan_left_out", text))
        for path, names in members.lacking.items():
            text = f"{path} has no row for {', '.join(names)}."
            logger.warning("%s", Notice("no_participant_row", text))
        warnings: list[str] = list(_warnings(study))
        for text in warnings:
            logger.warning("%s", text)

        if members.roster.people or (out_dir / ROSTER).exists():
            with _noting_failure(ROSTER, errors):
                write_roster(out_dir, members.roster)
        with _noting_failure(TABLE, errors):
            _write_regions(study)
        with _noting_failure(_LESIONS, errors):
            warnings += _write_lesions(study)
        if _LESIONS in errors:
            warnings.append(for_files(errors[_LESIONS]))
        with _noting_failure(COHORT_MAPS["mean"], errors):
            mean = write_cohort_maps(out_dir, members.scans)
        with _noting_failure("The statistics", errors):
            update_questions(study, run.question, not run.was_stopped)
        is_wanted = run.with_index and (members.scans or members.left_out)
        if is_wanted or (out_dir / INDEX).exists():
            with _noting_failure(INDEX, errors):
                failures = {
                    name: reason
                    for name, reason in run.failures.items()
                    if name in run.stopped or name not in members.scans
                }
                links = *_LINKED, *question_pages(out_dir)
                write_index(study, failures, warnings, links, mean, _group(study))
    if INDEX in errors:  # The other files have all its numbers, so this only warns.
        logger.warning("%s was not written: %s", INDEX, errors.pop(INDEX))
    return set(members.scans), errors

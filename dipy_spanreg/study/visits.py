"""Each person's scans, in the order of their visits."""

from collections.abc import Iterator
from typing import Any

import pandas as pd

from .._notices import Notice
from ..io.entities import natural_key

# The columns that may date a scan, the most exact first.
_DATES = ("session_acq_time", "acq_time", "session_date", "scan_date", "date")


def _date_of(cell: object) -> str:
    return f"{cell:.0f}" if isinstance(cell, float) else str(cell)  # as in 20240131


def _dates(own: pd.DataFrame) -> pd.Series | None:
    """Return the dates of one person's scans, if a column has one for each."""
    for title in (x for x in _DATES if x in own and len(own) > 1):
        cells = own[title].map(_date_of)
        dates = pd.to_datetime(cells, errors="coerce", format="ISO8601", utc=True)
        if dates.notna().all():
            return dates
    return None


def _in_order(own: pd.DataFrame) -> pd.DataFrame:
    """Order one person's scans by their dates, and without those by their names."""
    keys: list[tuple[Any, ...]] = [
        (natural_key(session), natural_key(scan), scan)
        for session, scan in zip(own["session_id"], own["scan"], strict=True)
    ]
    if (dates := _dates(own)) is not None:
        keys = [(date, *key) for date, key in zip(dates, keys, strict=True)]
    return own.iloc[sorted(range(len(keys)), key=keys.__getitem__)]


def _by_person(scans: pd.DataFrame) -> dict[str, pd.DataFrame]:
    people = scans["participant_id"].where(
        scans["participant_id"].notna(), scans["scan"]
    )
    return {str(person): _in_order(own) for person, own in scans.groupby(people)}


def visits_by_person(scans: pd.DataFrame) -> dict[str, list[str]]:
    """Return each person's scans. A scan without a participant is its own person."""
    return {person: list(own["scan"]) for person, own in _by_person(scans).items()}


def order_warnings(scans: pd.DataFrame) -> Iterator[Notice]:
    """Doubt visits that have names such as pre and post, or dates that went unused."""
    guessed = {}
    for person, own in _by_person(scans).items():
        sessions = own["session_id"]
        names = list(dict.fromkeys(sessions.where(sessions.notna(), own["scan"])))
        if len(names) < 2 or _dates(own) is not None:
            continue
        are_numbered = len({tuple(natural_key(x)[::2]) for x in names}) == 1
        if not are_numbered or own.filter(_DATES).notna().any(axis=None):
            guessed[person] = names
    if guessed:
        yield Notice(
            "visit_order_guessed",
            f"The visits of {', '.join(guessed)} were ordered by their names, such as "
            f"{' before '.join(next(iter(guessed.values())))}. The order decides which "
            "visit is compared, and which lesions are new. Give every visit a date "
            "such as 2024-01-31, in a column acq_time of participants.tsv or "
            "sessions.tsv.",
        )

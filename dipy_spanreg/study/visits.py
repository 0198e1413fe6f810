"""Each person's scans, in the order of their visits."""

import re
from collections.abc import Sequence
from typing import Any

import pandas as pd

# The columns that may date a scan, the most exact first.
_DATES = ("session_acq_time", "acq_time", "session_date", "scan_date", "date")


def _natural(text: object) -> list[Any]:
    """Return a key that puts ses-2 before ses-10."""
    parts = re.split(r"(\d+)", text if isinstance(text, str) else "")
    return [int(x) if i % 2 else x.casefold() for i, x in enumerate(parts)]


def _date_of(cell: object) -> str:
    return f"{cell:.0f}" if isinstance(cell, float) else str(cell)  # as in 20240131


def _in_order(own: pd.DataFrame) -> list[str]:
    """Order one person's scans by their dates, and without those by their names."""
    keys: Sequence[tuple[Any, ...]] = [
        (_natural(session), _natural(scan), scan)
        for session, scan in zip(own["session_id"], own["scan"], strict=True)
    ]
    for title in (x for x in _DATES if x in own and len(own) > 1):
        cells = own[title].map(_date_of)
        dates = pd.to_datetime(cells, errors="coerce", format="ISO8601", utc=True)
        if dates.notna().all():
            keys = [(date, *key) for date, key in zip(dates, keys, strict=True)]
            break
    return [key[-1] for key in sorted(keys)]


def visits_by_person(scans: pd.DataFrame) -> dict[str, list[str]]:
    """Return each person's scans. A scan without a participant is its own person."""
    people = scans["participant_id"].where(
        scans["participant_id"].notna(), scans["scan"]
    )
    return {str(person): _in_order(own) for person, own in scans.groupby(people)}

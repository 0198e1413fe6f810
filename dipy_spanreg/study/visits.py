"""Each person's visits: their order where it is known, and which one is the first."""

import re
from collections import Counter
from collections.abc import Iterator, Mapping
from datetime import datetime
from itertools import combinations
from typing import NamedTuple

import pandas as pd

from .._notices import Notice
from ..io.entities import natural_key
from ..io.visit_order import (
    DATE_COLUMNS,
    Readings,
    days_between,
    order_of_dates,
    order_of_names,
    read_dates,
    session_dates,
)
from ..stats.column_types import as_text

_RUN = re.compile(r"_(run|acq|rec)-[^_]+|_run\d+")
_MAX_DAYS = 60 * 365  # between two visits. Beyond that, one date is a placeholder.
_LAST_SHIFTED_YEAR = 1925  # of dates that were anonymised, as BIDS asks
_MAX_PEOPLE_A_DAY = 3
_ASK = (
    "Give every visit its true or shifted date, such as 2024-01-31, in a column "
    "acq_time of sessions.tsv or participants.tsv."
)


class Visits(NamedTuple):
    """One person's visits, each by its session or else by its scan's name."""

    scans: dict[str, list[str]]  # each visit's scans, in order where that is known
    pairs: set[tuple[str, str]]  # each (earlier, later) pair whose order is known
    problem: Notice | None  # why the order is not known in full


class _Dates:
    """One column of dates."""

    def __init__(self, cells: pd.Series, people: Mapping[str, str]) -> None:
        self.column, self.texts = cells.name, cells.dropna().astype(object).map(as_text)
        readings = read_dates(self.texts)
        self._readings = {
            k: readings[x] for k, x in self.texts.items() if x in readings
        }
        days = {(people[k], min(x.values()).date()) for k, x in self._readings.items()}
        self._people_a_day = Counter(day for _, day in days)
        self._n_people = len({person for person, _ in days})

    def _is_real_day(self, date: datetime) -> bool:
        """Say whether a date is real, and not a placeholder from anonymisation."""
        count = self._people_a_day[date.date()]
        is_shared = count > _MAX_PEOPLE_A_DAY or 1 < count == self._n_people
        is_placeholder = date.year <= _LAST_SHIFTED_YEAR or date.month == date.day == 1
        return not (is_shared or is_placeholder)

    def order(self, first: str, second: str) -> int:
        """Return 1 if the first scan is surely earlier, −1 if later, and else 0."""
        a, b = (self._readings.get(x, {}) for x in (first, second))
        days = days_between(a, b)
        if days != {0}:
            return order_of_dates(a, b) if all(abs(x) < _MAX_DAYS for x in days) else 0
        start, end = min(a.values()), min(b.values())
        have_times = all(":" in self.texts[x] for x in (first, second))
        if not (have_times and self._is_real_day(end)):
            return 0
        return (start < end) - (start > end)


def _visits(
    person: str,
    scans: dict[str, list[str]],
    columns: list[_Dates],
    named_dates: Mapping[str, Readings],
) -> Visits:
    """Order visits by their dates and their names, which must not disagree."""
    pairs, problems = set(), []
    for a, b in combinations(scans, 2):
        by_name, own = order_of_names(a, b, named_dates), (scans[a][0], scans[b][0])
        dates = next((x for x in columns if x.order(*own)), None)
        by_date = dates.order(*own) if dates else 0
        if dates and by_name == -by_date:
            problems.append(
                f"The names and the dates of {person} give different orders: "
                f"{dates.column} is {dates.texts[own[0]]} for {a}, and "
                f"{dates.texts[own[1]]} for {b}. Correct the dates or the names."
            )
        elif by_date or by_name:
            pairs.add((a, b) if (by_date or by_name) > 0 else (b, a))
        else:
            problems.append(
                f"Neither the names nor any dates show whether {a} or {b} of {person} "
                f"came first. {_ASK}"
            )
    n_later = Counter(earlier for earlier, _ in pairs)
    if len({n_later[x] for x in scans}) < len(scans):
        problems.append(f"The visits of {person} have no consistent order. {_ASK}")
    return Visits(
        {x: scans[x] for x in sorted(scans, key=n_later.__getitem__, reverse=True)},
        pairs,
        Notice("visit_order_unknown", problems[0]) if problems else None,
    )


def find_visits(scans: pd.DataFrame) -> dict[str, Visits]:
    """Return each person's visits. A scan without a participant is its own person."""
    table = scans.set_index("scan")
    people, sessions = {}, dict[str, dict[str, list[str]]]()
    for scan in sorted(table.index, key=lambda x: (natural_key(x), x)):
        person, session = (table[x][scan] for x in ("participant_id", "session_id"))
        people[scan] = person if isinstance(person, str) else scan
        visit = session if isinstance(session, str) else _RUN.sub("", scan)
        sessions.setdefault(people[scan], {}).setdefault(visit, []).append(scan)
    columns_by_key = {re.sub(r"\W", "_", str(x).lower()): x for x in table}
    columns = [
        _Dates(table[columns_by_key[x]], people)
        for x in DATE_COLUMNS
        if x in columns_by_key
    ]
    named = session_dates({visit for own in sessions.values() for visit in own})
    return {k: _visits(k, own, columns, named) for k, own in sessions.items()}


def visits_by_person(scans: pd.DataFrame) -> dict[str, list[str]]:
    """Return the scans, in order, of each person whose order of visits is known."""
    return {
        person: [scan for runs in own.scans.values() for scan in runs]
        for person, own in find_visits(scans).items()
        if own.problem is None
    }


def order_warnings(scans: pd.DataFrame) -> Iterator[Notice]:
    """Yield one warning if the order of any person's visits is not known."""
    unknown = {k: x.problem for k, x in find_visits(scans).items() if x.problem}
    if unknown:
        first, *others = unknown
        more = f" Likewise for {', '.join(others)}." if others else ""
        yield Notice("visit_order_unknown", unknown[first] + more)

"""What the dates and the names of visits say about their order."""

import contextlib
import re
from collections.abc import Collection, Iterable, Mapping
from datetime import UTC, datetime
from typing import NamedTuple

from .entities import natural_key

# The columns that may date a visit, the most exact first.
DATE_COLUMNS = (
    *("session_acq_time", "acq_time", "acq_date", "session_date", "scan_date"),
    *("visit_date", "date"),
)
_DATE_FORMATS = (
    *("%Y%m%d", "%m%d%Y", "%d%m%Y", "%y%m%d", "%m%d%y", "%d%m%y", "%Y%m", "%m%Y"),
    *("%d%b%Y", "%Y%b%d", "%b%d%Y", "%d%b%y", "%b%Y", "%Y%b", "%b%y", "%Y", "%m%y"),
)
_YEARS = range(1800, 2100)  # Dates are anonymised by shifting them to 1925 or before.
_MAX_YEARS = 15  # the longest study. Mistaking days for years gives a longer one.
_DAYS = {
    **dict.fromkeys(("h", "hr", "hrs", "hour", "hours"), 1 / 24),
    **dict.fromkeys(("d", "day", "days"), 1.0),
    **dict.fromkeys(("w", "wk", "wks", "week", "weeks"), 7.0),
    **dict.fromkeys(("m", "mo", "mos", "month", "months"), 30.4375),
    **dict.fromkeys(("y", "yr", "yrs", "year", "years"), 365.25),
}
_EARLY = re.compile(r"baseline|base|bl|before|test|initial|first|pre[a-z]*")
_LATE = re.compile(r"follow(up)?|fup?|after|retest|rescan|second|post[a-z]*")
# Names whose numbers do not count visits, such as site2 or 3T.
_NOT_VISITS = re.compile(r"(series|site|scanner)\d+|[\d.p]+t$")

Readings = dict[str, datetime]  # a date as read in each format that fits its text


def _parsed(text: str) -> Readings:
    """Return the date that a text means in each format that fits it."""
    if re.match(r"\d{4}-\d\d-\d\d", text):
        with contextlib.suppress(ValueError, OverflowError):
            date = datetime.fromisoformat(text)
            date = date.astimezone(UTC).replace(tzinfo=None) if date.tzinfo else date
            return dict.fromkeys(_DATE_FORMATS, date)
    day = re.sub(r"(?i)(?<=\d)[ T]\d\d?:.*|(?<=^\d{8})T?\d{4}(\d\d)?$", "", text)
    parts = re.findall(r"\d+|[a-z]+", day.lower())
    plain = "".join(x.zfill(2) if x.isdigit() else x[:3] for x in parts)
    plain = plain.zfill(8) if plain.isdigit() and len(plain) == 7 else plain
    found = {}
    for form in _DATE_FORMATS:
        with contextlib.suppress(ValueError):
            date = datetime.strptime(plain, form)
            if date.year in _YEARS and date.strftime(form).lower() == plain:
                found[form] = date
    return found


def read_dates(texts: Iterable[str]) -> dict[str, Readings]:
    """Return the readings of each text that is a date.

    The texts are assumed to have one format, so 31/01/2024 shows how to read
    01/02/2024.
    """
    found = {text: own for text in set(texts) if (own := _parsed(text))}
    shared = [x for x in _DATE_FORMATS if all(x in own for own in found.values())]
    years = {x: [own[x].year for own in found.values()] or [0] for x in shared}
    shared = [x for x in shared if max(years[x]) - min(years[x]) < _MAX_YEARS] or shared
    return {k: {x: own[x] for x in shared or own} for k, own in found.items()}


def session_dates(sessions: Collection[str]) -> dict[str, Readings]:
    """Return the readings of session names that are dates, such as ses-20240131."""
    labels = {x: x.removeprefix("ses-") for x in sessions}
    dates = read_dates(labels.values())
    numbers = [x for x in labels.values() if x.isdigit() and len(x) > 3]
    # Among serial numbers, some look like dates by chance.
    if 2 * sum(x not in dates for x in numbers) > len(numbers):
        dates = {k: x for k, x in dates.items() if k not in numbers}
    return {name: dates[x] for name, x in labels.items() if x in dates}


def days_between(first: Readings, second: Readings) -> set[int]:
    """Return the days from one date to another, by each format that both may have."""
    forms = first.keys() & second.keys()
    return {(second[x].date() - first[x].date()).days for x in forms}


def order_of_dates(first: Readings, second: Readings) -> int:
    """Return 1 if the first day is surely earlier, −1 if it is later, and else 0."""
    signs = {(x > 0) - (x < 0) for x in days_between(first, second)}
    return signs.pop() if len(signs) == 1 else 0


class _Name(NamedTuple):
    """The parts of a visit's name."""

    words: tuple[str, ...]
    numbers: tuple[int, ...]

    @property
    def days(self) -> float | None:
        """The time since the study's start, of a name such as month6 or fu2yr."""
        unit = re.sub("followup|fu|post", "", "".join(self.words))
        is_time = len(self.numbers) == 1 and unit in _DAYS
        return self.numbers[0] * _DAYS[unit] if is_time else None

    @property
    def stage(self) -> int | None:
        """0 for a name such as pre or baseline, and 1 for one such as post."""
        if any(map(_EARLY.fullmatch, self.words[:1])):
            return 0
        return 1 if self.days or any(map(_LATE.fullmatch, self.words)) else None


def _name(label: str) -> _Name:
    numbers = tuple(map(int, re.findall(r"\d+", label)))
    return _Name(tuple(re.findall(r"[^\W\d_]+", label)), numbers)


def days_of_name(session: str) -> float | None:
    """Return the time since the start that a name such as ses-week2 states."""
    name = _name(session.lower().removeprefix("ses-"))
    return 0.0 if name.stage == 0 and not name.numbers else name.days


def order_of_names(first: str, second: str, dates: Mapping[str, Readings]) -> int:
    """Return 1 if the first name is surely earlier, −1 if it is later, and else 0.

    `dates` has the readings of those names that are dates.

    Examples
    --------
    >>> pairs = ("ses-2", "ses-10"), ("ses-post", "ses-pre"), ("ses-on", "ses-off")
    >>> [order_of_names(*pair, {}) for pair in pairs]
    [1, -1, 0]
    """
    if first in dates or second in dates:
        own = dates.get(first, {}), dates.get(second, {})
        if days_between(*own) != {0}:
            return order_of_dates(*own)
    # Drop the common start of both names, such as the person's label.
    pieces = [re.split(r"[-_ ]", x.lower()) for x in (first, second)]
    while min(map(len, pieces)) > 1 and pieces[0][0] == pieces[1][0]:
        pieces = [x[1:] for x in pieces]
    labels = ["_".join(x) for x in pieces]
    if any(map(_NOT_VISITS.match, labels)):
        return 0
    a, b = map(_name, labels)
    keys: tuple = 0, 0
    if a.words == b.words and a.numbers and b.numbers:
        keys = natural_key(labels[0]), natural_key(labels[1])
    elif a.days is not None and b.days is not None:
        keys = a.days, b.days
    elif a.stage is not None and b.stage is not None and not (a.numbers and b.numbers):
        keys = a.stage, b.stage
    return (keys[0] < keys[1]) - (keys[0] > keys[1])

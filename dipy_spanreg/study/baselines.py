"""Which scan of each person a comparison takes."""

from collections import Counter
from collections.abc import Mapping
from typing import NamedTuple

import pandas as pd

from .._notices import Notice
from ..io.cells import match_ids, with_prefix
from ..io.visit_order import order_of_names, session_dates
from .visits import Visits, find_visits

_MIN_SHARE = 0.25  # of the people, whose first session is a baseline of the study


class Chosen(NamedTuple):
    """One scan of each person who is compared."""

    scans: list[str]
    left_out: dict[str, str]  # every other scan, with the reason
    warnings: list[Notice]


def _at_session(scans: pd.DataFrame, session: str | int) -> pd.DataFrame:
    label, known = with_prefix(str(session), "ses-"), set(scans["session_id"].dropna())
    if label not in (found := match_ids([label], known, "The study")):
        raise ValueError(
            f"No scan has the session {label}. The study has: "
            f"{', '.join(sorted(known)) or 'none'}."
        )
    return scans[scans["session_id"] == found[label]]


def _missed_baselines(people: Mapping[str, Visits]) -> dict[str, str]:
    """Return the study's first session, for each person whose visits start after it.

    Names may also be dates, ages or serial numbers. So a session is a baseline only
    if many people start with it, or if someone has both it and the later one.
    """
    firsts = {person: next(iter(x.scans)) for person, x in people.items()}
    counts = Counter(x for x in firsts.values() if x.startswith("ses-"))
    for dated in session_dates(counts):
        del counts[dated]
    series = {(firsts[k], visit) for k, own in people.items() for visit in own.scans}
    earlier = {
        later: baseline
        for baseline, count in counts.most_common()[::-1]
        for later in counts
        if count >= max(2, _MIN_SHARE * len(people)) or (baseline, later) in series
        if order_of_names(baseline, later, {}) > 0
    }
    return {person: earlier[x] for person, x in firsts.items() if x in earlier}


def _without_baseline(people: Mapping[str, Visits], usable: set[str]) -> dict[str, str]:
    """Return the baseline that each person lacks, of those who have a later visit."""
    left = {
        person: visits
        for person, own in people.items()
        if (visits := [k for k, runs in own.scans.items() if usable.intersection(runs)])
    }
    if len({visit for own in left.values() for visit in own}) == 1:
        return {}  # The study has one session.
    for own in (people[x] for x in left):
        if not own.is_first_known:
            raise ValueError(f"{own.problem} Or compare one session, by its name.")
    firsts = {person: next(iter(people[person].scans)) for person in left}
    lacking = {k: x for k, x in firsts.items() if x not in left[k]}
    lacking |= {k: x for k, x in _missed_baselines(people).items() if k in left}
    if 2 * len(lacking) > len(left):
        raise ValueError(
            f"Most people, such as {min(lacking)}, lack the first visit, "
            f"{lacking[min(lacking)]}. Compare one session, by its name."
        )
    return lacking


def choose_scans(
    scans: pd.DataFrame, absent: pd.DataFrame, session: str | int | None
) -> Chosen:
    """Return each person's scan of one session, or else of the first visit.

    `absent` has the rows of the scans that are excluded, or have no results. A later
    visit never takes the place of such a first visit.
    """
    usable, lacking, warnings = set(scans["scan"]), {}, []
    if session is None:
        people = find_visits(pd.concat([scans.astype(object), absent.astype(object)]))
        lacking = _without_baseline(people, usable)
    else:
        people = find_visits(_at_session(scans, session))
    chosen, repeated = [], []
    left_out = dict.fromkeys(scans["scan"], "Another visit is compared.")
    for person, own in people.items():
        visits = [[x for x in runs if x in usable] for runs in own.scans.values()]
        if person in lacking:
            reason = f"The first visit, {lacking[person]}, is excluded or missing."
            left_out |= {scan: reason for runs in visits for scan in runs}
        elif any(visits):
            first, *others = next(filter(None, visits))
            chosen.append(first)
            del left_out[first]
            left_out |= dict.fromkeys(others, f"{first} is compared in its place.")
            repeated += [f"{first} and not {', '.join(others)}"] * bool(others)
    if lacking:
        text = (
            f"The comparison of first visits leaves out {', '.join(lacking)}, whose "
            "first visit is excluded or missing. Restore it, or compare one session."
        )
        warnings.append(Notice("no_baseline", text))
    if repeated:
        text = (
            f"Of one visit's several scans, we compared {'; '.join(repeated)}. "
            "To use another, name the first in excluded.tsv."
        )
        warnings.append(Notice("several_runs", text))
    return Chosen(chosen, left_out, warnings)

"""Which scan of each person a model takes."""

from collections import Counter
from collections.abc import Mapping, Sequence
from itertools import product
from typing import NamedTuple

import pandas as pd

from .._notices import Notice
from ..io.cells import match_ids, with_prefix
from ..io.visit_order import order_of_names, session_dates
from .visits import Visits, find_visits

OTHER_VISIT = "Another visit is compared."
_Pair = tuple[str, str]
_MIN_SHARE = 0.25  # of the people, whose first session is a baseline of the study


class Chosen(NamedTuple):
    """The scans of the people who are compared."""

    visits: list[list[str]]  # each person's scan, at one visit or at each of two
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


def _missed_baselines(firsts: Mapping[str, str], pairs: set[_Pair]) -> dict[str, str]:
    """Return the study's first session, for each person whose visits start after it.

    `pairs` are the sessions that anyone has had in this order. Names may also be
    dates, ages or serial numbers, which are the baseline of nobody else.
    """
    counts = Counter(x for x in firsts.values() if x.startswith("ses-"))
    for dated in session_dates(counts):
        del counts[dated]
    usual = {x for x in counts if counts[x] >= max(2, _MIN_SHARE * len(firsts))}
    earlier: dict[str, str] = {}
    for baseline, later in sorted(pairs | set(product(usual, counts))):
        evidence = [
            baseline in usual,
            (baseline, later) in pairs and (later, baseline) not in pairs,
            order_of_names(baseline, later, {}) > 0,
        ]
        if sum(evidence) >= 2 and counts[baseline] and counts[later]:
            earlier.setdefault(later, baseline)
    return {person: earlier[x] for person, x in firsts.items() if x in earlier}


def _without_baseline(
    people: Mapping[str, Visits], with_absent: Mapping[str, Visits]
) -> dict[str, str]:
    """Return the baseline that each person lacks, of those who have a later visit."""
    if len({visit for own in people.values() for visit in own.scans}) == 1:
        return {}  # The study has one session.
    firsts, lacking = {}, {}
    for person, own in people.items():
        firsts[person], *later = own.scans
        if any((firsts[person], x) not in own.pairs for x in later):
            raise ValueError(f"{own.problem} Or name one with --session.")
        if earlier := [a for a, b in with_absent[person].pairs if b == firsts[person]]:
            lacking[person] = min(earlier)
    pairs = {pair for own in people.values() for pair in own.pairs}
    lacking = _missed_baselines(firsts, pairs) | lacking
    if 2 * len(lacking) > len(people):
        raise ValueError(
            f"Most people, such as {min(lacking)}, lack the first visit, "
            f"{lacking[min(lacking)]}. Name one session with --session."
        )
    return lacking


def _all_scans(visits: Visits, reason: str) -> dict[str, str]:
    return {scan: reason for runs in visits.scans.values() for scan in runs}


def choose_scans(
    scans: pd.DataFrame, absent: pd.DataFrame, session: str | int | None
) -> Chosen:
    """Return each person's scan of one session, or else of the first visit.

    `absent` has the rows of the scans that are excluded, or have no results. A later
    visit never stands in for such a first visit.
    """
    people = find_visits(scans if session is None else _at_session(scans, session))
    lacking = {}
    if session is None:
        everything = pd.concat([scans.astype(object), absent.astype(object)])
        lacking = _without_baseline(people, find_visits(everything))
    chosen, repeated, warnings = [], [], []
    left_out = dict.fromkeys(scans["scan"], OTHER_VISIT)
    for person, own in find_visits(scans).items():
        if person not in people:
            left_out |= _all_scans(own, "The person has no scan of that session.")
    for person, own in people.items():
        if person in lacking:
            reason = f"The first visit, {lacking[person]}, is excluded or missing."
            left_out |= _all_scans(own, reason)
            continue
        first, *others = next(iter(own.scans.values()))
        chosen.append(first)
        del left_out[first]
        left_out |= dict.fromkeys(others, f"{first} is compared instead.")
        if others:
            repeated.append(f"{first} and not {', '.join(others)}")
    if lacking:
        text = (
            f"The comparison of first visits leaves out {', '.join(lacking)}, whose "
            "first visit is excluded or missing. Restore it, or give --session."
        )
        warnings.append(Notice("no_baseline", text))
    if repeated:
        text = (
            f"Of one visit's several scans, we compared {'; '.join(repeated)}. "
            "To use another, name the first in excluded.tsv."
        )
        warnings.append(Notice("several_runs", text))
    return Chosen([chosen], left_out, warnings)


def choose_pairs(scans: pd.DataFrame, sessions: Sequence[str]) -> Chosen:
    """Return the scans at two sessions, of each person who has both."""
    each = [choose_scans(scans, scans[:0], x) for x in sessions]
    if each[0].visits == each[1].visits:
        raise ValueError(f"The change names {sessions[0]} twice. Name two sessions.")
    visits: list[list[str]] = [[], []]
    left_out, lacking = dict[str, str](), []
    for person, own in find_visits(scans).items():
        reasons = _all_scans(own, OTHER_VISIT)
        pair = [x for one in each for x in reasons.keys() & one.visits[0]]
        if len(pair) < 2:
            lacking.append(person)
            left_out |= _all_scans(own, "The person lacks one of the two visits.")
            continue
        for one, visit, scan in zip(each, visits, pair, strict=True):
            visit.append(scan)
            others = {x: one.left_out[x] for x in reasons if x not in pair}
            reasons |= {k: x for k, x in others.items() if x != OTHER_VISIT}
        left_out |= {k: x for k, x in reasons.items() if k not in pair}
    if not visits[0]:
        raise ValueError(f"Nobody has both {' and '.join(sessions)}. Name two others.")
    warnings = [x for one in each for x in one.warnings]
    if lacking:
        text = (
            f"The change leaves out {', '.join(lacking)}, for whom {sessions[0]} or "
            f"{sessions[1]} is excluded or missing."
        )
        warnings.append(Notice("missing_visit", text))
    return Chosen(visits, left_out, warnings)

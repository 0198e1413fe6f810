"""Each scan's covariates, from a BIDS dataset and from the output folder."""

import logging
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from ..io.entities import Entities
from ..io.read.participants import (
    read_column_meanings,
    read_participants,
    read_scan_dates,
    read_sessions,
    row_of,
)
from ..stats.columns import COHORT_COLUMNS
from ..store.roster import Covariates

logger = logging.getLogger(__name__)
PARTICIPANTS = "participants.tsv"
_Cells = dict[str, dict[str, str]]


def _joined(
    known: Covariates, added: _Cells, described: Mapping[str, Any], kind: str
) -> Covariates:
    """Add a table's columns. One whose title is taken gets its `kind` as a prefix."""
    meanings, names = dict(known.meanings), {}
    for title in dict.fromkeys(title for cells in added.values() for title in cells):
        name = title
        while name in meanings or name in COHORT_COLUMNS:
            name = f"{kind}_{name}"
        names[title] = name
        meanings[name] = described.get(title, {"Description": f"From {kind}s.tsv."})
    cells = {scan: dict(own) for scan, own in known.cells.items()}
    for scan, own in added.items():
        cells.setdefault(scan, {}).update({names[k]: x for k, x in own.items()})
    return Covariates(cells, meanings)


def _tell_absent(path: Path, absent: list[str]) -> None:
    if absent:
        logger.warning("%s has no row for %s.", path, ", ".join(sorted(set(absent))))


def _participants(
    path: Path, people: Mapping[str, Entities], by_scan: bool = False
) -> _Cells:
    rows = read_participants(path, by_scan)
    found = {name: row_of(rows, name, who) for name, who in people.items()}
    _tell_absent(path, [name for name, row in found.items() if row is None])
    nobody = dict.fromkeys(next(iter(rows.values()), ()), "")
    return {name: nobody if row is None else row for name, row in found.items()}


def _sessions(
    root: Path, people: Mapping[str, Entities]
) -> tuple[_Cells, dict[str, Any]]:
    """Return each scan's row of its person's sessions.tsv, and what that means."""
    found: _Cells = {}
    described = read_column_meanings(root / "sessions.tsv")
    for person in sorted({str(x) for x, session in people.values() if session}):
        path = root / person / f"{person}_sessions.tsv"
        if path.exists():
            rows = read_sessions(path)
            described |= read_column_meanings(path)
            own = {k: x[1] for k, x in people.items() if x[0] == person and x[1]}
            _tell_absent(path, [x for x in own.values() if x not in rows])
            found |= {k: rows[x] for k, x in own.items() if x in rows}
    return found, described


def _scan_dates(root: Path, people: Mapping[str, Entities]) -> _Cells:
    """Return the acq_time that the scans.tsv of each scan's session gives it."""
    found = {}
    for name, (person, session) in people.items():
        if person and session:
            path = root / person / session / f"{person}_{session}_scans.tsv"
            if path.exists() and (dates := read_scan_dates(path)):
                found[name] = {"acq_time": min(dates)}
    return found


def dataset_covariates(root: Path, people: Mapping[str, Entities]) -> Covariates:
    """Return the columns of a dataset's participants.tsv and of its sessions."""
    found, path = Covariates({}, {}), root / PARTICIPANTS
    if path.exists():
        described = read_column_meanings(path)
        found = _joined(found, _participants(path, people), described, "participant")
    found = _joined(found, *_sessions(root, people), "session")
    if "acq_time" not in found.meanings:
        found = _joined(found, _scan_dates(root, people), {}, "scan")
    return found


def with_own_table(
    out_dir: Path, people: Mapping[str, Entities], known: Covariates
) -> tuple[dict[str, Entities], Covariates]:
    """Add the participants.tsv of the output folder, whose columns replace others.

    A table by scan may also say whose a scan is, and of which session.
    """
    path = out_dir / PARTICIPANTS
    if not path.exists():
        return dict(people), known
    added, named = _participants(path, people, by_scan=True), {}
    for name, who in people.items():
        own = added[name] = dict(added[name])
        stated = (own.pop(title, "") for title in Entities._fields)
        named[name] = Entities(
            *(
                a if a not in ("", "n/a") else b
                for a, b in zip(stated, who, strict=True)
            )
        )
    titles = {title for own in added.values() for title in own}
    others = Covariates(
        {
            scan: {k: x for k, x in own.items() if k not in titles}
            for scan, own in known.cells.items()
        },
        {k: x for k, x in known.meanings.items() if k not in titles},
    )
    return named, _joined(others, added, read_column_meanings(path), "participant")

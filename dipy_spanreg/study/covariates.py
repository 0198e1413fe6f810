"""Each scan's covariates, from a BIDS dataset and from the output folder."""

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

PARTICIPANTS = "participants.tsv"
_Cells = dict[str, dict[str, str]]
_People = Mapping[str, Entities]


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


def _without(known: Covariates, added: _Cells) -> Covariates:
    """Leave out the columns that a table replaces."""
    titles = {title for own in added.values() for title in own}

    def kept(columns: dict[str, Any]) -> dict[str, Any]:
        return {title: x for title, x in columns.items() if title not in titles}

    cells = {scan: kept(own) for scan, own in known.cells.items()}
    return Covariates(cells, kept(known.meanings))


def _scan_dates(root: Path, people: _People) -> _Cells:
    """Return the acq_time that the scans.tsv of each scan's session gives it."""
    found = {}
    for name, (person, session) in people.items():
        if person and session:
            path = root / person / session / f"{person}_{session}_scans.tsv"
            if path.exists() and (dates := read_scan_dates(path)):
                found[name] = {"acq_time": min(dates)}
    return found


class Tables:
    """Reads the tables about some scans, and notes which scans each one lacks."""

    def __init__(self, people: _People) -> None:
        self.people = dict(people)
        self.lacking: dict[Path, list[str]] = {}

    def _participants(self, path: Path, by_scan: bool) -> _Cells:
        rows = read_participants(path, by_scan)
        found = {name: row_of(rows, name, who) for name, who in self.people.items()}
        self.lacking[path] = [name for name, row in found.items() if row is None]
        nobody = dict.fromkeys(next(iter(rows.values()), ()), "")
        return {name: dict(row or nobody) for name, row in found.items()}

    def _sessions(self, root: Path) -> tuple[_Cells, dict[str, Any]]:
        """Return each scan's row of its person's sessions.tsv, and what that means."""
        found: _Cells = {}
        described = read_column_meanings(root / "sessions.tsv")
        visits: dict[str, dict[str, str]] = {}
        for name, (person, session) in self.people.items():
            if person and session:
                visits.setdefault(person, {})[name] = session
        for person, own in sorted(visits.items()):
            path = root / person / f"{person}_sessions.tsv"
            if path.exists():
                rows = read_sessions(path)
                described |= read_column_meanings(path)
                self.lacking[path] = [name for name, x in own.items() if x not in rows]
                found |= {name: rows[x] for name, x in own.items() if x in rows}
        return found, described

    def of_dataset(self, root: Path) -> Covariates:
        """Return the columns of a dataset's participants.tsv and of its sessions."""
        found, path = Covariates({}, {}), root / PARTICIPANTS
        if path.exists():
            cells = self._participants(path, False)
            found = _joined(found, cells, read_column_meanings(path), "participant")
        found = _joined(found, *self._sessions(root), "session")
        if "acq_time" not in found.meanings:
            found = _joined(found, _scan_dates(root, self.people), {}, "scan")
        return found

    def with_own(self, out_dir: Path, known: Covariates) -> Covariates:
        """Add the participants.tsv of the output folder, whose columns replace others.

        A table by scan may also say whose a scan is, which then changes `people`.
        """
        path = out_dir / PARTICIPANTS
        if not path.exists():
            return known
        added = self._participants(path, True)
        for name, own in added.items():
            stated = {title: own.pop(title, "") for title in Entities._fields}
            stated = {title: x for title, x in stated.items() if x not in ("", "n/a")}
            self.people[name] = self.people[name]._replace(**stated)
        described = read_column_meanings(path)
        return _joined(_without(known, added), added, described, "participant")

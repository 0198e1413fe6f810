"""Each scan's covariates, from a BIDS dataset and from the output folder."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from ..io.cells import is_missing, match_ids
from ..io.entities import Entities
from ..io.read.participants import (
    read_column_meanings,
    read_participants,
    read_scan_dates,
    read_sessions,
    rows_of_scans,
)
from ..stats.columns import COHORT_COLUMNS
from ..store.roster import Covariates

PARTICIPANTS = "participants.tsv"
_SHARED_NAME = "SharedName"  # In a renamed column's description, this has its old name.
_Cells = dict[str, dict[str, str]]
_People = Mapping[str, Entities]


def renamed_columns(known: Covariates, column: str) -> list[str]:
    """Return the columns that got a prefix because they share this name."""
    return [
        name
        for name, meaning in known.meanings.items()
        if isinstance(meaning, dict) and meaning.get(_SHARED_NAME) == column
    ]


def _marked_as_shared(meaning: Any, column: str) -> dict[str, Any]:
    described = meaning if isinstance(meaning, dict) else {"Description": meaning}
    return described | {_SHARED_NAME: column}


def _joined(
    known: Covariates, added: _Cells, described: Mapping[str, Any], kind: str
) -> Covariates:
    """Add a table's columns. A name that is taken gets `kind` as a prefix.

    The earlier column then gets a copy with its own prefix, so that both can be chosen.
    """
    meanings, names = dict(known.meanings), {}
    cells = {scan: dict(own) for scan, own in known.cells.items()}
    taken = {x.casefold(): x for x in known.meanings}
    for column in dict.fromkeys(column for own in added.values() for column in own):
        meaning = described.get(column, {"Description": f"From {kind}s.tsv."})
        earlier = column if column in COHORT_COLUMNS else taken.get(column.casefold())
        name = column if earlier is None else f"{kind}_{column}"
        while name in meanings or name in COHORT_COLUMNS:
            name = f"{kind}_{name}"
        names[column] = name
        meanings[name] = (
            meaning if earlier is None else _marked_as_shared(meaning, earlier)
        )
        copy = f"participant_{earlier}"
        if earlier in known.meanings and copy not in meanings | COHORT_COLUMNS:
            meanings[copy] = _marked_as_shared(meanings[earlier], earlier)
            for own in cells.values():
                own[copy] = own.get(earlier, "")
    for scan, own in added.items():
        cells.setdefault(scan, {}).update({names[k]: x for k, x in own.items()})
    return Covariates(cells, meanings)


def _without(known: Covariates, added: _Cells) -> Covariates:
    """Remove the columns that a table replaces, ignoring the case of their names."""
    added_names = {column.casefold() for own in added.values() for column in own}
    replaced = {
        x for x in (*known.meanings, *COHORT_COLUMNS) if x.casefold() in added_names
    }
    replaced |= {x for column in replaced for x in renamed_columns(known, column)}

    def kept(columns: dict[str, Any]) -> dict[str, Any]:
        return {column: x for column, x in columns.items() if column not in replaced}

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
        found = rows_of_scans(rows, self.people, path)
        self.lacking[path] = [name for name in self.people if name not in found]
        empty_row = dict.fromkeys(next(iter(rows.values()), ()), "")
        return {name: dict(found.get(name, empty_row)) for name in self.people}

    def _sessions(self, root: Path) -> tuple[_Cells, dict[str, Any]]:
        """Return each scan's row of sessions.tsv, and the columns' descriptions."""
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
                ids = match_ids(set(own.values()), rows, str(path))
                self.lacking[path] = [name for name, x in own.items() if x not in ids]
                found |= {name: rows[ids[x]] for name, x in own.items() if x in ids}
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

        A table by scan may also give participants and sessions, which updates `people`.
        """
        path = out_dir / PARTICIPANTS
        if not path.exists():
            return known
        added = self._participants(path, True)
        for name, own in added.items():
            stated = {column: own.pop(column, "") for column in Entities._fields}
            stated = {column: x for column, x in stated.items() if not is_missing(x)}
            self.people[name] = self.people[name]._replace(**stated)
        described = read_column_meanings(path)
        return _joined(_without(known, added), added, described, "participant")

"""roster.json: each scan's participant and covariates, for use without the dataset."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

from ..io.entities import Entities
from ..io.text import json_bytes, read_json
from ..io.write.files import replace_own_file
from .older import covariates_in_table
from .validation import stored_json, validate

ROSTER, TABLE, INDEX = "roster.json", "cohort_regions.tsv", "index.html"
_FORMAT_VERSION = 1


class Covariates(NamedTuple):
    """The user's own columns."""

    cells: dict[str, dict[str, str]]  # by scan and column, as the user typed them
    meanings: dict[str, Any]  # each column's entry in the JSON sidecar


class Roster(NamedTuple):
    """The scans that a run found, including the excluded ones."""

    people: dict[str, Entities]
    covariates: Covariates  # from the BIDS dataset


@dataclass
class _StoredScan:
    participant_id: str | None
    session_id: str | None
    covariates: dict[str, str]


@dataclass
class _StoredRoster:
    columns: dict[str, Any]
    scans: dict[str, _StoredScan]


def read_roster(out_dir: Path) -> Roster:
    """Read a cohort's roster. Without one, take the covariates from its table."""
    path = out_dir / ROSTER
    if not path.exists() or "format_version" not in read_json(path):
        return Roster({}, Covariates(*covariates_in_table(out_dir / TABLE)))
    remedy = "Delete it, and repeat the command."
    with stored_json(path, _FORMAT_VERSION, remedy) as content:
        stored = validate(_StoredRoster, content)
    scans = stored.scans.items()
    return Roster(
        {name: Entities(x.participant_id, x.session_id) for name, x in scans},
        Covariates({name: x.covariates for name, x in scans}, stored.columns),
    )


def write_roster(out_dir: Path, roster: Roster) -> None:
    """Write the roster in the current format."""
    cells, meanings = roster.covariates
    scans = {
        name: who._asdict() | {"covariates": cells.get(name, {})}
        for name, who in sorted(roster.people.items())
    }
    whole = {"format_version": _FORMAT_VERSION, "columns": meanings, "scans": scans}
    replace_own_file(out_dir / ROSTER, json_bytes(whole))

"""roster.json: who each scan of a cohort is, so that it opens without its dataset."""

from pathlib import Path
from typing import Any, NamedTuple

from ..io.entities import Entities
from ..io.text import json_bytes, read_json
from ..io.write.files import replace_own_file
from .older import covariates_in_table

ROSTER, TABLE, INDEX = "roster.json", "cohort_regions.tsv", "index.html"
_FORMAT_VERSION = 1


class Covariates(NamedTuple):
    """The user's own columns."""

    cells: dict[str, dict[str, str]]  # of each scan, as they were typed
    meanings: dict[str, Any]  # of each column, as a sidecar has them


class Roster(NamedTuple):
    """The scans that a run knew, also those that it was told not to fit."""

    people: dict[str, Entities]
    covariates: Covariates  # from the BIDS dataset


def read_roster(out_dir: Path) -> Roster:
    """Read a cohort's roster. Without one, the covariates are those of its table."""
    path = out_dir / ROSTER
    stored = read_json(path) if path.exists() else {}
    if "format_version" not in stored:
        return Roster({}, Covariates(*covariates_in_table(out_dir / TABLE)))
    try:
        if stored["format_version"] > _FORMAT_VERSION:
            raise ValueError("a later release wrote it")
        scans = stored["scans"].items()
        return Roster(
            {k: Entities(x["participant_id"], x["session_id"]) for k, x in scans},
            Covariates({k: dict(x["covariates"]) for k, x in scans}, stored["columns"]),
        )
    except (KeyError, TypeError, ValueError, AttributeError) as error:
        raise ValueError(
            f"{path} cannot be used ({error}). Delete it, and repeat the command."
        ) from None


def write_roster(out_dir: Path, roster: Roster) -> None:
    """Write it in today's format."""
    cells, meanings = roster.covariates
    scans = {
        name: who._asdict() | {"covariates": cells.get(name, {})}
        for name, who in sorted(roster.people.items())
    }
    whole = {"format_version": _FORMAT_VERSION, "columns": meanings, "scans": scans}
    replace_own_file(out_dir / ROSTER, json_bytes(whole))

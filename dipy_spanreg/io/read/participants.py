"""The tables about people: participants, sessions, scans and exclusions."""

import logging
import re
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

from ..cells import clean_cell, is_missing, match_ids, with_prefix
from ..delimited import find_separator, split_rows
from ..entities import Entities
from ..text import read_json, read_text

logger = logging.getLogger(__name__)
_PERSON = "participant_id"


def _lines(path: Path) -> list[str]:
    return re.split(r"\r\n?|\n", read_text(path))


def _header(lines: list[str], column: str) -> tuple[str, int] | None:
    """Return the separator, and the index of the line that names a column."""
    return find_separator(
        lines, lambda cells: column in (clean_cell(x).strip('"').lower() for x in cells)
    )


def _rows(path: Path, lines: list[str], column: str, example: str) -> list[list[str]]:
    """Return the header and the rows below it."""
    if (found := _header(lines, column)) is None:
        raise ValueError(
            f"{path} has no column {column}. Add it, with values such as {example}, "
            "and put a tab between the columns."
        )
    separator, start = found
    rows = split_rows(lines[start:], separator, str(path))
    return [row for cells in rows if any(row := list(map(clean_cell, cells)))]


def _rows_with_ids(
    path: Path, lines: list[str], column: str, start: str
) -> Iterator[tuple[str, dict[str, str]]]:
    """Yield each row's ID in `column`, with this `start`, and its other cells."""
    header, *rows = _rows(path, lines, column, f"{start or 'sub-'}01")
    key = [name.lower() for name in header].index(column)
    if len(named := list(filter(None, header))) > len(set(named)):
        raise ValueError(f"Two columns of {path} have the same name. Rename one.")
    for row in rows:
        shown, label = f"{' '.join(row)!r:.60}", "".join(row[key : key + 1])
        if row[0].startswith("#") and not label.startswith(start or "sub-"):
            logger.warning("The row %s of %s was taken for a comment.", shown, path)
            continue
        if not label and len(row) > key:
            logger.warning("The row %s of %s has no %s.", shown, path, column)
            continue
        is_one_cell = len(row) == 1 < len(header) and " " in label  # split by spaces
        if any(row[len(header) :]) or is_one_cell or not label:
            raise ValueError(
                f"The row {shown} of {path} does not match its {len(header)} columns. "
                "Correct it."
            )
        if absent := list(filter(None, header[len(row) :])):
            logger.warning(
                "The row %s of %s ends early, and was taken to have no %s. Check that "
                "none of its other cells is missing.",
                *(shown, path, ", ".join(absent)),
            )
        whole = [*row, *[""] * len(header)]
        cells = {x: cell for x, cell in zip(header, whole, strict=False) if x}
        yield with_prefix(cells.pop(header[key]), start), cells


def _by_id(
    path: Path, rows: Iterable[tuple[str, dict[str, str]]]
) -> dict[str, dict[str, str]]:
    found: dict[str, dict[str, str]] = {}
    for name, cells in rows:
        if found.setdefault(name, cells) != cells:
            raise ValueError(
                f"{path} has two different rows for {name}. Keep one, or tell a "
                "person's visits apart by a column session_id."
            )
    return found


def _with_session(name: str, cells: dict[str, str]) -> tuple[str, dict[str, str]]:
    column = next((x for x in cells if x.lower() == "session_id"), "")
    session = cells.pop(column, "")
    if is_missing(session):
        return name, cells
    return f"{name}_{with_prefix(session, 'ses-')}", cells


def read_participants(path: Path, by_scan: bool = False) -> dict[str, dict[str, str]]:
    """Return each row's other columns, under an ID such as "sub-01" or "sub-01_ses-a".

    With `by_scan`, a table that has a column "scan" gives them under that.
    """
    lines = _lines(path)
    if by_scan and (_header(lines, "scan") or not _header(lines, _PERSON)):
        return _by_id(path, _rows_with_ids(path, lines, "scan", ""))
    rows = _rows_with_ids(path, lines, _PERSON, "sub-")
    return _by_id(path, (_with_session(*row) for row in rows))


def rows_of_scans(
    rows: Mapping[str, dict[str, str]], people: Mapping[str, Entities], path: Path
) -> dict[str, dict[str, str]]:
    """Return each scan's row: the one for the scan, its visit or its person.

    A scan that has none is left out.
    """
    visits: dict[str, list[str]] = {}
    for name in (x for x in rows if "_ses-" in x):
        visits.setdefault(name.partition("_ses-")[0], []).append(name)
    only_visit = {k: x[0] for k, x in visits.items() if len(x) == 1}
    names = {
        scan: [scan, f"{person}_{session}", str(person)]
        for scan, (person, session) in people.items()
    }
    wanted = {name for own in names.values() for name in own}
    matched = match_ids(wanted, rows.keys() | only_visit.keys(), str(path))
    found = {}
    for scan, own in names.items():
        listed = [matched[x] for x in own if x in matched]
        if people[scan].session_id is None:
            listed += [only_visit[x] for x in listed if x in only_visit]
        if name := next((x for x in listed if x in rows), ""):
            found[scan] = rows[name]
    return found


def read_sessions(path: Path) -> dict[str, dict[str, str]]:
    """Return each session's other columns, under an ID such as "ses-a"."""
    return _by_id(path, _rows_with_ids(path, _lines(path), "session_id", "ses-"))


def read_scan_dates(path: Path) -> list[str]:
    """Return the times of acquisition that a session's scans.tsv states."""
    rows = _rows_with_ids(path, _lines(path), "filename", "")
    return [date for _, x in rows if not is_missing(date := x.get("acq_time", ""))]


def read_exclusions(path: Path) -> list[tuple[str, str]]:
    """Return each name of a table with the columns scan and reason, and its reason."""
    if not "".join(lines := _lines(path)).strip():
        return []
    return [
        (name, next((x for k, x in cells.items() if k.lower() == "reason"), ""))
        for name, cells in _rows_with_ids(path, lines, "scan", "")
    ]


def read_column_meanings(path: Path) -> dict[str, Any]:
    """Return the descriptions of a table's columns, from its sidecar."""
    sidecar = path.with_suffix(".json")
    return read_json(sidecar) if sidecar.exists() else {}

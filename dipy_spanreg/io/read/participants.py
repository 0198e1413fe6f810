"""The tables about people: participants, sessions, scans and exclusions."""

import csv
import io
import logging
import re
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

from ..entities import Entities
from ..text import read_json, read_text

logger = logging.getLogger(__name__)
_PERSON = "participant_id"
_Rows = list[list[str]]


def _from_titles(text: str, column: str) -> tuple[str, str] | None:
    """Return the separator, also a spreadsheet's, and the text from the titles on."""
    lines = re.split(r"\r\n?|\n", text)
    for separator in "\t;,":
        for i, line in enumerate(lines):
            if column in (x.strip('" ').lower() for x in line.split(separator)):
                return separator, "\n".join(lines[i:])
    return None


def _quoted_rows(text: str, separator: str) -> _Rows | None:
    """Return the rows, unless a quote is left open or has swallowed other cells."""
    try:
        rows = list(csv.reader(io.StringIO(text), delimiter=separator, strict=True))
    except csv.Error:
        return None
    for row in rows:
        joined = [cell for cell in row if separator in cell]
        if joined and (len(row) < len(rows[0]) or any("\n" in x for x in joined)):
            return None
    return rows


def _rows(path: Path, column: str, example: str) -> _Rows:
    """Return the titles and the rows below them."""
    found = _from_titles(read_text(path, has_names=True), column)
    if found is None:
        raise ValueError(
            f"{path} has no column {column}. Add it, with values such as {example}, "
            "and put a tab between the columns."
        )
    separator, text = found
    rows = _quoted_rows(text, separator)
    if rows is None and separator != "\t":
        raise ValueError(
            f'{path} has a stray quote ("), so its cells cannot be told apart. Remove '
            "it, or save the table with tabs."
        )
    if rows is None:  # Each tab then ends a cell, and a stray quote is text.
        lines = (line.split("\t") for line in text.split("\n"))
        rows = [[re.sub(r'^"([^"]*)"$', r"\1", x) for x in line] for line in lines]
    rows = [[cell.strip() for cell in row] for row in rows]
    return [row for row in rows if any(row)]


def _labelled_rows(
    path: Path, column: str, start: str
) -> Iterator[tuple[str, dict[str, str]]]:
    """Yield each row's ID in `column`, with this `start`, and its other cells."""
    titles, *rows = _rows(path, column, f"{start or 'sub-'}01")
    key = [title.lower() for title in titles].index(column)
    if len(named := list(filter(None, titles))) > len(set(named)):
        raise ValueError(f"Two columns of {path} have one title. Rename one.")
    for row in rows:
        shown, label = f"{' '.join(row)!r:.60}", "".join(row[key : key + 1])
        if row[0].startswith("#") and not label.startswith(start or "sub-"):
            logger.warning("The row %s of %s was taken for a comment.", shown, path)
            continue
        if not label and len(row) > key:
            logger.warning("The row %s of %s has no %s.", shown, path, column)
            continue
        is_one_cell = len(row) == 1 < len(titles) and " " in label  # parted by spaces
        if any(row[len(titles) :]) or is_one_cell or not label:
            raise ValueError(
                f"The row {shown} of {path} does not match its {len(titles)} titles. "
                "Correct it."
            )
        if absent := list(filter(None, titles[len(row) :])):
            logger.warning(
                "The row %s of %s ends early, and was taken to have no %s. Check that "
                "none of its other cells is missing.",
                *(shown, path, ", ".join(absent)),
            )
        whole = [*row, *[""] * len(titles)]
        cells = {x: cell for x, cell in zip(titles, whole, strict=False) if x}
        yield start + cells.pop(titles[key]).removeprefix(start), cells


def _by_label(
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
    title = next((x for x in cells if x.lower() == "session_id"), "")
    session = cells.pop(title, "")
    if session in ("", "n/a"):
        return name, cells
    return f"{name}_ses-{session.removeprefix('ses-')}", cells


def read_participants(path: Path, by_scan: bool = False) -> dict[str, dict[str, str]]:
    """Return each row's other columns, under an ID such as "sub-01" or "sub-01_ses-a".

    With `by_scan`, a table that has a column "scan" gives them under that.
    """
    text = read_text(path)
    if by_scan and (_from_titles(text, "scan") or not _from_titles(text, _PERSON)):
        return _by_label(path, _labelled_rows(path, "scan", ""))
    rows = _labelled_rows(path, _PERSON, "sub-")
    return _by_label(path, (_with_session(*row) for row in rows))


def row_of(
    rows: Mapping[str, dict[str, str]], scan: str, who: Entities
) -> dict[str, str] | None:
    """Return a scan's row of `read_participants`: its own, its visit's or person's."""
    person, session = who
    names = [scan, f"{person}_{session}", str(person)]
    visits = [] if session else [x for x in rows if x.startswith(f"{person}_ses-")]
    if len(visits) == 1:
        names += visits
    return next((rows[name] for name in names if name in rows), None)


def read_sessions(path: Path) -> dict[str, dict[str, str]]:
    """Return each session's other columns, under an ID such as "ses-a"."""
    return _by_label(path, _labelled_rows(path, "session_id", "ses-"))


def read_scan_dates(path: Path) -> list[str]:
    """Return the times of acquisition that a session's scans.tsv states."""
    dates = (x.get("acq_time", "") for _, x in _labelled_rows(path, "filename", ""))
    return [date for date in dates if date not in ("", "n/a")]


def read_exclusions(path: Path) -> list[tuple[str, str]]:
    """Return each name of a table with the columns scan and reason, and its reason."""
    if not read_text(path).strip():
        return []
    return [
        (name, next((x for k, x in cells.items() if k.lower() == "reason"), ""))
        for name, cells in _labelled_rows(path, "scan", "")
    ]


def read_column_meanings(path: Path) -> dict[str, Any]:
    """Return what the sidecar of a table says of its columns, if it has one."""
    sidecar = path.with_suffix(".json")
    return read_json(sidecar) if sidecar.exists() else {}

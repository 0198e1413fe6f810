"""participants.tsv and sessions.tsv of a BIDS dataset."""

import csv
import io
import logging
import re
from pathlib import Path
from typing import Any

from ..text import read_json, read_text

logger = logging.getLogger(__name__)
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
            f"{path} has no column {column}. Add it, with values such as {example}."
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


def _read_table(path: Path, column: str, start: str) -> dict[str, dict[str, str]]:
    """Return each row's other cells under its ID in `column`, with this `start`."""
    titles, *rows = _rows(path, column, f"{start}01")
    key = [title.lower() for title in titles].index(column)
    if len(named := list(filter(None, titles))) > len(set(named)):
        raise ValueError(f"Two columns of {path} have one title. Rename one.")
    found: dict[str, dict[str, str]] = {}
    for row in rows:
        shown, label = f"{' '.join(row)!r:.60}", "".join(row[key : key + 1])
        if row[0].startswith("#") and not label.startswith(start):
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
        name = start + cells.pop(titles[key]).removeprefix(start)
        if found.setdefault(name, cells) != cells:
            raise ValueError(f"{path} has two different rows for {name}. Remove one.")
    return found


def read_participants(path: Path) -> dict[str, dict[str, str]]:
    """Return each participant's other columns, under an ID such as "sub-01"."""
    return _read_table(path, "participant_id", "sub-")


def read_sessions(path: Path) -> dict[str, dict[str, str]]:
    """Return each session's other columns, under an ID such as "ses-a"."""
    return _read_table(path, "session_id", "ses-")


def read_column_meanings(path: Path) -> dict[str, Any]:
    """Return what the sidecar of a table says of its columns, if it has one."""
    sidecar = path.with_suffix(".json")
    return read_json(sidecar) if sidecar.exists() else {}

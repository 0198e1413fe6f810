"""Tables of statistics, as tab-separated text."""

import csv
import io
import re
from collections.abc import Iterable, Mapping
from typing import Any

_NUMBER = re.compile(r"[+-][\d.,]+([eE][+-]?\d+)?")
_FORMULA = "=+-@"  # what one starts with


def as_cell(value: Any) -> str:
    """Return a value or a title as a table holds it."""
    if isinstance(value, float):
        return f"{value:.6g}" if value == value else "n/a"
    if not isinstance(value, str):
        return "n/a" if value is None else str(value)
    text = " ".join(value.split())
    # A spreadsheet would run such a cell as a formula.
    if text.startswith(tuple(_FORMULA)) and not _NUMBER.fullmatch(text):
        return "'" + text
    return text or "n/a"


def from_cell(value: Any) -> Any:
    """Return the text that `as_cell` was given, and None for "n/a"."""
    if not isinstance(value, str):
        return value
    if value.startswith(tuple(f"'{sign}" for sign in _FORMULA)):
        return value[1:]
    return None if value == "n/a" else value


def table_bytes(rows: Iterable[Mapping[str, Any]], titles: Iterable[str] = ()) -> bytes:
    """Return rows as tab-separated text, under `titles` or the keys of the first."""
    text = io.StringIO()
    writer = csv.writer(text, delimiter="\t", lineterminator="\n")
    if titles := list(titles):
        writer.writerow(map(as_cell, titles))
    for i, row in enumerate(rows):
        if i == 0 and not titles:
            writer.writerow(map(as_cell, row))
        writer.writerow(map(as_cell, row.values()))
    return text.getvalue().encode()

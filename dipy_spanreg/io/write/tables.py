"""Tables of statistics, as tab-separated text."""

import csv
import io
import re
from collections.abc import Iterable, Mapping
from typing import Any

_NUMBER = re.compile(r"-[\d.]+(e[+-]?\d+)?")


def as_cell(value: Any) -> str:
    """Return a value or a title as a table holds it."""
    if isinstance(value, float):
        return f"{value:.6g}" if value == value else "n/a"
    if not isinstance(value, str):
        return "n/a" if value is None else str(value)
    text = " ".join(value.split())
    # A spreadsheet would run such a cell as a formula.
    if text.startswith(tuple("=+-@")) and not _NUMBER.fullmatch(text):
        return "'" + text
    return text or "n/a"


def table_bytes(rows: Iterable[Mapping[str, Any]]) -> bytes:
    """Return rows as tab-separated text, under the keys of the first."""
    text = io.StringIO()
    writer = csv.writer(text, delimiter="\t", lineterminator="\n")
    for i, row in enumerate(rows):
        if i == 0:
            writer.writerow(map(as_cell, row))
        writer.writerow(map(as_cell, row.values()))
    return text.getvalue().encode()

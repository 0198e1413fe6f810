"""Tables of statistics, as tab-separated text."""

import io
import re
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ..text import read_text

if TYPE_CHECKING:  # It is slow to import, and many runs make no table.
    import pandas as pd

_NUMBER = re.compile(r"[+-][\d.,]+([eE][+-]?\d+)?")
_FORMULA = "=+-@"  # the first character of a spreadsheet's formula


def as_cell(value: Any) -> str:
    """Return a value or a column name as the text of a cell."""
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


def table_bytes(table: "pd.DataFrame") -> bytes:
    """Return a table as tab-separated text."""
    cells = table.astype(object).where(table.notna(), None).map(as_cell)
    cells = cells.rename(columns=as_cell)
    return cells.to_csv(sep="\t", index=False, lineterminator="\n").encode()


def read_table(path: Path) -> "pd.DataFrame":
    """Read a file that `table_bytes` wrote. Each cell is text, or is missing."""
    import pandas as pd

    text = io.StringIO(read_text(path))
    cells = pd.read_csv(text, sep="\t", dtype=object, na_filter=False)
    return cells.map(from_cell).astype(object).rename(columns=from_cell)

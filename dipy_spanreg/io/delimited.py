"""Tables in text: the one place that decides what separates their cells."""

import csv
import io
import re
from collections.abc import Callable, Sequence

_SEPARATORS = "\t;,"  # A comma comes last, since it may be a decimal sign.


def split_line(line: str, separator: str) -> list[str]:
    """Return the cells of one line, without their quotes and surrounding spaces."""
    if len(line) > csv.field_size_limit():
        return [cell.strip() for cell in line.split(separator)]
    reader = csv.reader([line], delimiter=separator, skipinitialspace=True)
    return [cell.strip() for cell in next(reader)]


def find_separator(
    lines: Sequence[str], is_wanted: Callable[[list[str]], bool]
) -> tuple[str, int] | None:
    """Return the separator that gives a line the wanted cells, and that line's index.

    Examples
    --------
    >>> find_separator(["Our study", "age, years;id"], lambda cells: "id" in cells)
    (';', 1)
    """
    for separator in _SEPARATORS:
        for i, line in enumerate(lines):
            if is_wanted(split_line(line, separator)):
                return separator, i
    return None


def _quoted_rows(text: str, separator: str) -> list[list[str]] | None:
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


def split_rows(lines: Sequence[str], separator: str, source: str) -> list[list[str]]:
    """Return the cells of a table that starts with its header. Cells may span lines."""
    if (rows := _quoted_rows("\n".join(lines), separator)) is not None:
        return rows
    if separator != "\t":
        raise ValueError(
            f'{source} has a stray quote ("), so its cells cannot be told apart. '
            "Remove it, or save the table with tabs."
        )
    # Each tab then ends a cell, and a stray quote is text.
    return [[re.sub(r'^"([^"]*)"$', r"\1", x) for x in y.split("\t")] for y in lines]

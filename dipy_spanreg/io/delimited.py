"""Tables in text files: the one module that decides what separates their cells."""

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


def has_decimal_commas(rows: Sequence[Sequence[str]], has_columns: bool) -> bool:
    """Say whether commas between digits are decimal signs, and not separators.

    `rows` are lines of numbers, split at every other separator. If the table must
    have several columns, `has_columns` settles what a line such as 90,180 means.

    Examples
    --------
    >>> [has_decimal_commas([x], False) for x in (["7,5", "15"], ["10,20,30"])]
    [True, False]
    """
    words = [word for row in rows for word in row]
    commas = [word.count(",") for word in words]
    if max(commas, default=0) != 1 or any("." in word for word in words):
        return False
    if len(words) > len(rows) or 0 in commas:
        return True
    starts = [word.partition(",")[0] for word in words]
    counts = ([str(i) for i in range(x, x + len(rows))] for x in (0, 1))
    if not has_columns and starts in counts:
        raise ValueError(
            f"{words[-1]} may be one number, or an index and a number. Use decimal "
            "points, or add a header such as echo,TE"
        )
    return not has_columns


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

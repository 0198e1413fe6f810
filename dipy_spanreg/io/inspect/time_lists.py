"""Lists of echo times, as people type and save them."""

import re

import numpy as np

from ..delimited import find_separator, split_line
from ..typed_numbers import MILLISECONDS, SECONDS, number_rows, plain_lines

_TIME_NAME = re.compile(r"(?i)(?<![a-z])(tes?|echo.?times?|times?)(?![a-z])")
_MAX_SECONDS = 20.0  # A larger time is in ms, whatever the header says.


def _time_columns(header: list[str]) -> list[int]:
    return [i for i, name in enumerate(header) if _TIME_NAME.search(name)]


def _is_header(cells: list[str]) -> bool:
    """Say whether cells name several columns, one of them of times."""
    # In "TE, ms" the second cell is a unit, and not a column.
    names = [
        x for x in cells if not (MILLISECONDS.fullmatch(x) or SECONDS.fullmatch(x))
    ]
    return len(_time_columns(names)) == 1 < len(names)


def _time_column(lines: list[str]) -> list[str]:
    """Return the column whose header names a time, or else all the lines."""
    filled = [line for line in lines if line.strip(",; ")]
    if found := find_separator(filled[:-1], _is_header):
        separator, start = found
        rows = [split_line(line, separator) for line in filled[start:]]
        # Trailing tabs were stripped, so such rows may differ in length.
        if separator == "\t" or len(set(map(len, rows))) == 1:
            (column,) = _time_columns(rows[0])
            return ["".join(row[column : column + 1]) for row in rows]
    return lines


def _without_index(rows: list[list[float]]) -> list[float]:
    """Return all the numbers, except a column or a row that counts the echoes."""
    if len(rows) > 1 and len(set(map(len, rows))) == 1 and len(rows[0]) > 1:
        for table in (np.transpose(rows), np.array(rows)):
            if len(table) == 2 and table[0, 0] <= 1 and (np.diff(table[0]) == 1).all():
                return table[1].tolist()
    return [value for row in rows for value in row]


def parse_times(text: str, source: str) -> list[float]:
    """Return the times in ms that `text` lists. `source` names it in an error."""
    lines = _time_column(plain_lines(text, f"echo times from {source}"))
    try:
        if not (times := _without_index(number_rows(lines))):
            raise ValueError("it has no number")
    except ValueError as error:
        raise ValueError(
            f"Cannot read echo times from {source}: {error}. List one time in ms for "
            "each echo, in a row or a column."
        ) from None
    is_index = times == list(range(1, len(times) + 1)) and re.search("(?i)echo", text)
    if is_index and not (_TIME_NAME.search(lines[0]) or MILLISECONDS.search(text)):
        raise ValueError(
            f"Cannot read echo times from {source}: it only counts the echoes. List "
            "their times. If they are 1 ms apart, use --echo_spacing 1."
        )
    in_seconds = SECONDS.search(text) and not MILLISECONDS.search(text)
    if in_seconds and max(times) < _MAX_SECONDS:
        return [round(1000 * time, 9) for time in times]
    return times

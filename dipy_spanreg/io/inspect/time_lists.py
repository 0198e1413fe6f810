"""Lists of echo times, as people type and save them.

A comma may part two times or be a decimal sign, and a column may count the echoes.
So the text is read in each way, and the reading that increases and has one time for
each echo is kept.
"""

import re

import numpy as np

from ..delimited import find_separator, split_line
from ..typed_numbers import MILLISECONDS, SECONDS, cells, number_rows, plain_lines

_TIME_TITLE = re.compile(r"(?i)(?<![a-z])(tes?|echo.?times?|times?)(?![a-z])")
_LONGEST_SECONDS = 20.0  # A larger time is in ms, whatever the title says.


def _time_columns(titles: list[str]) -> list[int]:
    return [i for i, title in enumerate(titles) if _TIME_TITLE.search(title)]


def _is_header(titles: list[str]) -> bool:
    # In "TE, ms" the second cell is a unit, and not a column.
    return len(_time_columns(titles)) == 1 < sum(bool(cells(x, "")) for x in titles)


def _titled_column(lines: list[str]) -> list[str]:
    """Return the one column whose title names a time; without one, all the lines."""
    filled = [line for line in lines if line.strip(",; ")]
    if found := find_separator(filled[:-1], _is_header):
        separator, start = found
        rows = [split_line(line, separator) for line in filled[start:]]
        # A line has lost its last tabs by now.
        if separator == "\t" or len(set(map(len, rows))) == 1:
            (column,) = _time_columns(rows[0])
            return ["".join(row[column : column + 1]) for row in rows]
    return lines


def _readings(numbers: list[list[float]]) -> list[list[float]]:
    """Return the column of times if the rows form a table, and all the numbers."""
    readings = [[value for row in numbers for value in row]]
    width = len(numbers[0]) if numbers else 0
    if len(numbers) < 2 or width < 2 or any(len(row) != width for row in numbers):
        return readings
    table = np.array(numbers)
    for lines in (table.T, table):
        if len(lines) == 2 and lines[0, 0] <= 1 and (np.diff(lines[0]) == 1).all():
            return [lines[1].tolist(), *readings]
    return readings


def parse_times(text: str, n_echoes: int, source: str) -> list[float]:
    """Return the times in ms that `text` lists. `source` names it in an error."""
    lines = _titled_column(plain_lines(text, f"echo times from {source}"))
    readings, problem = [], "it has no number"
    for separators in (",", ""):
        try:
            readings += _readings(number_rows(lines, separators))
        except ValueError as error:
            problem = str(error) if separators else problem
    if not any(readings):
        raise ValueError(
            f"Cannot read echo times from {source}: {problem}. List one time in ms for "
            "each echo, in a row or a column."
        )
    best = max(
        readings, key=lambda t: (bool((np.diff(t) > 0).all()), len(t) == n_echoes)
    )
    counts = best == list(range(1, len(best) + 1)) and re.search("(?i)echo", text)
    if counts and not (_TIME_TITLE.search(lines[0]) or MILLISECONDS.search(text)):
        raise ValueError(
            f"Cannot read echo times from {source}: it only counts the echoes. List "
            "their times. If they are 1 ms apart, use --echo_spacing 1."
        )
    in_seconds = SECONDS.search(text) and not MILLISECONDS.search(text)
    return (
        [round(1000 * t, 9) for t in best]
        if in_seconds and max(best) < _LONGEST_SECONDS
        else best
    )

"""A slice profile in a text file: two rows or two columns of angles."""

import re
from pathlib import Path

from ..delimited import split_line
from ..text import read_text
from ..typed_numbers import cells, number_rows, plain_lines

_DECIMAL = re.compile(r"[+-]?\d*[.,]\d+([eE][+-]?\d+)?")


def _rows(lines: list[str]) -> list[list[float]]:
    """Return the numbers. A comma parts cells only if nothing else does."""
    if any('",' in line or ',"' in line for line in lines):
        lines = [";".join(split_line(line, ",")) for line in lines]
    separators = "" if lines and len(cells(lines[-1], "")) > 1 else ","
    rows = number_rows(lines, separators)
    above = lines[: -len(rows)][-1:]
    if above and any(map(_DECIMAL.fullmatch, cells(above[0], separators)[-1:])):
        raise ValueError(f"the line {above[0]!r:.60} is neither a title nor numbers")
    if len({len(row) for row in rows}) != 1:
        raise ValueError("it needs rows of numbers that are equally long")
    return rows


def read_profile(path: Path) -> list[list[float]]:
    """Read the excitation and then the refocusing, unless titles have them reversed."""
    lines = [
        line for line in plain_lines(read_text(path), str(path)) if line.strip(",; \t")
    ]
    try:
        rows = _rows(lines)
    except ValueError as error:
        raise ValueError(f"Cannot read {path}: {error}. Correct it.") from None
    titles = re.findall(r"(?i)\b(exc|ref)", " ".join(lines[-len(rows) - 1 :]))
    if [title.lower() for title in titles[-2:]] != ["ref", "exc"]:
        return rows
    return rows[::-1] if len(rows) == 2 else [row[::-1] for row in rows]

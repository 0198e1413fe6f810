"""A slice profile in a text file: two rows or two columns of angles."""

import re
from pathlib import Path

from ..text import read_text
from ..typed_numbers import number_rows, plain_lines


def read_profile(path: Path) -> list[list[float]]:
    """Read the excitation and the refocusing angles, in the order of any header."""
    lines = [
        line for line in plain_lines(read_text(path), str(path)) if line.strip(",; \t")
    ]
    try:
        rows = number_rows(lines, has_columns=True)
        if len({len(row) for row in rows}) != 1:
            raise ValueError("it needs rows of numbers that are equally long")
    except ValueError as error:
        raise ValueError(f"Cannot read {path}: {error}. Correct it.") from None
    headers = re.findall(r"(?i)\b(exc|ref)", " ".join(lines[-len(rows) - 1 :]))
    if [word.lower() for word in headers[-2:]] != ["ref", "exc"]:
        return rows
    return rows[::-1] if len(rows) == 2 else [row[::-1] for row in rows]

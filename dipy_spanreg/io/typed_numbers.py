"""Tables of numbers, as people type and save them."""

import csv
import re
import unicodedata
from pathlib import Path

from .text import read_text

MILLISECONDS = re.compile(r"(?i)(?<![a-z])(ms|msecs?|milliseconds?)(?![a-z])")
SECONDS = re.compile(r"(?i)(?<![a-z'])(s|secs?|seconds?)(?![a-z])")
_NUMBER = re.compile(r"[+-]?(\d+([.,]\d*)?|\.\d+)([eE][+-]?\d+)?")
_LABEL = re.compile(r"^[^\d=:]*[A-Za-z][^=:]*[=:]")  # as in "TE = " or "echo 1:"
_LEAST_TITLED_ROW = 4  # numbers, for a row that starts with its own title


def plain_lines(text: str) -> list[str]:
    """Return the lines without their comments, and with ordinary digits and signs."""
    text = unicodedata.normalize("NFKC", text).replace("\ufeff", "").replace("−", "-")
    return [re.sub(r"(#|%|//).*", "", line).strip() for line in text.splitlines()]


def cells(line: str, separators: str) -> list[str]:
    """Split a line at spaces, brackets and any further `separators`."""
    line = SECONDS.sub(" ", MILLISECONDS.sub(" ", _LABEL.sub("", line)))
    parts = re.split(rf"[\s\"'\[\](){{}}|;{separators}]+", line)
    return [part.strip(",") for part in parts if part.strip(",")]


def number_rows(lines: list[str], separators: str) -> list[list[float]]:
    """Return the rows of numbers, without the titles above them."""
    rows: list[list[str]] = []
    for line in lines:
        row = cells(line, separators)
        odd = [cell for cell in row if not _NUMBER.fullmatch(cell)]
        if row and not odd:
            rows.append(row)
        elif odd and not rows and not line.lstrip("\"' ")[:1].isdigit():
            if len(row) - len(odd) >= _LEAST_TITLED_ROW and row[: len(odd)] == odd:
                rows.append(row[len(odd) :])
        elif odd:
            raise ValueError(f"{odd[0]!r:.40} in the line {line!r:.60} is no number")
    return [[float(cell.replace(",", ".")) for cell in row] for row in rows]


def read_numbers(path: Path) -> list[list[float]]:
    """Read rows of equal length. A comma parts cells only if nothing else does."""
    lines = [line for line in plain_lines(read_text(path)) if line.strip(",; \t")]
    if any('",' in line or ',"' in line for line in lines):
        lines = [";".join(row) for row in csv.reader(lines)]
    decimal_commas = bool(lines) and len(cells(lines[-1], "")) > 1
    try:
        rows = number_rows(lines, "" if decimal_commas else ",")
    except ValueError as error:
        raise ValueError(f"Cannot read {path}: {error}. Correct it.") from None
    if len({len(row) for row in rows}) != 1:
        raise ValueError(
            f"{path} needs rows of numbers that are equally long. Correct it."
        )
    return rows

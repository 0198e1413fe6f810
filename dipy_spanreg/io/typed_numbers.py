"""Tables of numbers, as people type and save them."""

import re
import unicodedata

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

"""Tables of numbers, as people type and save them."""

import re
import unicodedata

MILLISECONDS = re.compile(r"(?i)(?<![a-z])(ms|msecs?|milliseconds?)(?![a-z])")
SECONDS = re.compile(r"(?i)(?<![a-z'])(s|secs?|seconds?)(?![a-z])")
_NUMBER = re.compile(r"[+-]?(\d+([.,]\d*)?|\.\d+)([eE][+-]?\d+)?")
_LABEL = re.compile(r"^[^\d=:A-Za-z]*[A-Za-z][^=:]*[=:]")  # as in "TE =" or "echo 1:"
# What a spreadsheet or a script writes for a failed cell: #DIV/0!, #N/A, ####, NaN.
_FAILED_CELL = re.compile(
    r"(?<![^\s,;\"'])(#[^\s,;#]+[!?]|#(N/?[ADV]|SAKNAS|Н/Д)|Err:\d+)"
    r"(?![^\s,;\"'])|^(?i:nan([\s,;]+nan)*)\s*$|(?<=[\d\"][,;\t])#{2,}(?![^,;\t\"])|^#{2,}(?=[,;\t]\"?\d)"
)
_MISSING = re.compile(r"(?i)[+-]?(n/?a|nan|null|none|nil|inf|missing|<na>)")
_MIN_TITLED_ROW = 4  # numbers, for a row that starts with its own title
# The longest train fits, with an index for each echo.
_MAX_CHARACTERS, _MAX_WORDS, _MAX_WORD_LENGTH = 4_000_000, 250_000, 1000


def _check_length(text: str, source: str) -> None:
    words = re.split(r"[\s,;|]+", text[:_MAX_CHARACTERS], maxsplit=_MAX_WORDS)
    if (
        len(text) > _MAX_CHARACTERS
        or max(len(words), len(text.splitlines())) > _MAX_WORDS
        or max(map(len, words)) > _MAX_WORD_LENGTH
    ):
        raise ValueError(
            f"Cannot read {source}: it is past the limit of {_MAX_CHARACTERS:,} "
            f"characters, {_MAX_WORDS:,} words or lines, or {_MAX_WORD_LENGTH:,} "
            "characters in a word. Give a file that lists only the numbers."
        )


def plain_lines(text: str, source: str) -> list[str]:
    """Return the lines without their comments, and with ordinary digits and signs."""
    _check_length(text, source)
    text = unicodedata.normalize("NFKC", text).replace("\ufeff", "").replace("−", "-")
    lines = []
    for line in text.splitlines():
        comment, failed = re.search(r"#|%|//", line), _FAILED_CELL.search(line)
        end = comment.start() if comment else len(line)
        if failed and failed.start() <= end:
            raise ValueError(
                f"Cannot read {source}: the line {line!r:.60} has the failed cell "
                f"{failed[0]}. Correct it to a number."
            )
        lines.append(line[:end].strip())
    return lines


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
        if missing := [cell for cell in odd if _MISSING.fullmatch(cell)]:
            raise ValueError(
                f"the line {line!r:.60} has the missing value {missing[0]}"
            )
        if row and not odd:
            rows.append(row)
        elif odd and not rows and not line.lstrip("\"' ")[:1].isdigit():
            if len(row) - len(odd) >= _MIN_TITLED_ROW and row[: len(odd)] == odd:
                rows.append(row[len(odd) :])
        elif odd:
            raise ValueError(f"{odd[0]!r:.40} in the line {line!r:.60} is no number")
    return [[float(cell.replace(",", ".")) for cell in row] for row in rows]

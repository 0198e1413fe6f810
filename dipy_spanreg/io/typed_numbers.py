"""Tables of numbers, as people type and save them."""

import re
import unicodedata

from .delimited import has_decimal_commas

MILLISECONDS = re.compile(r"(?i)(?<![a-z])(ms|msecs?|milliseconds?)(?![a-z])")
SECONDS = re.compile(r"(?i)(?<![a-z'])(s|secs?|seconds?)(?![a-z])")
_NUMBER = re.compile(r"[+-]?(\d+(\.\d*)?|\.\d+)([eE][+-]?\d+)?")
_NUMBERS = re.compile(r"[+-]?\.?\d[\d.,eE+-]*")  # one number, or several with commas
_QUOTED_DECIMAL = re.compile(r'"([+-]?\d+),(\d[^",]*)"')
_LABEL = re.compile(r"^[^\d=:A-Za-z]*[A-Za-z][^=:]*[=:]")  # as in "TE =" or "echo 1:"
# What a spreadsheet or a script writes for a failed cell: #DIV/0!, #N/A, ####, NaN.
_FAILED_CELL = re.compile(
    r"(?<![^\s,;\"'])(#[^\s,;#]+[!?]|#(N/?[ADV]|SAKNAS|Н/Д)|Err:\d+)"
    r"(?![^\s,;\"'])|^(?i:nan([\s,;]+nan)*)\s*$|(?<=[\d\"][,;\t])#{2,}(?![^,;\t\"])|^#{2,}(?=[,;\t]\"?\d)"
)
_MISSING = re.compile(r"(?i)[+-]?(n/?a|nan|null|none|nil|inf|missing|<na>)")
_MIN_NAMED_ROW = 4  # numbers in a row that starts with its name, as "TE 10 20 30 40"
# These limits allow the longest echo train, with an index for each echo.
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
    text = unicodedata.normalize("NFKC", text).replace("−", "-")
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


def _words(line: str) -> list[str]:
    """Split a line at each separator, except at commas inside a word."""
    line = SECONDS.sub(" ", MILLISECONDS.sub(" ", _LABEL.sub("", line)))
    parts = re.split(r"[\s\"'\[\](){}|;]+", line)
    return [part.strip(",") for part in parts if part.strip(",")]


def _split(lines: list[str], has_columns: bool) -> list[list[str]]:
    """Return the cells of each line, with decimal points."""
    rows = [_words(_QUOTED_DECIMAL.sub(r'"\1.\2"', line)) for line in lines]
    rows_of_numbers = [x for x in rows if x and all(map(_NUMBERS.fullmatch, x))]
    after_header = [list(filter(_NUMBERS.fullmatch, x)) for x in rows if x][-1:]
    if has_decimal_commas(rows_of_numbers or after_header, has_columns):
        return [[word.replace(",", ".") for word in row] for row in rows]
    return [" ".join(row).replace(",", " ").split() for row in rows]


def number_rows(lines: list[str], has_columns: bool = False) -> list[list[float]]:
    """Return the rows of numbers, without any header above them or at their start."""
    rows: list[list[str]] = []
    for line, row in zip(lines, _split(lines, has_columns), strict=True):
        texts = [cell for cell in row if not _NUMBER.fullmatch(cell)]
        if missing := [cell for cell in texts if _MISSING.fullmatch(cell)]:
            raise ValueError(
                f"the line {line!r:.60} has the missing value {missing[0]}"
            )
        if row and not texts:
            rows.append(row)
        elif texts and (rows or line.lstrip("\"' ")[:1].isdigit()):
            raise ValueError(f"{texts[0]!r:.40} in {line!r:.60} is not a number")
        elif len(row) - len(texts) >= _MIN_NAMED_ROW and row[: len(texts)] == texts:
            rows.append(row[len(texts) :])
        elif has_columns and row and "." in row[-1] and row[-1] not in texts:
            raise ValueError(f"the line {line!r:.60} is neither a header nor numbers")
    return [list(map(float, row)) for row in rows]

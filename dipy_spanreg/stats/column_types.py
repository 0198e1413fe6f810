"""From the cells that people typed to a column of numbers or of categories."""

import re
import unicodedata
from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from ..io.cells import as_number, clean_cell, is_missing

_AGE = re.compile(r"(?i:(?<![a-z])age)(?![a-z])|(?<=[a-z])Age(?![a-z])")
_CAPPED_AGE = re.compile(r"(89|90) ?\+|(?:>=?|≥) ?(89|90)")  # as BIDS and HIPAA ask
_YEARS = re.compile(r"(?i)([\d.,]+) ?(?:y|yrs?|years?(?: old)?|y[./]?o\.?)")
_DICOM_AGE = re.compile(r"(\d{3})([DWMY])")
_PER_YEAR = {"D": 365.25, "W": 365.25 / 7, "M": 12, "Y": 1}
_THOUSANDS = r"[+-]?[1-9]\d{0,2}%s\d{3}"
_MAX_UNDECLARED = 5  # More numbers are a scale, of which Levels explains a few points.
# The spellings of each category of sex, of handedness and of an answer.
_SYNONYMS = {
    "sex|gender": ["m male man boy", "f female woman girl", "o other"],
    "hand": ["r right right-handed", "l left left-handed", "a ambidextrous"],
    "$^": ["y yes true", "n no false"],
}


def is_age(name: str) -> bool:
    """Say whether a column's name is that of an age."""
    return _AGE.search(name) is not None


def is_capped(cell: str) -> bool:
    """Say whether a cell gives only the lower limit of an age, as 89+ does."""
    return _CAPPED_AGE.fullmatch(cell) is not None


def as_text(value: Any) -> str:
    """Return a value of a typed column as it would be typed."""
    return f"{value:.15g}" if isinstance(value, float) else str(value)


def _plain(cell: str) -> str:
    return " ".join(unicodedata.normalize("NFC", clean_cell(cell)).split())


def _level(cell: str) -> float | str:
    return cell if (number := as_number(cell)) is None else number


def _all_levels(meaning: Any) -> dict[float | str, str]:
    levels = meaning.get("Levels") if isinstance(meaning, Mapping) else None
    if isinstance(levels, list):
        levels = dict.fromkeys(map(str, levels), "")
    return {
        _level(_plain(code)): _plain(
            str(x.get("Description", "") if isinstance(x, Mapping) else x)
        )
        for code, x in (levels.items() if isinstance(levels, Mapping) else ())
    }


def _means_missing(description: str) -> bool:
    words = description.split()
    starts = (" ".join(words[:n]).rstrip(",.;:") for n in (1, 2))
    return any(is_missing(x) for x in starts if re.search(r"\w", x))


def declared_levels(meaning: Any) -> dict[float | str, str]:
    """Return the categories that a column's sidecar declares, with their meanings."""
    return {
        code: description
        for code, description in _all_levels(meaning).items()
        if not (_means_missing(description) or is_missing(as_text(code)))
    }


def _synonyms(name: str, texts: Collection[str]) -> dict[str, str]:
    """Return the category of each spelling, if this is a column that has synonyms."""
    for pattern, categories in _SYNONYMS.items():
        known = {word: x for x in categories for word in x.split()}
        found = {known.get(x.casefold()) for x in texts}
        if re.search(pattern, name.lower()) or (None not in found and len(found) > 1):
            return known
    return {}


def _one_spelling(
    name: str, cells: list[str], levels: Mapping[float | str, str]
) -> dict[str, str]:
    """Return how each cell is spelt: as Levels has it, or as most of its kind are."""
    synonyms, counts = _synonyms(name, cells), Counter(cells)

    def key(text: str) -> str:
        return synonyms.get(text.casefold(), text.casefold())

    usual = sorted(counts, key=lambda x: (counts[x], x))
    spelling = {key(x): x for x in usual if x.casefold() in synonyms}
    described = Counter(map(key, levels.values()))
    for code, description in levels.items():
        # A table that only has the meanings keeps them.
        if described[key(description)] == 1 and code in map(_level, counts):
            spelling[key(description)] = as_text(code)
    spelling |= {key(x): x for x in levels if isinstance(x, str) and x in counts}
    return {x: x if _level(x) in levels else spelling.get(key(x), x) for x in counts}


def _numbers(name: str, cells: Collection[str]) -> dict[str, float]:
    """Return the value of each cell that is a number, in any usual form."""
    if is_age(name) and all(map(_DICOM_AGE.fullmatch, cells)):
        return {x: int(x[:3]) / _PER_YEAR[x[3]] for x in cells}
    texts = {x: years[1] if (years := _YEARS.fullmatch(x)) else x for x in cells}
    # 1,234 alone may have a decimal comma or a thousands separator.
    commas = [x for x in texts.values() if "," in x]
    if not all(re.fullmatch(_THOUSANDS % ",", x) for x in commas) and not any(
        re.fullmatch(_THOUSANDS % r"\.", x) for x in texts.values()
    ):
        texts = {cell: x.replace(",", ".") for cell, x in texts.items()}
    found = {k: x for k, text in texts.items() if (x := as_number(text)) is not None}
    if found:
        found |= {x: float(re.sub(r"\D", "", x)) for x in cells if is_capped(x)}
    return found


def typed_column(name: str, cells: Sequence[str], meaning: Any = None) -> pd.Series:
    """Return a column's values, with NaN for what is missing.

    It holds floats, or texts, or numbers as categories if `meaning`, its entry in a
    BIDS sidecar, declares them as Levels. One that mixes numbers and texts keeps both,
    and is refused only when it is used.

    Examples
    --------
    >>> typed_column("age", ["030Y", "41,5", "89+", "?"]).tolist()
    [30.0, 41.5, 89.0, nan]
    """
    plain, levels = list(map(_plain, cells)), declared_levels(meaning)
    absent = _all_levels(meaning).keys() - levels.keys()
    signs = {"-", "−"} if "+" in plain else set()  # as the result of a test
    given = [
        x for x in plain if x in signs or not (is_missing(x) or _level(x) in absent)
    ]
    spelling = _one_spelling(name, given, levels)
    numbers = _numbers(name, set(spelling.values()))
    values = {cell: numbers.get(x, x) for cell, x in spelling.items()}
    column = pd.Series([values.get(x, np.nan) for x in plain], dtype=object)
    if any(isinstance(x, str) for x in values.values()):
        return column
    is_scale = len(set(values.values()) - levels.keys()) > _MAX_UNDECLARED
    if not levels or is_scale or (is_age(name) and set(values.values()) - set(levels)):
        return column.astype(float)
    return column.astype(float).astype("category")


def has_value(column: pd.Series, value: str, meaning: Any = None) -> pd.Series:
    """Say which rows of a typed column have a value, in any spelling that is known."""
    value, texts = _plain(value), column.astype(object).map(as_text)
    if (found := texts == value).any():
        return found
    synonyms = _synonyms(str(column.name), set(texts[column.notna()]))
    if value.casefold() in synonyms:
        return texts.str.casefold().map(synonyms) == synonyms[value.casefold()]
    codes = [k for k, x in declared_levels(meaning).items() if x == value]
    codes += _numbers("", [value]).values()
    return texts.map(_level).isin(codes)

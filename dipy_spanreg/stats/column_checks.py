"""The slips in a typed column that would change a finding. Each is an error."""

import difflib
import re
import unicodedata
from itertools import combinations

import numpy as np
import pandas as pd

from ..io.cells import as_number, is_missing
from .column_types import as_text, is_age
from .columns import SCAN_COLUMNS

_MISSING_CODE = r"-?(99+|99+[5-8]|666+|777+|888+)(\.9+)?|-(77|88|9\d|1000+)"
_MAX_INFANT_AGE, _ADULT_AGE, _MAX_AGE = 4, 18, 125  # years
_MIN_AGES = 6  # people, from which one age can stand out
_MIN_WORD = 5  # letters. Shorter names often differ by one letter, as PPMS and SPMS do.
_CONTROLS = re.compile(
    r"(healthy|normal)?(control|ctrl|volunteer)s?|healthy|normal"
    r"|con|ctl|ctr|hcs?|hv|nc|cn"
)
_LEVELS = "If it is meant, declare the column's Levels in participants.json."


def _holder(people: pd.DataFrame, name: str, value: object) -> str:
    """Return the first scan that has a value, for a message."""
    scan = people["scan"][people[name].astype(object) == value].iloc[0]
    return f"{scan} has {as_text(value)!r:.60}"


def _distances(numbers: pd.Series, is_suspect: pd.Series) -> pd.Series:
    """Return how far each value lies outside the others, in units of their range."""
    others = numbers[~is_suspect]
    if others.nunique() < 2:
        return 0 * numbers
    low, high = others.min(), others.max()
    return np.maximum(low - numbers, numbers - high) / (high - low)


def _missing_codes(name: str, numbers: pd.Series) -> pd.Series:
    """Return the values that look like a code, such as 999, and lie far from others."""
    is_code = numbers.map(as_text).str.fullmatch(_MISSING_CODE)
    if numbers[numbers != 9].nunique() == 2:  # as beside the codes 1 and 2
        is_code |= numbers == 9
    is_negative, is_unsigned = numbers < 0, numbers[numbers < 0].nunique() < 2
    is_code |= is_unsigned & numbers.isin([-7, -8, -9])
    found = _distances(numbers, is_code) > 1
    if is_unsigned and numbers.all():  # All others are positive, so less distance does.
        is_code |= numbers == -1
        found |= is_code & (_distances(numbers, is_negative) > 0.5)
    if is_age(name) and numbers[numbers <= 0].nunique() < 3:  # It is not centred.
        found |= (numbers <= 0) & (numbers[numbers > 0].min() > _MAX_INFANT_AGE)
    if is_age(name) and (numbers > _MAX_AGE).mean() < 0.2:  # The unit is years.
        found |= _distances(numbers, numbers > _MAX_AGE) > 0.5
    return numbers[found]


def _check_decimal_point(people: pd.DataFrame, name: str) -> None:
    """Refuse the only child among adults, if ten times its age would suit them."""
    ages = np.sort(people[name].to_numpy(float))
    if ages.size < _MIN_AGES or ages[1] < max(_ADULT_AGE, 3 * ages[0]):
        return
    if ages[1] <= 10 * ages[0] <= min(ages[-1], _MAX_AGE):
        raise ValueError(
            f"{name} seems to have a misplaced decimal point: "
            f"{_holder(people, name, ages[0])}, and all others are adults. Correct it. "
            "If it is true, name the person in excluded.tsv, or rename the column."
        )


def lone_values(people: pd.DataFrame, name: str) -> list[str]:
    """Say who is alone in a category, in a column of the user's with three or more."""
    counts = people[name].astype(object).value_counts()
    is_number = pd.api.types.is_numeric_dtype(people[name])
    if is_number or name in SCAN_COLUMNS or len(counts) < 3:
        return []
    return [f"{_holder(people, name, x)} for {name}" for x in counts.index[counts == 1]]


def _letters(text: str) -> str:
    """Return a name without its case, accents or punctuation, except a final sign."""
    plain = unicodedata.normalize("NFKD", text.casefold())
    plain = re.sub(r"(?<=\d)\W(?=\d)", "o", plain)  # 1.5 is not 15.
    return re.sub(r"[^\w+<>-]|_|-(?=\w)", "", plain)


def _is_typing_slip(a: str, b: str) -> bool:
    """Say whether one letter was changed, added or swapped with the next."""
    a, b = sorted((a, b), key=len)
    i = next((i for i in range(len(a)) if a[i] != b[i]), len(a))
    if len(a) != len(b):
        return a[i:] == b[i + 1 :] and b != f"a{a}"  # Typical is not atypical.
    swapped = a[i : i + 2] == b[i : i + 2][::-1] and a[i + 2 :] == b[i + 2 :]
    # A last letter may number things, as in sitea and siteb.
    return swapped or (a[i + 1 :] == b[i + 1 :] and not {a[i:], b[i:]} <= set("abcdef"))


def _are_alike(a: str, b: str) -> bool:
    """Say whether two categories are spelt so alike that they may be one."""
    if _letters(a) == _letters(b) or f"{a}s" == b or f"{b}s" == a:
        return True
    words = [re.findall(r"\d+|[A-Z]+(?![a-z])|[^\W\d_][^\W\d_A-Z]*", x) for x in (a, b)]
    if len(words[0]) != len(words[1]):
        return False
    pairs = [(x.lower(), y.lower()) for x, y in zip(*words, strict=True)]
    other = [pair for pair in pairs if pair[0] != pair[1]]
    if len(other) != 1 or max(map(len, other[0])) < _MIN_WORD or other[0][0].isdigit():
        return False
    first, second = other[0]
    stems = first.removesuffix("s"), second.removesuffix("s")
    return _is_typing_slip(first, second) or _is_typing_slip(*stems)


def _refuse_spellings(people: pd.DataFrame, name: str, usual: str, odd: str) -> None:
    raise ValueError(
        f"{name} has both {usual!r:.60} and {odd!r:.60}, which may be one category: "
        f"{_holder(people, name, odd)}. Spell it one way. {_LEVELS}"
    )


def _check_texts(people: pd.DataFrame, name: str) -> None:
    counts = people[name].value_counts()
    is_number = people[name].map(lambda x: as_number(as_text(x)) is not None)
    if is_number.any() and not is_number.all():
        text, number = (people[name][x].iloc[0] for x in (~is_number, is_number))
        raise ValueError(
            f"{name} mixes numbers and text: {_holder(people, name, text)}, and "
            f"{_holder(people, name, number)}. Write only numbers, with a decimal "
            f"point, or only categories. {_LEVELS}"
        )
    names = list(map(as_text, counts.index))
    are_amounts = all(re.match(r"[<>~+-]?\d", x) for x in names)
    if are_amounts and not is_number.any() and 2 * len(names) > max(len(people), 6):
        raise ValueError(
            f"{name} seems to hold numbers that cannot be read: "
            f"{_holder(people, name, names[0])}. Write plain numbers, with a decimal "
            f"point and without a unit. {_LEVELS}"
        )
    for usual, odd in combinations(
        names[:200], 2
    ):  # More than that are not categories.
        if _are_alike(usual, odd):
            _refuse_spellings(people, name, usual, odd)


def checked_column(people: pd.DataFrame, name: str) -> pd.Series:
    """Return a column of `Study.scans` for a model, or refuse a value in it.

    The result is numeric, or else it holds categories. Values of the dtype "category"
    were declared as such, and are not checked.
    """
    column = people[name].infer_objects()
    lacking = column.isna() | column.isin([np.inf, -np.inf])
    if lacking.any():
        raise ValueError(
            f"{name} is missing for {', '.join(people['scan'][lacking])}. Add it to "
            "participants.tsv, or name them in excluded.tsv."
        )
    if name in SCAN_COLUMNS or isinstance(column.dtype, pd.CategoricalDtype):
        return column
    if not pd.api.types.is_numeric_dtype(column):
        _check_texts(people, name)
    elif len(codes := _missing_codes(name, column.astype(float))):
        raise ValueError(
            f"{name} seems to hold a code for a missing value: "
            f"{_holder(people, name, codes.iloc[0])}, far from all others. Write the "
            "true value, or name the person in excluded.tsv. If it is true, add a "
            "decimal such as .01."
        )
    elif is_age(name):
        _check_decimal_point(people, name)
    return column


def _may_be_controls(value: str, controls: str) -> bool:
    """Say whether a value is another word for the controls, or theirs mistyped."""
    if value.casefold().startswith(f"{controls.casefold()} ("):
        return True
    word, usual = _letters(value), _letters(controls)
    if not _CONTROLS.fullmatch(usual) or word.startswith(("non", "not", "un", "ab")):
        return False
    is_near = difflib.SequenceMatcher(None, word, usual).ratio() >= 0.75
    return bool(_CONTROLS.fullmatch(word)) or (is_near and len(usual) >= _MIN_WORD)


def check_other_groups(people: pd.DataFrame, name: str, controls: str) -> None:
    """Refuse a value that would count as a patient, and may not mean one."""
    if isinstance(people[name].dtype, pd.CategoricalDtype):
        return
    for value in sorted(set(people[name].map(as_text)) - {controls}):
        if _may_be_controls(value, controls):
            _refuse_spellings(people, name, controls, value)
        if value == "None" or (is_missing(value) and controls != "+"):
            raise ValueError(
                f"{name} may be missing: {_holder(people, name, value)}. Write the "
                f"group, or name the person in excluded.tsv. {_LEVELS}"
            )

"""The user's columns that a question uses, checked against what the tables said."""

from collections.abc import Iterator, Sequence

import pandas as pd

from .._notices import Notice
from ..stats.column_checks import checked_column
from ..stats.column_types import as_text, declared_levels, is_capped
from ..stats.columns import SCAN_COLUMNS
from ..store.roster import Covariates
from .covariates import renamed_columns

_MAX_STRAY = 0.25  # of the people. If more have an undeclared text, Levels is outdated.


def _typed(covariates: Covariates, scan: str, title: str) -> str:
    return covariates.cells.get(scan, {}).get(title, "")


def _check_one_meaning(people: pd.DataFrame, title: str, known: Covariates) -> None:
    """Refuse a name that two tables use for different values."""
    others = renamed_columns(known, title)
    if others and title in SCAN_COLUMNS:
        raise ValueError(
            f"{title} is a column of your tables, and also one of the scans' quality. "
            f"For yours, write {others[0]}. For the other, rename yours."
        )
    for other in others:
        first, second = (people[x].astype(object).map(as_text) for x in (title, other))
        if (differs := (first != second) & people[other].notna()).any():
            row = differs.idxmax()
            raise ValueError(
                f"Two tables have a column {title}, and for {people['scan'][row]} they "
                f"say {first[row]!r:.60} and {second[row]!r:.60}. Name one of them: "
                f"{' or '.join(others)}."
            )


def _check_present(people: pd.DataFrame, title: str, known: Covariates) -> None:
    """Refuse a missing value that was typed, and show how it was."""
    cells = {x: _typed(known, x, title) for x in people["scan"][people[title].isna()]}
    if any(cells.values()):
        lacking = (f"{k} ({x!r:.60})" if x else k for k, x in cells.items())
        raise ValueError(
            f"{title} is missing for {', '.join(lacking)}. Add it to participants.tsv, "
            "or name them in excluded.tsv."
        )


def _with_levels(people: pd.DataFrame, title: str, known: Covariates) -> pd.Series:
    """Return a column as categories if its sidecar declares all its values."""
    column, levels = people[title], declared_levels(known.meanings.get(title))
    if not levels or pd.api.types.is_numeric_dtype(column) or column.isna().any():
        return column
    stray = ~column.astype(object).isin(list(levels))
    if not stray.any():
        return column.astype("category").cat.remove_unused_categories()
    are_codes = isinstance(column.dtype, pd.CategoricalDtype) and not stray.all()
    if are_codes or stray.mean() < _MAX_STRAY:
        row = stray.idxmax()
        raise ValueError(
            f"{people['scan'][row]} has {as_text(column[row])!r:.60} for {title}. That "
            f"is none of its Levels: {', '.join(map(as_text, levels))}. Correct the "
            "value, or the Levels in the table's JSON file."
        )
    return column


def checked_people(
    people: pd.DataFrame, titles: Sequence[str], known: Covariates
) -> pd.DataFrame:
    """Return rows of `Study.scans` whose columns `titles` are fit for a model.

    Each of those is then whole, and either numeric or a set of categories.
    """
    people = people.copy()
    for title in titles:
        _check_one_meaning(people, title, known)
        _check_present(people, title, known)
        people[title] = _with_levels(people, title, known)
        people[title] = checked_column(people, title)
    return people


def column_warnings(
    people: pd.DataFrame, titles: Sequence[str], known: Covariates
) -> Iterator[Notice]:
    """Yield a warning for each column of numbers that had an age such as 89+."""
    for title in (x for x in titles if pd.api.types.is_numeric_dtype(people[x])):
        capped = [
            f"{cell} of {scan} as {as_text(value)}"
            for scan, value in zip(people["scan"], people[title], strict=True)
            if is_capped(cell := _typed(known, scan, title))
        ]
        if capped:
            yield Notice(
                "capped_value",
                f"{title} counts {', '.join(capped)}. The true value may be higher. "
                "Give it, if you may.",
            )

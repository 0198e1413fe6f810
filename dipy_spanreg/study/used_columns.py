"""The user's columns that a question uses, checked against what the tables said."""

from collections.abc import Iterator, Sequence

import pandas as pd

from .._notices import Notice
from ..stats.column_checks import checked_column, lone_values
from ..stats.column_types import as_text, declared_levels, is_capped
from ..stats.columns import SCAN_COLUMNS
from ..store.roster import Covariates
from .covariates import renamed_columns

_MAX_STRAY = 0.25  # of the people. If more have an undeclared text, Levels is outdated.


def _typed(covariates: Covariates, scan: str, name: str) -> str:
    return covariates.cells.get(scan, {}).get(name, "")


def _check_one_meaning(people: pd.DataFrame, name: str, known: Covariates) -> None:
    """Refuse a name that two tables use for different values."""
    others = renamed_columns(known, name)
    if others and name in SCAN_COLUMNS:
        raise ValueError(
            f"{name} is a column of your tables, and also one of the scans' quality. "
            f"For yours, write {others[0]}. For the other, rename yours."
        )
    for other in others:
        first, second = (people[x].astype(object).map(as_text) for x in (name, other))
        if (differs := (first != second) & people[other].notna()).any():
            row = differs.idxmax()
            raise ValueError(
                f"Two tables have a column {name}, and for {people['scan'][row]} they "
                f"say {first[row]!r:.60} and {second[row]!r:.60}. Name one of them: "
                f"{' or '.join(others)}."
            )


def _check_present(people: pd.DataFrame, name: str, known: Covariates) -> None:
    """Refuse a missing value that was typed, and show how it was."""
    cells = {x: _typed(known, x, name) for x in people["scan"][people[name].isna()]}
    if any(cells.values()):
        lacking = (f"{k} ({x!r:.60})" if x else k for k, x in cells.items())
        raise ValueError(
            f"{name} is missing for {', '.join(lacking)}. Add it to participants.tsv, "
            "or name them in excluded.tsv."
        )


def _with_levels(people: pd.DataFrame, name: str, known: Covariates) -> pd.Series:
    """Return a column as categories if its sidecar declares all its values."""
    column, levels = people[name], declared_levels(known.meanings.get(name))
    if not levels or pd.api.types.is_numeric_dtype(column) or column.isna().any():
        return column
    stray = ~column.astype(object).isin(list(levels))
    if not stray.any():
        return column.astype("category").cat.remove_unused_categories()
    are_codes = isinstance(column.dtype, pd.CategoricalDtype) and not stray.all()
    if are_codes or stray.mean() < _MAX_STRAY:
        row = stray.idxmax()
        raise ValueError(
            f"{people['scan'][row]} has {as_text(column[row])!r:.60} for {name}. That "
            f"is not one of its Levels: {', '.join(map(as_text, levels))}. Correct the "
            "value, or the Levels in the table's JSON file."
        )
    return column


def checked_people(
    people: pd.DataFrame, columns: Sequence[str], known: Covariates
) -> pd.DataFrame:
    """Return rows of `Study.scans` whose columns `columns` are fit for a model.

    Each of those is then whole, and either numeric or a set of categories.
    """
    people = people.copy()
    for name in columns:
        _check_one_meaning(people, name, known)
        _check_present(people, name, known)
        people[name] = _with_levels(people, name, known)
        people[name] = checked_column(people, name)
    return people


def column_warnings(
    people: pd.DataFrame, columns: Sequence[str], known: Covariates
) -> Iterator[Notice]:
    """Warn of a category of one person, and of an age such as 89+."""
    if lone := [x for name in columns for x in lone_values(people, name)]:
        yield Notice(
            "category_of_one",
            f"{', '.join(lone):.300}, and nobody else has. If that is a slip, correct "
            "it. In a model, a person who is a category of their own hardly counts.",
        )
    for name in (x for x in columns if pd.api.types.is_numeric_dtype(people[x])):
        capped = [
            f"{cell} of {scan} as {as_text(value)}"
            for scan, value in zip(people["scan"], people[name], strict=True)
            if is_capped(cell := _typed(known, scan, name))
        ]
        if capped:
            yield Notice(
                "capped_value",
                f"{name} counts {', '.join(capped)}. The true value may be higher. "
                "Give it, if you may.",
            )

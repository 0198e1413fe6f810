"""From a table of people to a design: who is a control, and the covariates."""

import difflib
from collections.abc import Collection, Sequence

import numpy as np
import pandas as pd

from .._types import Array

_NUMBERED = ("protocol", "settings_group")  # Their numbers name categories.


def split_controls(controls: str) -> tuple[str, str]:
    """Return the column and the value of a text such as "group=control"."""
    title, _, value = (part.strip() for part in str(controls).partition("="))
    if not title or not value:
        raise ValueError(
            "The controls are named by a column and its value, such as "
            f"group=control; got {controls!r}."
        )
    return title, value


def check_titles(wanted: Sequence[str], titles: Collection[str]) -> None:
    """Refuse a column that the study lacks, or that is named twice."""
    for i, title in enumerate(wanted):
        if title not in titles:
            near = difflib.get_close_matches(str(title), titles, 3, 0)
            raise ValueError(
                f"The study has no column {title!r}. The closest are "
                f"{', '.join(near)}. Check the spelling, and participants.tsv."
            )
        if title in wanted[:i]:
            raise ValueError(
                f"{title} is named twice, as the group or a covariate. Name it once."
            )


def _whole_column(people: pd.DataFrame, title: str) -> pd.Series:
    column = people[title]
    if lacking := list(people["scan"][column.isna() | column.isin([np.inf, -np.inf])]):
        raise ValueError(
            f"{title} is missing for {', '.join(lacking)}. Add it to participants.tsv, "
            "or name them in excluded.tsv."
        )
    return column


def _numbers(column: pd.Series) -> pd.Series:
    return pd.to_numeric(column, errors="coerce").astype(float)


def find_controls(people: pd.DataFrame, controls: str, when: str = "") -> Array:
    """Say which rows are controls, and refuse a word that leaves a group empty."""
    title, value = split_controls(controls)
    column = _whole_column(people, title)
    texts = column.map(lambda x: f"{x:g}" if isinstance(x, float) else str(x))
    same_number = _numbers(column) == _numbers(pd.Series([value]))[0]
    found = ((texts == value) | same_number).to_numpy(bool)
    if not found.any() or found.all():
        raise ValueError(
            f"{'Everyone' if found.any() else 'Nobody'} has {title}={value}{when}, so "
            "there are no two groups. The values are: "
            f"{', '.join(sorted(set(texts)))}."
        )
    # Such a control would silently count as a patient.
    if odd := set(texts[~found & (texts.str.casefold() == value.casefold())]):
        raise ValueError(
            f"{title} has both {value!r} and {min(odd)!r}. Spell the group one way."
        )
    return found


def _check_categories(column: pd.Series, names: pd.Series) -> None:
    """Refuse numbers that a slip, or a decimal comma, has turned into text."""
    with_points = column.str.replace(",", ".")
    if 2 * _numbers(with_points).notna().sum() > len(column):
        if (odd := _numbers(column).isna()).any():
            raise ValueError(
                f"{column.name} holds numbers, but {names[odd].iloc[0]} has "
                f"{column[odd].iloc[0]!r}. Write a number, with a decimal point."
            )
        return
    values = column.drop_duplicates()
    if alike := sorted(values[values.str.casefold().duplicated(keep=False)]):
        raise ValueError(
            f"{column.name} has values that differ only in their case: "
            f"{', '.join(alike)}. Spell each one way."
        )


def _terms(people: pd.DataFrame, title: str) -> Array:
    """Return a number in units of its SD, or a column for each further category."""
    column = _whole_column(people, title)
    if column.nunique() < 2:
        raise ValueError(
            f"{title} is {column.iloc[0]} for everyone, so its effect cannot be "
            "fitted. Leave it out of the covariates."
        )
    if title not in _NUMBERED and pd.api.types.is_numeric_dtype(column):
        values = column.to_numpy(float)
        return ((values - values.mean()) / values.std())[:, None]
    column = column.astype(str)
    _check_categories(column, people["scan"])
    return pd.get_dummies(column, drop_first=True).to_numpy(float)


def covariate_design(people: pd.DataFrame, covariates: Sequence[str]) -> Array:
    """Return an intercept and the covariates' terms, shape (n_people, n_terms)."""
    terms = (_terms(people, title) for title in covariates)
    return np.hstack([np.ones((len(people), 1)), *terms])


def check_solvable(
    people: pd.DataFrame, covariates: Sequence[str], is_control: Array
) -> None:
    """Refuse a covariate that adds nothing to the group and those before it."""
    for count, title in enumerate(covariates, 1):
        design = np.c_[covariate_design(people, covariates[:count]), is_control]
        if design.shape[1] >= len(people):
            raise ValueError(
                f"With {title}, the design has {design.shape[1]} terms for "
                f"{len(people)} people, so it cannot be solved. Use fewer covariates "
                "or categories."
            )
        if np.linalg.matrix_rank(design, 1e-5 * len(people) ** 0.5) < design.shape[1]:
            before = " and ".join(["the group", *covariates[: count - 1]])
            raise ValueError(
                f"The design cannot be solved: {title} follows from {before}, so their "
                "effects cannot be told apart. Leave it out of the covariates."
            )

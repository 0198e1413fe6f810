"""From a table of people to a design: who is a control, and the covariates."""

import difflib
from collections.abc import Collection, Sequence
from typing import Any

import numpy as np
import pandas as pd

from .._types import Array
from .column_checks import check_other_groups, checked_column
from .column_types import as_text, has_value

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


def find_controls(
    people: pd.DataFrame, controls: str, when: str = "", meaning: Any = None
) -> Array:
    """Say which rows are controls, and refuse a word that leaves a group empty.

    `meaning` is the column's entry in a BIDS sidecar, whose Levels may name the value.
    """
    title, value = split_controls(controls)
    column = checked_column(people, title)
    found = has_value(column, value, meaning).to_numpy(bool)
    if not found.any() or found.all():
        raise ValueError(
            f"{'Everyone' if found.any() else 'Nobody'} has {title}={value}{when}, so "
            "there are no two groups. The values are: "
            f"{', '.join(sorted(set(map(as_text, column))))}."
        )
    check_other_groups(people, title, as_text(column[found].iloc[0]))
    return found


def _terms(people: pd.DataFrame, title: str) -> Array:
    """Return a number in units of its SD, or a column for each further category."""
    column = checked_column(people, title)
    if column.nunique() < 2:
        raise ValueError(
            f"{title} is {column.iloc[0]} for everyone, so its effect cannot be "
            "fitted. Leave it out of the covariates."
        )
    if title not in _NUMBERED and pd.api.types.is_numeric_dtype(column):
        values = column.to_numpy(float)
        return ((values - values.mean()) / values.std())[:, None]
    return pd.get_dummies(column.astype(str), drop_first=True).to_numpy(float)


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

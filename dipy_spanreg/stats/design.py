"""From a table of people to a design matrix, and who is a control."""

import difflib
import math
from collections.abc import Collection, Mapping, Sequence
from typing import Any

import formulaic
import numpy as np
import pandas as pd

from .._types import Array
from .column_checks import check_other_groups, lone_values
from .column_types import as_text, has_value
from .formula import MAX_TERMS, Factor, Formula, calculate, term_name

# The numbers in these columns name categories.
_NUMBERED = ("protocol", "settings_group", "site", "scanner", "centre", "center")
_DEPENDENT = 1e-5  # of a term's SD: what is left of one that follows from the others


def split_controls(controls: str) -> tuple[str, str]:
    """Return the column and the value of a text such as "group=control"."""
    column, _, value = (part.strip() for part in str(controls).partition("="))
    if not column or not value:
        raise ValueError(
            "The controls are named by a column and its value, such as "
            f"group=control or group=control,sibling; got {controls!r}."
        )
    return column, value


def check_columns(wanted: Sequence[str], columns: Collection[str]) -> None:
    """Refuse a column that the study lacks, or that is named twice."""
    for i, column in enumerate(wanted):
        if column not in columns:
            near = difflib.get_close_matches(column, list(map(str, columns)), 3, 0)
            raise ValueError(
                f"The study has no column {column!r}. The closest are "
                f"{', '.join(near)}. Check the spelling, and participants.tsv."
            )
        if column in wanted[:i]:
            raise ValueError(
                f"{column} is named twice, as the group or a covariate. Name it once."
            )


def find_level(values: pd.Series, level: str, meaning: Any = None) -> Array:
    """Say which rows have a level, and refuse one that nobody has.

    `meaning` is the column's entry in a BIDS sidecar, whose Levels may name the value.
    """
    found = has_value(values, level, meaning).to_numpy(bool)
    if not found.any():
        raise ValueError(
            f"Nobody has {values.name}={level} in the scans that are used. The values "
            f"are: {', '.join(sorted(set(map(as_text, values)))):.300}."
        )
    return found


def find_controls(people: pd.DataFrame, controls: str, meaning: Any = None) -> Array:
    """Say which rows are controls, and refuse values that leave a group empty."""
    column, text = split_controls(controls)
    values = people[column]
    # A value may have a comma of its own.
    levels = [text] if has_value(values, text, meaning).any() else text.split(",")
    each = [find_level(values, x.strip(), meaning) for x in levels]
    found = np.logical_or.reduce(each)
    if found.all():
        raise ValueError(f"Everyone has {controls}, so there are no two groups.")
    for rows in each:
        check_other_groups(people[~found], column, as_text(values[rows].iloc[0]))
    return found


def _is_number(values: pd.Series) -> bool:
    is_numbered = str(values.name).lower() in _NUMBERED
    return pd.api.types.is_numeric_dtype(values) and not is_numbered


class Design:
    """The design of a formula, for people whose columns have been checked.

    Attributes
    ----------
    matrix : ndarray, shape (n_people, n_terms)
    terms : list of tuple of Factor
        The term of each column of the matrix. That of the intercept is empty.
    levels : dict
        The values of each column that holds categories.
    """

    def __init__(self, formula: Formula, people: pd.DataFrame) -> None:
        self.formula, self.people = formula, people
        self.levels = {
            x.name: sorted(set(people[x.name]), key=lambda v: (isinstance(v, str), v))
            for x in formula.factors
            if self._is_category(x)
        }
        self._check_columns()
        self._check_size()
        # formulaic gets names of our own, so none of the user's text reaches its eval.
        self._names = {x: f"x{i}" for i, x in enumerate(formula.factors)}
        terms = {frozenset(map(self._names.get, x)): x for x in formula.terms}
        words = [":".join(self._names[x] for x in term) for term in formula.terms]
        matrix = formulaic.Formula(
            " + ".join([str(int(formula.has_intercept)), *words])
        ).get_model_matrix(self._factors({}), output="numpy")
        self._spec: Any = matrix.model_spec
        self.matrix = np.asarray(matrix, float)
        self.terms = [
            terms.get(frozenset(x.expr for x in term.factors), ())
            for term, indices in self._spec.term_indices.items()
            for _ in indices
        ]

    def _is_category(self, factor: Factor) -> bool:
        if factor.arithmetic is not None:
            return False
        values = self.people[factor.name]
        return factor.is_category or values.dtype == bool or not _is_number(values)

    def _check_columns(self) -> None:
        for factor in self.formula.factors:
            for values in (self.people[x] for x in factor.columns):
                if values.nunique() < 2:
                    raise ValueError(
                        f"{values.name} is {values.iloc[0]} for everyone, so its "
                        "effect cannot be fitted. Leave it out of the model."
                    )
                if factor.arithmetic is not None and not _is_number(values):
                    raise ValueError(
                        f"{values.name} holds categories, so {factor.name} cannot be "
                        "calculated. Use it as a term of its own."
                    )

    def _check_size(self) -> None:
        """Refuse too many terms, before any memory is taken for them."""
        count = 1
        for term in self.formula.terms:
            sizes = [len(self.levels[x.name]) for x in term if self._is_category(x)]
            count += math.prod(x - 1 for x in sizes)
            if (total := max(count, math.prod(sizes))) > MAX_TERMS:
                raise ValueError(
                    f"With {term_name(term)}, the design has {total} terms, and the "
                    f"limit is {MAX_TERMS}. Each level of a category is a term. Use "
                    "fewer covariates or categories."
                )

    def values(self, factor: Factor, fixed: Mapping[str, Any]) -> Any:
        """Return a factor's values. `fixed` replaces some columns or factors."""
        if factor.name in fixed:
            return np.full(len(self.people), fixed[factor.name])
        if factor.arithmetic is None:
            return self.people[factor.name].to_numpy()
        columns = {x: fixed.get(x, self.people[x]) for x in factor.columns}
        with np.errstate(all="ignore"):
            found = calculate(factor.arithmetic, columns) + np.zeros(len(self.people))
        if not np.isfinite(found).all():
            scan = self.people["scan"].iloc[np.isfinite(found).argmin()]
            raise ValueError(
                f"{factor.name} is not a finite number for {scan}"
                f"{' at the values that are tested' if fixed else ''}. Change it."
            )
        return found

    def _factors(self, fixed: Mapping[str, Any]) -> pd.DataFrame:
        table = {"row": np.arange(len(self.people))}
        for factor, name in self._names.items():
            values = self.values(factor, fixed)
            if self._is_category(factor):
                levels = pd.Index(self.levels[factor.name], dtype=object)
                codes = levels.get_indexer(pd.Index(values, dtype=object))
                table[name] = pd.Categorical(codes, range(len(levels)))
            else:
                table[name] = values.astype(float)
        return pd.DataFrame(table)

    def mean_row(self, fixed: Mapping[str, Any]) -> Array:
        """Return the design's mean row, if everyone had the values that are `fixed`."""
        rows = self._spec.get_model_matrix(self._factors(fixed))
        return np.asarray(rows, float).mean(axis=0)

    def check_solvable(self) -> None:
        """Refuse a term that adds nothing to those before it, and name those."""
        n_people, n_terms = self.matrix.shape
        if n_terms >= n_people and len(self.formula.terms) > 1:
            raise ValueError(
                f"With {term_name(self.terms[n_people - 1])}, the design has {n_terms} "
                f"terms for {n_people} people, so it cannot be solved. Use fewer "
                "covariates or categories."
            )
        norms = np.linalg.norm(self.matrix, axis=0)
        unit = self.matrix / np.where(norms > 0, norms, 1)
        basis, triangle = np.linalg.qr(unit)
        limits = np.maximum(_DEPENDENT * unit.std(axis=0) * n_people**0.5, 1e-12)
        for i in range(n_terms):
            if i >= n_people or abs(triangle[i, i]) < limits[i]:
                weights = np.linalg.solve(triangle[:i, :i], triangle[:i, i])
                used = np.flatnonzero(np.abs(weights) > 100 * limits[i])
                others = dict.fromkeys(term_name(self.terms[j]) for j in used)
                named = " and ".join(filter(None, others)) or "the other terms"
                columns = self.formula.columns
                lone = [x for name in columns for x in lone_values(self.people, name)]
                slip = f"Only {', and '.join(lone):.300}. Correct any slip, or leave"
                raise ValueError(
                    f"The design cannot be solved: {term_name(self.terms[i])} follows "
                    f"from {named}, so their effects cannot be told apart. "
                    f"{slip if lone else 'Leave'} one of them out."
                )
        if not np.allclose(basis @ basis.sum(axis=0), 1):
            raise ValueError(
                "The formula has no intercept, so its slopes would have to explain the "
                "mean too. Remove the 0 or the - 1 from it."
            )

"""What a model tests, as contrasts of its design.

A contrast is a difference between the model's mean predictions for the same people. So
it does not depend on how categories are coded, nor on where a number has its zero.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from itertools import product
from typing import Any

import numpy as np

from .._notices import Notice
from .._types import Array
from .column_checks import check_other_groups
from .column_types import as_text
from .design import Design, find_level
from .formula import Factor, Formula, parse_formula, term_name
from .linear import orthonormal

_MEAN = ("1", "intercept", "mean", "change")  # Each names the test of a mean change.
_MAX_FACTORS = 3  # of an interaction that is tested
_MAX_INFLATION = 3.0  # of the effect's variance, by covariates: a correlation of 0.82
_STENCIL = {-2: 1 / 12, -1: -8 / 12, 1: 8 / 12, 2: -1 / 12}  # of a first derivative
_Difference = list[tuple[float, dict[str, Any]]]  # weights, each with fixed values


def tested_factors(
    formula: Formula, test: Sequence[str], is_change: bool
) -> tuple[Factor, ...]:
    """Return the factors that a test names, or none for the mean change."""
    if len(test) not in (0, 1, 3):
        raise ValueError(
            "The test is a column, such as age, or a column and two of its levels, "
            f"such as group AD control; got {' '.join(test)}."
        )
    name = test[0] if test else ""
    if name in formula.columns:
        return (Factor(name, (name,)),)
    if len(test) < 3 and name.lower() in ("", *_MEAN):
        if is_change:
            return ()
    elif len(terms := parse_formula(name).terms) == 1:
        wanted = {x.name for x in terms[0]}
        for term in formula.terms:
            known = {y for x in term for y in (x.name, *x.columns)}
            if wanted <= known and len(wanted) <= _MAX_FACTORS:
                return terms[0]
    raise ValueError(
        f"The test must name a column or a term of the formula; got {name or None!r}. "
        f"The terms are: {', '.join(map(term_name, formula.terms)) or 'none'}."
    )


class Hypothesis:
    """A slope, a difference between levels, an interaction, or a mean change.

    Attributes
    ----------
    contrasts : ndarray, shape (n_contrasts, n_terms)
    factors : tuple of Factor
        What is tested. A mean change has none.
    groups : dict
        The people of each level that is tested, by its name. It may be empty.
    required : list of ndarray
        The sets of people of which a voxel or region needs some, to be tested.
    slope : Factor or None
    description : str
        Such as "the slope of age".
    notes : list of Notice
        How the effect is to be read.
    """

    def __init__(
        self,
        design: Design,
        test: Sequence[str],
        is_change: bool = False,
        meanings: Mapping[str, Any] | None = None,
    ) -> None:
        self._design = design
        self.factors = factors = tested_factors(design.formula, test, is_change)
        self.groups: dict[str, Array] = {}
        self.required: list[Array] = []
        self.slope: Factor | None = None
        self.notes: list[Notice] = []
        self._fixed: dict[str, dict[str, Any]] = {}  # the values of each group
        self._words: list[str] = []
        differences, pair = [], test[1:]
        for factor in sorted(factors, key=lambda x: x.name not in design.levels):
            if pair or factor.name in design.levels:
                meaning = (meanings or {}).get(factor.name)
                differences.append(self._between_levels(factor, pair, meaning))
                pair = ()
            else:
                differences.append([self._derivative(factor)])
        self.contrasts = np.array([self._contrast(x) for x in product(*differences)])
        self.description = ", in ".join(self._words) or "the mean change"
        columns = {x for each in factors for x in each.columns}
        terms = [{y for x in term for y in x.columns} for term in design.formula.terms]
        if others := {x for own in terms if columns <= own for x in own} - columns:
            self.description += (
                f", averaged over the people's {' and '.join(sorted(others))}"
            )
        self._columns = columns

    def _contrast(self, differences: Sequence[_Difference]) -> Array:
        return sum(
            math.prod(weight for weight, _ in point)
            * self._design.mean_row({k: x for _, own in point for k, x in own.items()})
            for point in product(*differences)
        ) + np.zeros(len(self._design.terms))

    def _between_levels(
        self, factor: Factor, pair: Sequence[str], meaning: Any
    ) -> list[_Difference]:
        """Return each level minus the reference: the second of a pair, or the first."""
        people, name = self._design.people, factor.name
        if name not in self._design.levels and (
            factor.arithmetic is not None or people[name].nunique() > 2
        ):
            raise ValueError(
                f"{name} holds numbers, so it has no levels. Test its slope, or write "
                f"C({name}) in the formula."
            )
        values = people[name]
        if pair:
            levels = [
                values[find_level(values, x, meaning)].iloc[0] for x in pair[::-1]
            ]
            if levels[0] == levels[1]:
                raise ValueError(f"The test names {pair[0]} twice. Name two levels.")
            check_other_groups(people[~values.isin(levels)], name, as_text(levels[0]))
        else:
            levels = self._design.levels[name]
        rows = {as_text(x): (values == x).to_numpy(bool) for x in levels}
        self.required += rows.values()
        if not self.groups:
            self.groups = rows
            self._fixed = {as_text(x): {name: x} for x in levels}
        first, *others = rows
        self._words.append(
            f"{name} {others[0]} minus {first}"
            if len(others) == 1
            else f"any difference among the levels of {name} ({', '.join(rows)})"
        )
        return [[(1, {name: x}), (-1, {name: levels[0]})] for x in levels[1:]]

    def _derivative(self, factor: Factor) -> _Difference:
        """Return the slope at the mean. It is exact up to the fourth power."""
        values, name = self._design.values(factor, {}).astype(float), factor.name
        mean, step = values.mean(), 0.01 * values.std()
        if len(distinct := np.unique(values)) == 2:  # These are two groups.
            self.required += [values == x for x in distinct]
        self.slope = self.slope or factor
        words = f"the slope of {name}"
        if any(
            x.arithmetic and name in x.columns for x in self._design.formula.factors
        ):
            words += f" at its mean, {mean:.4g}"
            text = f"The formula has arithmetic on {name}, so the effect is {words}."
            self.notes.append(Notice("slope_at_mean", text))
        self._words.append(words)
        return [(w / step, {name: mean + k * step}) for k, w in _STENCIL.items()]

    def _variance(self, used: Array) -> float:
        """Return the contrasts' variance, in a model of some columns of the design."""
        matrix = self._design.matrix[:, used]
        return float((orthonormal(matrix, self.contrasts[:, used])[1] ** 2).sum())

    def overlap_warnings(self) -> Iterator[Notice]:
        """Warn of covariates from which the tested column nearly follows."""
        terms = self._design.terms
        columns = [{y for x in term for y in x.columns} for term in terms]
        own = np.array([x <= self._columns for x in columns])
        covariates = ~own & np.array([not x & self._columns for x in columns])
        if not any(x == self._columns for x in columns) or not self._columns:
            return
        alone = self._variance(own)
        inflation = self._variance(own | covariates) / alone if alone else 0
        if inflation > _MAX_INFLATION:
            names = np.array(list(map(term_name, terms)))
            every = list(dict.fromkeys(names[covariates]))
            most = [x for x in every if self._variance(own | (names == x)) > 2 * alone]
            yield Notice(
                "covariate_overlaps",
                f"{term_name(self.factors)} nearly follows from "
                f"{' and '.join(most or every)}, so their effects can hardly be told "
                f"apart. The standard error is {inflation**0.5:.1f} times as large as "
                "without covariates, and a true effect may be missed.",
            )

    def around_slope(self, values: Array) -> Iterator[tuple[Array, Array, Array]]:
        """Yield, for each region, its people and the fitted curve of each group.

        `values` has shape (n_people, n_regions). A person's point is the curve plus
        their residual, so it is adjusted for the other terms. Each result has the
        points (n_people,), the curves' x (n_x,) and their y (n_groups, n_x).
        """
        assert self.slope is not None
        design, name = self._design, self.slope.name
        x = design.values(self.slope, {}).astype(float)
        grid = np.unique(np.quantile(x, np.linspace(0, 1, 25), method="nearest"))
        rows = [
            design.mean_row(fixed | {name: at})
            for fixed in self._fixed.values() or [{}]
            for at in grid
        ]
        basis, of_curves = orthonormal(design.matrix, np.array(rows))
        for y in values.T:
            has = np.isfinite(y)
            beta = np.linalg.lstsq(basis[has], y[has], rcond=1e-8)[0]
            curves, points = (of_curves @ beta).reshape(-1, grid.size), y - basis @ beta
            groups = self.groups.values() or [np.ones(len(y), bool)]
            for curve, own in zip(curves, groups, strict=True):
                points[own] += np.interp(x[own], grid, curve)
            # Where a whole category lacks the region, the curves' height is not known.
            shown = has & np.logical_or.reduce(list(groups))
            offset = (y - points)[shown].mean() if shown.any() else 0
            yield points + offset, grid, curves + offset

"""The standard rules that choose a single Tikhonov parameter λ."""

from numbers import Real
from typing import Any

import numpy as np

from .._types import Array
from .batch import Batch
from .bayes import maximise_evidence
from .ladder import climb_ladders, new_path
from .matching import balance_misfits, match_misfits
from .penalties import Penalty, new_solver

RULES = ("nnls", "dp", "chi2", "lcurve", "gcv", "reginska", "bayes")
DP_FACTOR = 1.05
CHI2_FACTOR = 1.02


def check_chi2_factor(value: Any, name: str = "chi2_factor") -> float:
    """Return the factor by which the χ² rule raises the squared misfit."""
    if not isinstance(value, Real) or not 1 <= float(value) <= 10:
        raise ValueError(f"{name} must be from 1 to 10, such as 1.02; got {value!r}.")
    return float(value)


def solve_by_rule(
    batch: Batch,
    rule: str,
    penalty: Penalty,
    signals: Array,
    sigma: Array,
    chi2_factor: float = CHI2_FACTOR,
) -> Array:
    """Replace each NNLS solution by that of a rule's λ; return those λ."""
    (count, n), m = batch.x.shape, signals.shape[1]
    lambdas, solver = np.zeros(count), new_solver(penalty, n)
    energy = np.einsum("vm,vm->v", signals, signals)
    if rule == "chi2":
        match_misfits(batch, energy, chi2_factor, np.zeros(count), lambdas, solver)
    elif rule == "dp":
        match_misfits(batch, energy, 0.0, m * (DP_FACTOR * sigma) ** 2, lambdas, solver)
    elif rule == "reginska":
        balance_misfits(batch, energy, lambdas, solver)
    elif rule == "bayes":
        maximise_evidence(batch, sigma, lambdas, solver)
    elif rule in ("lcurve", "gcv"):
        climb_ladders(batch, energy, m, rule == "gcv", lambdas, new_path(n), solver)
    return lambdas

"""The rules that solve an equation for μ = λ²: a set misfit, and Regińska's."""

import math

import numpy as np

from .._types import Array
from .active_set import solve
from .batch import Batch, note_stall, problem
from .cholesky import inverse_form
from .compiled import compiled, stage, step
from .ladder import natural_lambda
from .penalties import Solver, penalised_misfit, roughness, solve_penalised

_ATTEMPTS = 40
_TOLERANCE = 2e-3  # of the excess misfit, or of μ
_MAX_MISFIT = 0.999  # of ‖y‖², which f = 0 has
_MAX_LAMBDA = 1e4  # over the natural one; beyond it only L's null space is left
_FIXED_POINT_STEPS = 200


@step
def _misfit_slope(mu: float, s: Solver) -> float:
    """Return d‖A x − y‖² / d log μ = 2 μ² pᵀ (G + μ LᵀL)⁻¹ p, with p in ``s.pull``."""
    f = s.factor
    for p in range(f.size[0]):
        f.probe[p] = s.pull[f.columns[p]]
    return 2.0 * mu * mu * inverse_form(f)


@stage
def _match(
    gram: Array, b: Array, energy: float, target: float, x: Array, s: Solver
) -> float:
    """Return the μ whose misfit is `target`, or 0 if even NNLS exceeds it.

    Newton's method runs on the log of the excess misfit against log μ, which is nearly
    a line.
    """
    least = penalised_misfit(energy, b, 0.0, x, s)
    wanted = min(target, _MAX_MISFIT * energy) - least
    if wanted <= 0.0:
        return 0.0
    most = (_MAX_LAMBDA * natural_lambda(gram, s)) ** 2
    # No smaller μ can do, since the excess is at most μ‖L x‖² at the NNLS solution.
    low, high = wanted / roughness(x, s), np.inf
    mu = min(10.0 * low, most)
    for attempt in range(1, _ATTEMPTS + 1):
        solve_penalised(gram, b, mu, x, s)
        excess = max(penalised_misfit(energy, b, mu, x, s) - least, 1e-6 * wanted)
        if abs(excess - wanted) < _TOLERANCE * wanted or attempt == _ATTEMPTS:
            break
        if excess > wanted:
            high = mu
        elif mu == most:
            break
        else:
            low = mu
        slope = _misfit_slope(mu, s) / excess
        mu *= min((wanted / excess) ** (1.0 / max(slope, 0.2)), 100.0)
        if not low < mu < high:
            mu = math.sqrt(low * high) if high < np.inf else 10.0 * low
        mu = min(mu, most)
    return mu


@compiled
def match_misfits(
    batch: Batch, energy: Array, factor: float, fixed: Array, lambdas: Array, s: Solver
) -> None:
    """Raise each squared misfit to `factor` times that of NNLS, plus `fixed`."""
    for v in range(len(batch.x)):
        gram, b, x = problem(batch, v)
        target = factor * penalised_misfit(energy[v], b, 0.0, x, s) + fixed[v]
        lambdas[v] = math.sqrt(_match(gram, b, energy[v], target, x, s))
        note_stall(batch, v, s.factor)


@stage
def _reginska(gram: Array, b: Array, energy: float, x: Array, s: Solver) -> float:
    """Return the smallest μ at which ‖A x − y‖²‖L x‖² has a minimum, or 0 if none does.

    There μ = ‖A x − y‖² / ‖L x‖². That ratio grows with μ, so iterating it from 0
    climbs to the smallest such μ.
    """
    mu, most = 0.0, (_MAX_LAMBDA * natural_lambda(gram, s)) ** 2
    for _ in range(_FIXED_POINT_STEPS):
        ratio = penalised_misfit(energy, b, mu, x, s) / roughness(x, s)
        if ratio < (1.0 + _TOLERANCE) * mu:
            return mu
        if ratio > most:
            solve(gram, b, 0.0, x, s.factor)
            return 0.0
        mu = ratio
        solve_penalised(gram, b, mu, x, s)
    return mu


@compiled
def balance_misfits(batch: Batch, energy: Array, lambdas: Array, s: Solver) -> None:
    """Solve each problem by Regińska's rule."""
    for v in range(len(batch.x)):
        gram, b, x = problem(batch, v)
        lambdas[v] = math.sqrt(_reginska(gram, b, energy[v], x, s))
        note_stall(batch, v, s.factor)

"""The λ of the greatest evidence, for Gaussian noise and a Gaussian prior on f ≥ 0.

With H = G + μ LᵀL = C Cᵀ, minus the log evidence is, up to a constant,

    (‖A f − y‖² + μ‖L f‖²) / 2σ² + log det C − (rank L / 2) log μ
    − Σ log Φ((Cᵀ f)_i / σ).

The last term is the share of the posterior that lies at f ≥ 0, as if its whitened
coordinates were independent.
"""

import math

from .._types import Array
from .batch import Batch, note_stall, problem
from .cholesky import append, open_all
from .compiled import compiled, step
from .ladder import natural_lambda
from .linalg import dot
from .penalties import Solver, penalised, solve_penalised

_LOWEST, _HIGHEST = 1e-5, 1.0  # the λ searched, over the natural one
_SECTIONS = 12  # of a golden search, which leave 4 % of λ
_GOLDEN = (math.sqrt(5) - 1) / 2
_NO_EVIDENCE = 1e300


@step
def _cost(
    gram: Array, b: Array, sigma: float, log_lambda: float, x: Array, s: Solver
) -> float:
    """Solve at one λ, and return minus its log evidence."""
    mu, f, n = math.exp(2 * log_lambda), s.factor, x.size
    solve_penalised(gram, b, mu, x, s)
    cost = -dot(b, x) / (2 * sigma * sigma) - s.penalty.rank * log_lambda
    system, ridge = penalised(gram, mu, s)
    open_all(f.opened)
    for j in range(n):
        if not append(system, b, ridge, j, j, -math.inf, f):
            return _NO_EVIDENCE
    for i in range(n):
        whitened = dot(x[i:], f.rows[i, i:])
        positive = 0.5 * math.erfc(-whitened / (sigma * math.sqrt(2.0)))
        cost -= math.log(f.inverse_diagonal[i]) + math.log(max(positive, 1e-300))
    return cost


@compiled
def maximise_evidence(batch: Batch, sigma: Array, lambdas: Array, s: Solver) -> None:
    """Solve each problem at its λ of the greatest evidence."""
    for v in range(len(batch.x)):
        if sigma[v] == 0.0:
            continue
        gram, b, x = problem(batch, v)
        unit = natural_lambda(gram, s)
        low, high = math.log(_LOWEST * unit), math.log(_HIGHEST * unit)
        best = high - _GOLDEN * (high - low)
        least = _cost(gram, b, sigma[v], best, x, s)
        for _ in range(_SECTIONS):
            mirror = low + high - best
            cost = _cost(gram, b, sigma[v], mirror, x, s)
            if cost < least:
                best, mirror, least = mirror, best, cost
            if mirror < best:
                low = mirror
            else:
                high = mirror
        lambdas[v] = math.exp(best)
        solve_penalised(gram, b, lambdas[v] ** 2, x, s)
        note_stall(batch, v, s.factor)

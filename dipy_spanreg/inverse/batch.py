"""Compiled loops over many signals, each of which may have a kernel of its own."""

from typing import NamedTuple

import numpy as np

from .._types import Array
from .active_set import solve
from .cholesky import new_factor
from .compiled import compiled
from .linalg import scaled
from .offline import Table
from .online import new_span, span_solution
from .rules import LADDER, apply_rule


class Batch(NamedTuple):
    """V problems, each with one of K kernels. The solvers overwrite `x`."""

    grams: Array  # AᵀA, (K, n, n)
    gains: Array  # each kernel's size over that of the offline table's, (K,)
    kernel: Array  # (V,)
    projection: Array  # Aᵀy, (V, n)
    x: Array  # a first guess, then the solution, (V, n)
    stalled: Array  # set where a solve ran out of iterations, (V,)


@compiled
def solve_by_rule(batch: Batch, rule: int, signals: Array, sigma: Array) -> Array:
    """Solve every problem with the λ that ``RULES[rule]`` picks; return those λ."""
    count, n = batch.x.shape
    factor, path = new_factor(n), np.zeros((LADDER.size, n + 2))
    lambdas = np.zeros(count)
    for v in range(count):
        gram, b, x = batch.grams[batch.kernel[v]], batch.projection[v], batch.x[v]
        factor.stalled[0] = False
        solve(gram, b, 0.0, x, factor)
        lambdas[v] = apply_rule(rule, gram, b, signals[v], sigma[v], x, path, factor)
        batch.stalled[v] = factor.stalled[0]
    return lambdas


@compiled
def solve_by_span(
    batch: Batch, rows: Array, table: Table, weights: Array, solutions: Array
) -> None:
    """Replace the unit-mass NNLS solutions in `rows` by f_α.

    `weights`, shape (V, M + N), receives c and then α. `solutions`, shape (V, N, n),
    receives each f_λj, unless it is empty.
    """
    span = new_span(table)
    for v in rows:
        k = batch.kernel[v]
        span.factor.stalled[0] = False
        span_solution(
            batch.grams[k], batch.projection[v], table, batch.gains[k], batch.x[v], span
        )
        scaled(span.weights, 1.0, weights[v])
        batch.stalled[v] = span.factor.stalled[0]
        if solutions.size:
            for j in range(table.lambdas.size):
                scaled(span.solutions[j], 1.0, solutions[v, j])

"""SpanReg's online step: the weights α of one signal's regularised solutions."""

from typing import NamedTuple

import numpy as np

from .._types import Array
from .active_set import combine_solution, solve
from .batch import Batch, note_stall, problem
from .compiled import compiled, keep_small, stage
from .linalg import add_scaled, combine, dot, fill, scaled, total
from .offline import Table
from .penalties import Penalty, Solver, new_solver, solve_penalised


class Span(NamedTuple):
    """One signal's result and scratch space."""

    solutions: Array  # f_λj, (N, n)
    weights: Array  # c, then α, (M + N,)
    with_atoms: Array  # f_λj · ⟨g_ij⟩, (N, M)
    images: Array  # q_j, (N, n)
    with_targets: Array  # q_j · p_i, (N, M)
    x: Array  # (M,)
    system: Array  # the Gram matrix of the last step, (M + N, M + N)
    in_sum: Array  # 1 for each c and 0 for each α, (M + N,)
    solver: Solver


def new_span(n_lambdas: int, n_atoms: int, n: int, penalty: Penalty) -> Span:
    """Allocate a `Span` for tables of this shape."""
    size = n_atoms + n_lambdas
    return Span(
        np.zeros((n_lambdas, n)),
        np.zeros(size),
        np.zeros((n_lambdas, n_atoms)),
        np.zeros((n_lambdas, n)),
        np.zeros((n_lambdas, n_atoms)),
        np.zeros(n_atoms),
        np.zeros((size, size)),
        np.r_[np.ones(n_atoms), np.zeros(n_lambdas)],
        new_solver(penalty, n, size),
    )


@stage
def _regularise(
    gram: Array, b: Array, table: Table, gain: float, f: Array, span: Span
) -> None:
    """Solve for every f_λj, each starting from the one before."""
    for j in range(table.lambdas.size):
        solve_penalised(gram, b, (gain * table.lambdas[j]) ** 2, f, span.solver)
        scaled(f, 1.0, span.solutions[j])
        combine_solution(table.transposed[j], span.solver.factor, span.with_atoms[j])


@stage
def _expand(table: Table, span: Span) -> None:
    """Fit f_λj ≈ q_j = Σ_i x_ij ⟨g_ij⟩ with x ≥ 0, for every j."""
    factor = span.solver.factor
    fill(span.x, 0.0)
    fill(span.weights, 0.0)
    for j in range(table.lambdas.size):
        solve(table.grams[j], span.with_atoms[j], 0.0, span.x, factor)
        add_scaled(span.x, 1.0, span.weights)  # `_weigh` starts from all these atoms.
        combine_solution(table.solutions[j], factor, span.images[j])
        combine_solution(table.with_targets[j], factor, span.with_targets[j])


@stage
def _weigh(table: Table, span: Span) -> None:
    """Minimise ‖Σ α_j q_j − Σ c_i p_i‖ over α, c ≥ 0 with Σ c = 1.

    The problem is homogeneous, so one NNLS with the extra row Σ c = 1, followed by a
    division by Σ c, solves it exactly.
    """
    n_atoms, system = span.x.size, span.system
    for j in range(table.lambdas.size):
        row = n_atoms + j
        for i in range(n_atoms):
            system[row, i] = system[i, row] = -span.with_targets[j, i]
        for k in range(j + 1):
            product = dot(span.images[j], span.images[k])
            system[row, n_atoms + k] = system[n_atoms + k, row] = product
    fill(span.weights[n_atoms:], 1.0)
    solve(system, span.in_sum, 0.0, span.weights, span.solver.factor)
    scaled(span.weights, 1.0 / total(span.weights[:n_atoms]), span.weights)


@compiled
def solve_by_span(
    batch: Batch,
    rows: Array,
    table: Table,
    weights: Array,
    solutions: Array,
    span: Span,
) -> None:
    """Replace the unregularised solutions in `rows` by f_α = Σ α_j f_λj.

    Each y has been divided by the mass of its unregularised solution. A kernel's gain
    scales every λ. `weights`, shape (V, M + N), receives c and then α. `solutions`,
    shape (V, N, n), receives each f_λj, unless it is empty.
    """
    keep_small()
    n_atoms = span.x.size
    for i in range(n_atoms):  # No signal changes this part of the system.
        for k in range(n_atoms):
            span.system[i, k] = table.target_gram[i, k] + 1.0
    for v in rows:
        gram, b, f = problem(batch, v)
        _regularise(gram, b, table, batch.gains[batch.kernel[v]], f, span)
        _expand(table, span)
        _weigh(table, span)
        combine(span.solutions, span.weights[n_atoms:], f)
        scaled(span.weights, 1.0, weights[v])
        note_stall(batch, v, span.solver.factor)
        if solutions.size:
            for j in range(table.lambdas.size):
                scaled(span.solutions[j], 1.0, solutions[v, j])

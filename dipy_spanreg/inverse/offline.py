"""SpanReg's offline step: how noise and each λ distort each dictionary atom."""

from typing import NamedTuple

import numpy as np

from .._types import Array
from .active_set import solve
from .compiled import compiled, keep_small
from .linalg import add_scaled, fill, products, project, scaled
from .penalties import Penalty, Solver, new_solver, solve_penalised


class Table(NamedTuple):
    """The offline result, with the products that the online step reuses."""

    lambdas: Array  # (N,)
    solutions: Array  # ⟨g_ij⟩, (N, M, n)
    beta: Array  # ⟨β_ij⟩, (M, N)
    transposed: Array  # ⟨g_ij⟩, (N, n, M)
    grams: Array  # ⟨g_ij⟩ · ⟨g_kj⟩, (N, M, M)
    with_targets: Array  # ⟨g_ij⟩ · p_k, where p_k = Σ_j ⟨β_kj⟩⟨g_kj⟩, (N, M, M)
    target_gram: Array  # p_i · p_k, (M, M)


class _Work(NamedTuple):
    """One atom's problems."""

    x: Array  # (n,)
    solutions: Array  # g_ij, (N, n)
    gram: Array  # g_ij · g_ik, (N, N)
    overlap: Array  # g_ij · g_i, (N,)
    beta: Array  # (N,)
    solver: Solver


@compiled
def _add_run(
    gram: Array,
    noisy: Array,
    dictionary: Array,
    lambdas: Array,
    solutions: Array,
    beta: Array,
    w: _Work,
) -> None:
    """Add one draw's g_ij and β_ij to their sums. `noisy` is Aᵀ(A g_i + ω)."""
    keep_small()
    for i in range(dictionary.shape[0]):
        fill(w.x, 0.0)
        for j in range(lambdas.size):
            solve_penalised(gram, noisy[i], lambdas[j] ** 2, w.x, w.solver)
            scaled(w.x, 1.0, w.solutions[j])
            add_scaled(w.x, 1.0, solutions[j, i])
        for j in range(lambdas.size):
            project(w.solutions, w.solutions[j], w.gram[j])
        project(w.solutions, dictionary[i], w.overlap)
        fill(w.beta, 0.0)
        solve(w.gram, w.overlap, 0.0, w.beta, w.solver.factor)
        add_scaled(w.beta, 1.0, beta[i])


def simulate(
    kernel: Array,
    dictionary: Array,
    lambdas: Array,
    snr: float,
    n_runs: int,
    seed: int,
    penalty: Penalty,
    peaks: Array | None = None,
) -> tuple[Array, Array]:
    """Return ⟨g_ij⟩, shape (N, M, n), and ⟨β_ij⟩, shape (M, N).

    Each atom g_i gets its own noise, of standard deviation max|A g_i| / SNR, or
    peaks[i] / SNR. Then g_ij is the Tikhonov solution at λ_j, and β_i ≥ 0 fits
    g_i ≈ Σ_j β_ij g_ij.
    """
    columns = np.ascontiguousarray(kernel.T)
    gram = products(columns, columns)
    clean = products(dictionary, np.ascontiguousarray(kernel))
    sigma = (np.abs(clean).max(axis=1) if peaks is None else peaks)[:, None] / snr
    solutions = np.zeros((lambdas.size, *dictionary.shape))
    beta = np.zeros((len(dictionary), lambdas.size))
    count, n = lambdas.size, len(gram)
    arrays = (
        np.zeros(shape) for shape in (n, (count, n), (count, count), count, count)
    )
    work = _Work._make([*arrays, new_solver(penalty, n, count)])
    rng = np.random.default_rng(seed)
    for _ in range(n_runs):
        noisy = products(clean + sigma * rng.standard_normal(clean.shape), columns)
        _add_run(gram, noisy, dictionary, lambdas, solutions, beta, work)
    return solutions / n_runs, beta / n_runs


def make_table(lambdas: Array, solutions: Array, beta: Array) -> Table:
    """Complete the offline means with the products that the online step needs."""
    targets = np.ascontiguousarray(np.einsum("ij,jin->in", beta, solutions))
    return Table(
        lambdas,
        solutions,
        beta,
        np.ascontiguousarray(solutions.transpose(0, 2, 1)),
        np.stack([products(atoms, atoms) for atoms in solutions]),
        np.stack([products(atoms, targets) for atoms in solutions]),
        products(targets, targets),
    )

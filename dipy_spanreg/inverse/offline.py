"""SpanReg's offline step: how noise and each λ distort each dictionary atom."""

from typing import NamedTuple

import numpy as np

from .._types import Array
from .active_set import solve
from .cholesky import new_factor
from .compiled import compiled
from .linalg import add_scaled, fill, products, project, scaled


class Table(NamedTuple):
    """The offline result, with the products that the online step reuses."""

    lambdas: Array  # (N,)
    solutions: Array  # ⟨g_ij⟩, (N, M, n)
    beta: Array  # ⟨β_ij⟩, (M, N)
    transposed: Array  # ⟨g_ij⟩, (N, n, M)
    grams: Array  # ⟨g_ij⟩ · ⟨g_kj⟩, (N, M, M)
    targets: Array  # p_i = Σ_j ⟨β_ij⟩⟨g_ij⟩, (n, M)
    target_gram: Array  # p_i · p_k, (M, M)


@compiled
def _add_run(
    gram: Array,
    noisy: Array,
    dictionary: Array,
    lambdas: Array,
    solutions: Array,
    beta: Array,
) -> None:
    """Add one draw's g_ij and β_ij to their sums. `noisy` is Aᵀ(A g_i + ω)."""
    n, n_lambdas = gram.shape[0], lambdas.size
    factor = new_factor(max(n, n_lambdas))
    x, span = np.zeros(n), np.zeros((n_lambdas, n))
    weights, b = np.zeros(n_lambdas), np.zeros(n_lambdas)
    for i in range(dictionary.shape[0]):
        fill(x, 0.0)
        for j in range(n_lambdas):
            solve(gram, noisy[i], lambdas[j] ** 2, x, factor)
            scaled(x, 1.0, span[j])
            add_scaled(x, 1.0, solutions[j, i])
        project(span, dictionary[i], b)
        fill(weights, 0.0)
        solve(products(span, span), b, 0.0, weights, factor)
        add_scaled(weights, 1.0, beta[i])


def simulate(
    kernel: Array, dictionary: Array, lambdas: Array, snr: float, n_runs: int, seed: int
) -> tuple[Array, Array]:
    """Return ⟨g_ij⟩, shape (N, M, n), and ⟨β_ij⟩, shape (M, N).

    Each atom g_i gets its own noise, of standard deviation max|A g_i| / SNR. Then
    g_ij is the Tikhonov solution at λ_j, and β_i ≥ 0 fits g_i ≈ Σ_j β_ij g_ij.
    """
    columns = np.ascontiguousarray(kernel.T)
    gram = products(columns, columns)
    clean = products(dictionary, np.ascontiguousarray(kernel))
    sigma = np.abs(clean).max(axis=1, keepdims=True) / snr
    solutions = np.zeros((lambdas.size, *dictionary.shape))
    beta = np.zeros((len(dictionary), lambdas.size))
    rng = np.random.default_rng(seed)
    for _ in range(n_runs):
        noisy = products(clean + sigma * rng.standard_normal(clean.shape), columns)
        _add_run(gram, noisy, dictionary, lambdas, solutions, beta)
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
        np.ascontiguousarray(targets.T),
        products(targets, targets),
    )

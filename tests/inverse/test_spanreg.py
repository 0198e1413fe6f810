import tracemalloc

import numpy as np
import pytest
from dipy.core.gradients import gradient_table
from helpers import TIMES, tikhonov
from scipy.optimize import minimize, nnls

from dipy_spanreg import SpanReg
from dipy_spanreg.inverse import gaussian_dictionary, propose
from dipy_spanreg.relaxometry import diffusion_kernel, exponential_kernel, t1_kernel

T2 = np.geomspace(8, 1000, 30)
KERNEL = exponential_kernel(TIMES, T2)
ATOMS = gaussian_dictionary(np.log(T2), [(12, 0.2), (5, 0.4)])
LAMBDAS = [0.003, 0.02, 0.1]


def literal_online(solver, y):
    """The paper's equations one by one, with a general solver for the last step."""
    g, beta, a = solver.solutions, solver.beta, solver.kernel
    n_lambdas, n_atoms, _ = g.shape
    y = y / nnls(a, y)[0].sum()
    f = np.array([tikhonov(a, y, lam) for lam in solver.lambdas])
    q = np.array([nnls(g[j].T, f[j])[0] @ g[j] for j in range(n_lambdas)])
    p = np.array([beta[i] @ g[:, i] for i in range(n_atoms)])
    b = np.vstack([q, -p]).T
    in_sum = np.r_[np.zeros(n_lambdas), np.ones(n_atoms)]
    best = minimize(
        lambda s: 1e4 * np.sum((b @ s) ** 2),
        np.r_[np.full(n_lambdas, 1 / n_lambdas), np.full(n_atoms, 1 / n_atoms)],
        jac=lambda s: 2e4 * b.T @ (b @ s),
        bounds=[(0, None)] * in_sum.size,
        constraints={"type": "eq", "fun": lambda s: in_sum @ s - 1},
        method="SLSQP",
        options={"ftol": 1e-13, "maxiter": 2000},
    ).x
    return f, best[:n_lambdas], best[n_lambdas:]


def test_online_step_matches_the_equations():
    solver, rng = SpanReg(KERNEL, ATOMS, LAMBDAS, snr=200), np.random.default_rng(1)
    y = 50 * rng.dirichlet(np.full(17, 0.2), 12) @ ATOMS @ KERNEL.T
    y += 0.2 * rng.standard_normal(y.shape)
    result = solver.solve(y)
    for i, signal in enumerate(y):
        f, alpha, c = literal_online(solver, signal)
        np.testing.assert_allclose(result.solutions[i], f, atol=1e-7)
        np.testing.assert_allclose(result.alpha[i], alpha, atol=1e-4)
        np.testing.assert_allclose(result.distribution[i], alpha @ f, atol=1e-5)
        np.testing.assert_allclose(result.alternative[i], c @ ATOMS, atol=1e-5)
    np.testing.assert_allclose(result.c.sum(axis=1), 1)


def test_offline_step_without_noise_matches_scipy():
    solver = SpanReg(KERNEL, ATOMS, LAMBDAS, snr=1e12, n_runs=2)
    for i, atom in enumerate(ATOMS):
        g = np.array([tikhonov(KERNEL, KERNEL @ atom, lam) for lam in LAMBDAS])
        np.testing.assert_allclose(solver.solutions[:, i], g, atol=1e-7)
        np.testing.assert_allclose(
            solver.beta[i] @ g, nnls(g.T, atom)[0] @ g, atol=1e-6
        )


@pytest.mark.slow
def test_offline_table_matches_the_authors(shared):
    theirs = np.load(shared / "authors_tables.npz")
    ours = SpanReg(theirs["kernel"], theirs["dictionary"], theirs["lambdas"], snr=500)
    apart = np.linalg.norm(ours.solutions - theirs["solutions"], axis=(1, 2))
    apart /= np.linalg.norm(theirs["solutions"], axis=(1, 2))
    assert apart.max() < 0.25 and apart[11:].max() < 0.015
    np.testing.assert_allclose(ours.beta.mean(0), theirs["beta"].mean(0), atol=0.02)


def test_shapes_seeds_and_bad_signals():
    one, same, other = (
        SpanReg(KERNEL, ATOMS, LAMBDAS, snr=50, seed=s) for s in (0, 0, 1)
    )
    assert np.array_equal(one.beta, same.beta) and not np.allclose(one.beta, other.beta)
    y = np.tile(KERNEL @ ATOMS[5], (2, 2, 1))
    y[0, 0, 3], y[0, 1] = np.inf, 0
    result = one.solve(y)
    assert result.failed.tolist() == [[True, True], [False, False]]
    assert not result.distribution[0].any() and result.alpha.shape == (2, 2, 3)
    assert np.array_equal(one.solve(y[1, 1]).distribution, result.distribution[1, 1])
    with pytest.raises(ValueError, match="32 rows"):
        one.solve(y[..., :5])


def diffusion(grid):
    b = np.r_[0, np.geomspace(60, 15_000, 47)]
    return diffusion_kernel(
        gradient_table(b, bvecs=np.tile([1.0, 0, 0], (48, 1))), grid
    )


@pytest.mark.parametrize(
    ("make", "low", "high"),
    [
        (lambda grid: t1_kernel(np.geomspace(10, 10_000, 40), grid), 20, 5000),
        (diffusion, 2e-5, 5e-3),
        (lambda grid: exponential_kernel(0.1 * np.arange(1, 25_001), grid), 2, 500),
    ],
    ids=["t1", "diffusion", "25,000 echoes"],
)
def test_two_peaks_are_recovered_with_any_kernel(make, low, high):
    kernel, index = make(np.geomspace(low, high, 60)), np.arange(60)
    truth = 0.3 * np.exp(-((index - 20) ** 2) / 8) + 0.7 * np.exp(
        -((index - 43) ** 2) / 8
    )
    y = kernel @ truth / truth.sum()
    y += np.random.default_rng(0).standard_normal(y.size) / 500
    tracemalloc.start()
    f = SpanReg(kernel, *propose(kernel, snr=500), snr=500).solve(y).distribution
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert f[:31].sum() == pytest.approx(0.3, abs=0.03)
    assert abs(f[:31].argmax() - 20) <= 2 and abs(f.argmax() - 43) <= 2
    assert f[28:34].min() < 0.1 * f[:28].max()
    assert peak < 10 * kernel.nbytes + 50e6  # An m × m array would take 5 GB.

import numba
import numpy as np
import pytest
import scipy.optimize

from dipy_spanreg.inverse import nnls
from dipy_spanreg.inverse.active_set import combine_solution, solve
from dipy_spanreg.inverse.cholesky import new_factor
from dipy_spanreg.relaxometry import epg_kernel, exponential_kernel


@numba.njit
def solve_from(gram, b, ridge, x, factor):
    solve(gram, b, ridge, x, factor)


def problem(kind, seed):
    rng = np.random.default_rng(seed)
    m, n = rng.integers(5, 70, 2)
    times, t2 = 8.0 * np.arange(1, m + 1), np.geomspace(8, 2000, n)
    a = rng.standard_normal((m, n))
    if kind == "repeated":
        a[:, 1], a[:, 2] = a[:, 0], 0
    elif kind == "scaled":
        a *= 10 ** rng.uniform(-4, 4, n)
    elif kind != "random":
        a = (
            epg_kernel(times, t2, 130)
            if kind == "epg"
            else exponential_kernel(times, t2)
        )
        clean = a @ (rng.random(n) * (rng.random(n) < 0.3) + 1e-3)
        return a, clean + clean[0] / 10 ** rng.uniform(1, 3.5) * rng.standard_normal(m)
    return a, rng.standard_normal(m)


@pytest.mark.parametrize("kind", ["random", "repeated", "scaled", "epg", "exponential"])
def test_optimal_and_as_good_as_scipy(kind):
    for seed in range(60):
        a, y = problem(kind, seed)
        x = nnls(a, y)
        size = np.linalg.norm(y) * np.maximum(np.linalg.norm(a, axis=0), 1e-30)
        gradient = a.T @ (a @ x - y) / size
        assert x.min() >= 0 and gradient.min() > -1e-9
        assert np.abs(gradient[x > 0]).max(initial=0) < 1e-9
        best = scipy.optimize.nnls(a, y, maxiter=10_000)[1]
        assert np.linalg.norm(a @ x - y) <= best * (1 + 1e-5) + 1e-9 * np.linalg.norm(y)


@pytest.mark.slow
@pytest.mark.parametrize("lam", [1e-6, 1e-3, 1.0])
def test_any_warm_start_reaches_the_regularised_optimum(lam):
    for seed in range(20):
        a, y = problem("epg", seed)
        n = a.shape[1]
        x = np.random.default_rng(seed).standard_normal(n)
        solve_from(a.T @ a, a.T @ y, lam**2, x, new_factor(n))
        stacked, target = np.vstack([a, lam * np.eye(n)]), np.r_[y, np.zeros(n)]
        best = scipy.optimize.nnls(stacked, target, maxiter=10_000)[1]
        assert np.linalg.norm(stacked @ x - target) == pytest.approx(best, rel=1e-5)


def test_a_bad_signal_gives_nan_and_spares_the_others():
    x = nnls(np.eye(2), [[1, -1], [np.nan, 1]])
    assert x[0].tolist() == [1, 0] and np.isnan(x[1]).all()


@pytest.mark.slow
def test_a_factor_serves_a_smaller_problem_after_a_larger_one():
    factor, x = new_factor(6), np.zeros(2)
    factor.gradient[:] = 9.0
    solve_from(np.eye(2), np.array([1.0, 2.0]), 0.0, x, factor)
    assert x.tolist() == [1, 2] and factor.size[0] == 2


@numba.njit
def combine_into(rows, factor, out):
    combine_solution(rows, factor, out)


@pytest.mark.parametrize("n", [1, 15, 16, 17, 32, 47])
def test_rows_of_any_length_are_read_and_written_up_to_their_end(n):
    rng = np.random.default_rng(n)
    a, y = rng.standard_normal((n + 5, n)), rng.standard_normal(n + 5)
    a[:, 0] = y + 0.5 * rng.standard_normal(n + 5)
    b, out = np.full((2, n + 20), np.inf)
    b[:n], x, factor = a.T @ y, np.zeros(n), new_factor(n)
    solve_from(a.T @ a, b[:n], 0.0, x, factor)
    assert x == pytest.approx(scipy.optimize.nnls(a, y)[0], abs=1e-10)
    combine_into(a.T @ a, factor, out[:n])
    assert out[:n] == pytest.approx(a.T @ a @ x) and np.isinf(out[n:]).all()


def test_a_column_that_was_passed_over_can_enter_later():
    """Column 2 is lost in the rounding of 0 and 1, until column 3 drives 0 out."""
    a = np.array([[1, 0, 1, 2], [0, 1, 1, 0], [0, 0, 0, 1], [0, 0, 1e-8, 0]])
    y, x = np.array([1, 1, 1, 2e8]), np.array([1.0, 1.0, 0.0, 0.0])
    solve_from(a.T @ a, a.T @ y, 0.0, x, new_factor(4))
    assert x == pytest.approx(scipy.optimize.nnls(a, y)[0], abs=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("lam", [0.0, 0.3])
def test_a_wide_problem_from_a_start_in_few_columns(lam):
    for seed in range(10):
        rng = np.random.default_rng(seed)
        a, y, x = (
            rng.standard_normal((350, 300)),
            rng.standard_normal(350),
            np.zeros(300),
        )
        x[rng.choice(300, seed)] = 1.0
        solve_from(a.T @ a, a.T @ y, lam**2, x, new_factor(300))
        stacked, target = np.vstack([a, lam * np.eye(300)]), np.r_[y, np.zeros(300)]
        assert x == pytest.approx(scipy.optimize.nnls(stacked, target)[0], abs=1e-9)

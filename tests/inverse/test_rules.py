import numpy as np
import pytest
from helpers import TIMES, tikhonov
from scipy.stats import multivariate_normal, norm

from dipy_spanreg import Tikhonov
from dipy_spanreg.inverse.ladder import LADDER
from dipy_spanreg.inverse.rules import RULES
from dipy_spanreg.relaxometry import exponential_kernel

T2 = np.geomspace(8, 2000, 40)
KERNEL, SIGMA = exponential_kernel(TIMES, T2), 0.005
TRUTH = np.exp(-(np.log(T2 / 70) ** 2) / 0.2)
Y = KERNEL @ TRUTH / TRUTH.sum() + np.random.default_rng(0).normal(0, SIGMA, (8, 32))


def squares(f, y=Y):
    return ((f @ KERNEL.T - y) ** 2).sum(axis=-1)


@pytest.mark.parametrize("method", RULES)
def test_the_answer_is_the_solution_at_the_reported_lambda(method):
    result = Tikhonov(KERNEL, method).solve(Y, sigma=SIGMA)
    expected = [tikhonov(KERNEL, y, lam) for y, lam in zip(Y, result.lam, strict=True)]
    np.testing.assert_allclose(result.distribution, expected, atol=1e-5)


def test_chi2_and_dp_reach_their_misfits():
    least = squares(np.array([tikhonov(KERNEL, y, 0) for y in Y]))
    chi2 = Tikhonov(KERNEL, "chi2").solve(Y).distribution
    np.testing.assert_allclose(squares(chi2), 1.02 * least, rtol=1e-4)
    dp = Tikhonov(KERNEL, "dp").solve(Y, sigma=SIGMA).distribution
    wanted = np.maximum(32 * (1.05 * SIGMA) ** 2, least)
    np.testing.assert_allclose(squares(dp), wanted, rtol=2e-3)
    with pytest.raises(ValueError, match="needs a sigma"):
        Tikhonov(KERNEL, "dp").solve(Y)


def test_gcv_has_the_least_score():
    def score(y, lam):
        f = tikhonov(KERNEL, y, lam)
        s = np.linalg.svd(KERNEL[:, f > 0], compute_uv=False)
        return squares(f, y) / (32 - np.sum(s**2 / (s**2 + lam**2))) ** 2

    ladder = LADDER * np.linalg.norm(KERNEL) / np.sqrt(40)
    for y, lam in zip(Y, Tikhonov(KERNEL, "gcv").solve(Y).lam, strict=True):
        assert score(y, lam) <= 1.0001 * min(score(y, other) for other in ladder)


def test_the_lcurve_corner_trades_little_misfit_for_a_much_smaller_norm():
    corner, plain = (
        Tikhonov(KERNEL, m).solve(Y).distribution for m in ("lcurve", "nnls")
    )
    assert np.median(squares(corner) / squares(plain)) < 1.5
    assert np.linalg.norm(corner) < 0.7 * np.linalg.norm(plain)


def test_the_chi2_factor_can_be_set():
    least = squares(Tikhonov(KERNEL, "nnls").solve(Y).distribution)
    found = Tikhonov(KERNEL, "chi2", chi2_factor=1.2).solve(Y).distribution
    np.testing.assert_allclose(squares(found), 1.2 * least, rtol=1e-3)


def test_reginska_stops_at_the_first_minimum_of_the_product():
    def product(y, lam):
        f = tikhonov(KERNEL, y, lam)
        return squares(f, y) * (f @ f)

    for y, lam in zip(Y, Tikhonov(KERNEL, "reginska").solve(Y).lam, strict=True):
        falling = [product(y, lam * x) for x in (0.01, 0.1, 0.5, 0.9, 1)]
        assert (np.diff(falling) < 0).all() and product(y, 1.1 * lam) > falling[-1]


def test_bayes_has_the_greatest_evidence_where_no_bound_acts():
    """Far from f = 0, the evidence is the Gaussian density of y."""
    rng = np.random.default_rng(0)
    kernel = rng.standard_normal((40, 10))
    y = kernel @ rng.uniform(1, 2, 10) + rng.normal(0, 0.3, 40)
    lambdas = np.geomspace(0.02, 2, 200)
    evidence = [
        multivariate_normal.logpdf(
            y, cov=0.09 * (np.eye(40) + kernel @ kernel.T / x**2)
        )
        for x in lambdas
    ]
    found = Tikhonov(kernel, "bayes").solve(y, sigma=0.3).lam
    assert found == pytest.approx(lambdas[np.argmax(evidence)], rel=0.06)


def test_bayes_counts_only_the_posterior_within_the_bounds():
    def cost(y, lam):
        f = tikhonov(KERNEL, y, lam)
        upper = np.linalg.cholesky(KERNEL.T @ KERNEL + lam**2 * np.eye(T2.size)).T
        squares = np.sum((KERNEL @ f - y) ** 2) + lam**2 * f @ f
        volume = np.log(np.diag(upper) / lam).sum()
        return squares / (2 * SIGMA**2) + volume - norm.logcdf(upper @ f / SIGMA).sum()

    lambdas = np.geomspace(0.003, 1, 200)
    found = Tikhonov(KERNEL, "bayes").solve(Y, sigma=SIGMA).lam
    best = [min(lambdas, key=lambda lam: cost(y, lam)) for y in Y]
    assert found == pytest.approx(best, rel=0.05)

import numpy as np
import pytest
from helpers import TIMES, tikhonov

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

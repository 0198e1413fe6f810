import numpy as np
import pytest
from helpers import TIMES, tikhonov
from scipy.optimize import nnls

from dipy_spanreg import SpanReg, SpanRegT2Model, Tikhonov
from dipy_spanreg.inverse import propose
from dipy_spanreg.inverse.rules import RULES
from dipy_spanreg.relaxometry import exponential_kernel

T2 = np.geomspace(10, 2000, 30)
KERNEL = exponential_kernel(TIMES, T2)
TRUTH = np.exp(-(np.log(T2 / 70) ** 2) / 0.3)
Y = KERNEL @ TRUTH / TRUTH.sum() + np.random.default_rng(0).normal(0, 0.005, (4, 32))
MATRICES = {
    "identity": np.eye(30),
    "slope": np.eye(29, 30, 1) - np.eye(29, 30),
    "curvature": np.eye(28, 30, 2) - 2 * np.eye(28, 30, 1) + np.eye(28, 30),
    "t2": np.diag(1 / np.r_[T2[1] - T2[0], np.diff(T2)]),
    "any": np.random.default_rng(1).standard_normal((12, 30)),
}


def given(name):
    return MATRICES[name] if name in ("t2", "any") else name


@pytest.mark.parametrize("name", MATRICES)
def test_each_rule_matches_scipy_on_the_stacked_system(name):
    for rule in RULES:
        result = Tikhonov(KERNEL, rule, penalty=given(name)).solve(Y, sigma=0.005)
        assert rule == "nnls" or result.lam.any()
        for y, lam, f in zip(Y, result.lam, result.distribution, strict=True):
            expected = tikhonov(KERNEL, y, lam, MATRICES[name])
            np.testing.assert_allclose(f, expected, atol=2e-5, err_msg=rule)


@pytest.mark.parametrize("name", MATRICES)
def test_spanreg_uses_the_penalty_offline_and_online(name):
    atoms, lambdas = propose(KERNEL, snr=200, penalty=given(name))
    solver = SpanReg(KERNEL, atoms, lambdas, snr=1e12, n_runs=1, penalty=given(name))
    online, y = solver.solve(Y[0]).solutions, Y[0] / nnls(KERNEL, Y[0])[0].sum()
    for j, lam in enumerate(lambdas):
        for signal, ours in (
            (y, online[j]),
            (KERNEL @ atoms[9], solver.solutions[j, 9]),
        ):
            expected = tikhonov(KERNEL, signal, lam, MATRICES[name])
            np.testing.assert_allclose(ours, expected, atol=1e-5)


@pytest.mark.parametrize("name", ["identity", "t2", "slope", "curvature"])
def test_the_models_penalties(name):
    keywords = {"kernel": "exponential", "n_t2": 30, "noise": "gaussian"}
    fit = SpanRegT2Model(TIMES, method="chi2", penalty=name, **keywords).fit(Y[0])
    expected = tikhonov(KERNEL, Y[0], fit.lam, MATRICES[name])
    np.testing.assert_allclose(
        fit.t2_distribution, expected / expected.sum(), atol=1e-5
    )
    lambdas, solutions, _ = (
        SpanRegT2Model(TIMES, penalty=name, **keywords).fit(Y[0]).span()
    )
    y = Y[0] / nnls(KERNEL, Y[0])[0].sum()
    expected = tikhonov(KERNEL, y, lambdas[1], MATRICES[name])
    np.testing.assert_allclose(solutions[1], expected, atol=1e-4)


@pytest.mark.parametrize(
    ("penalty", "cause"), [(np.eye(29), r"\(n_rows, 30\)"), ("smooth", "one of")]
)
def test_a_wrong_penalty(penalty, cause):
    with pytest.raises(ValueError, match=cause):
        Tikhonov(KERNEL, penalty=penalty)

"""Vectors as a mixture of zero-mean Gaussians, in white noise of variance 1.

The vectors z are the columns of an array of shape (d, V).
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._types import Array

ITERATIONS = 12
_MIN_MEMBERS = 5.0


class Gaussian(NamedTuple):
    """One class. Its covariance, the noise included, is axes · variances · axesᵀ."""

    log_weight: float
    axes: Array  # in columns, (d, d)
    variances: Array  # 1 or more, (d,)

    def log_density(self, z: Array) -> Array:
        """Return the weighted log density of each column."""
        white = (self.axes / np.sqrt(self.variances)).T.astype(z.dtype) @ z
        squares = np.einsum("iv,iv->v", white, white)
        return self.log_weight - 0.5 * (squares + float(np.log(self.variances).sum()))

    def wiener(self) -> Array:
        """Return the matrix that takes a noisy vector to its expected signal."""
        return (self.axes * (1 - 1 / self.variances)) @ self.axes.T

    def widened(self, covariance: Array, odds: float) -> "Gaussian":
        """Return this class with a further signal in it, at these odds."""
        variances, axes = np.linalg.eigh(
            (self.axes * self.variances) @ self.axes.T + covariance
        )
        return Gaussian(
            self.log_weight + np.log(odds), axes, np.maximum(variances, 1.0)
        )


def _softmax(log_densities: list[Array]) -> tuple[Array, Array]:
    """Return each class's share of each vector, (classes, V), and the log total."""
    logs = np.array(log_densities)
    top = logs.max(axis=0)
    shares = np.exp(logs - top)
    total = shares.sum(axis=0)
    return shares / total, top + np.log(total)


def _fit_class(z: Array, shares: Array) -> Gaussian:
    """Fit one class. A finite sample of noise spreads its variances, so undo that.

    With γ dimensions per member, noise alone reaches (1 + √γ)², and a true variance
    1 + s shows as (1 + s)(1 + γ / s).
    """
    members = shares.sum()
    weighted = z * np.sqrt(shares)
    seen, axes = np.linalg.eigh(weighted @ weighted.T / members)
    gamma = len(z) / members
    excess = seen - 1 - gamma
    signal = (excess + np.sqrt(np.maximum(excess**2 - 4 * gamma, 0))) / 2
    variances = 1 + np.where(seen > (1 + np.sqrt(gamma)) ** 2, signal, 0)
    return Gaussian(float(np.log(members / z.shape[1])), axes, variances)


def learn_mixture(z: Array, count: int, each: Callable = map) -> list[Gaussian]:
    """Fit up to `count` classes by expectation-maximisation, from classes of size.

    `each` is a `map`, which may use threads.
    """
    ranks = np.argsort(np.argsort((z**2).sum(axis=0), kind="stable"))
    shares = np.eye(count)[ranks * count // z.shape[1]].T

    def refit(own: Array) -> tuple[Gaussian, Array]:
        fitted = _fit_class(z, own)
        return fitted, fitted.log_density(z)

    for _ in range(ITERATIONS):
        kept = [x for x in shares if x.sum() >= _MIN_MEMBERS]
        classes, logs = zip(*each(refit, kept), strict=True)
        shares, _ = _softmax(list(logs))
    return list(classes)


def expected_noise(
    z: Array, classes: list[Gaussian], mixing: Array
) -> tuple[Array, Array]:
    """Return mixingᵀ times each column's expected noise, and its log density."""
    shares, log_total = _softmax([each.log_density(z) for each in classes])
    filters = [mixing.T @ (x.axes / x.variances) @ x.axes.T for x in classes]
    noises = np.vstack(filters, dtype=z.dtype) @ z
    noises = noises.reshape(len(classes), mixing.shape[1], -1)
    return np.einsum("cv,ckv->kv", shares.astype(z.dtype), noises), log_total

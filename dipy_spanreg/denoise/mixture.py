"""Vectors as a mixture of zero-mean Gaussians, in white noise of variance 1."""

from typing import NamedTuple

import numpy as np

from .._types import Array

_ITERATIONS = 12
_LEAST_MEMBERS = 5.0


class Gaussian(NamedTuple):
    """One class. Its covariance, the noise included, is axes · variances · axesᵀ."""

    log_weight: float
    axes: Array  # in columns, (d, d)
    variances: Array  # 1 or more, (d,)

    def log_density(self, z: Array) -> tuple[Array, Array]:
        """Return the weighted log density of each row, and the row along the axes."""
        along = z @ self.axes.astype(z.dtype)
        squares = (along * along) @ (1 / self.variances).astype(z.dtype)
        return self.log_weight - 0.5 * (
            squares + float(np.log(self.variances).sum())
        ), along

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
    """Return each class's share of each row, shape (classes, V), and the log total."""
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
    seen, axes = np.linalg.eigh((z * shares[:, None]).T @ z / members)
    gamma = z.shape[1] / members
    excess = seen - 1 - gamma
    signal = (excess + np.sqrt(np.maximum(excess**2 - 4 * gamma, 0))) / 2
    variances = 1 + np.where(seen > (1 + np.sqrt(gamma)) ** 2, signal, 0)
    return Gaussian(float(np.log(members / len(z))), axes, variances)


def learn_mixture(z: Array, count: int) -> list[Gaussian]:
    """Fit up to `count` classes by expectation-maximisation, from classes of size."""
    ranks = np.argsort(np.argsort((z**2).sum(axis=1), kind="stable"))
    shares = np.eye(count)[ranks * count // len(z)].T
    for _ in range(_ITERATIONS):
        classes = [_fit_class(z, x) for x in shares if x.sum() >= _LEAST_MEMBERS]
        shares, _ = _softmax([each.log_density(z)[0] for each in classes])
    return classes


def expected_noise(
    z: Array, classes: list[Gaussian], mixing: Array
) -> tuple[Array, Array]:
    """Return each row's expected noise times `mixing`, and its log density."""
    logs, noises = [], []
    for each in classes:
        log, along = each.log_density(z)
        logs.append(log)
        noises.append(along @ ((each.axes / each.variances).T @ mixing).astype(z.dtype))
    shares, log_total = _softmax(logs)
    return np.einsum("cv,cvk->vk", shares, np.array(noises)), log_total

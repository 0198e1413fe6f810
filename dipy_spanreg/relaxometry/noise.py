"""Noise from the tail of a decay, and the floor of a magnitude.

The root sum of squares of N coils follows a non-central χ distribution with 2 N degrees
of freedom. For one coil that is the Rician.
"""

import functools
import math
from typing import NamedTuple

import numpy as np
from scipy.special import gammaln, hyp1f1, poch

from .._types import Array
from ..inverse.cholesky import Factor
from ..inverse.compiled import stage, step
from ..inverse.linalg import add_scaled, scaled, total

MAX_COILS = 128
_PER_SIGMA = 32  # entries of a table
_MIN_RESIDUAL_DOF = 4.0


class Floor(NamedTuple):
    """How noise lifts a magnitude M above its signal ν. All is in units of σ."""

    n_coils: int
    end: float  # of the tables; beyond it the large-signal limits hold
    bias: Array  # E[M] − ν, against E[M]
    variance: Array  # Var[M], against E[M]
    mean: Array  # E[M], against ν
    shares: Array  # each echo's own noise SD; empty where all have σ


def mean_magnitude(signal: Array, n_coils: int) -> Array:
    """Return E[M] for a signal ν, both in units of σ."""
    half = np.asarray(signal, np.float64) ** 2 / 2
    with np.errstate(over="ignore"):
        mean = np.array(
            math.sqrt(2) * poch(n_coils, 0.5) * hyp1f1(-0.5, n_coils, -half)
        )
    # SciPy overflows from 50 coils on, where ν² / 2 is from 38 to their number. There,
    # M is taken as a Poisson mixture of central χ distributions.
    lost, k = ~np.isfinite(mean), np.arange(4 * MAX_COILS)
    rate = half[lost][:, None]
    weights = np.exp(k * np.log(rate) - rate - gammaln(k + 1))
    mean[lost] = weights @ (math.sqrt(2) * poch(n_coils + k, 0.5))
    return mean


@functools.cache
def noise_floor(n_coils: int) -> Floor:
    """Tabulate the floor of this many coils."""
    end = 8.0 * n_coils
    signal = np.linspace(0.0, end + 1, 4000)
    mean = mean_magnitude(signal, n_coils)
    variance = 2 * n_coils + signal**2 - mean**2
    grid = np.arange(end * _PER_SIGMA + 1) / _PER_SIGMA
    bias, spread = (np.interp(grid, mean, x) for x in (mean - signal, variance))
    return Floor(n_coils, end, bias, spread, np.interp(grid, signal, mean), np.zeros(0))


def with_floor(signal: Array, n_coils: int) -> Array:
    """Return `mean_magnitude` quickly, from the tables."""
    floor, signal = noise_floor(n_coils), np.abs(signal)
    means = np.arange(floor.bias.size) / _PER_SIGMA
    above = means >= floor.bias[0]
    low = np.interp(signal, (means - floor.bias)[above], means[above])
    return np.where(signal < floor.end - 1, low, np.sqrt(signal**2 + 2 * n_coils - 1))


@step
def _look_up(table: Array, level: float) -> float:
    position = max(level, 0.0) * _PER_SIGMA
    i = int(position)
    return table[i] + (position - i) * (table[i + 1] - table[i])


@step
def echo_sigma(sigma: float, floor: Floor, echo: int) -> float:
    """Return the noise SD that makes the floor of one echo."""
    return sigma * floor.shares[echo] if floor.shares.size else sigma


@step
def expected_magnitude(signal: float, sigma: float, floor: Floor) -> float:
    """Return E[M] for a signal ν ≥ 0, both in the units of `sigma`."""
    if signal < (floor.end - 1.0) * sigma:
        return sigma * _look_up(floor.mean, signal / sigma)
    return math.sqrt(signal**2 + (2 * floor.n_coils - 1) * sigma**2)


@stage
def residual_dof_of_echoes(columns: Array, f: Factor, basis: Array, out: Array) -> None:
    """Set `out` to 1 − leverage for each echo, under the fit that `f` holds."""
    for i in range(out.size):
        out[i] = 1.0
    for p in range(f.size[0]):
        row, j, inverse = basis[p], f.columns[p], f.inverse_diagonal[p]
        scaled(columns[j], inverse, row)
        for q in range(p):
            add_scaled(basis[q], -f.rows[q, j] * inverse, row)
        for i in range(out.size):
            out[i] -= row[i] * row[i]


@stage
def tail_sigma(
    y: Array, fitted: Array, dof: Array, floor: Floor, magnitude: bool
) -> float:
    """Estimate σ from the last half of the echoes: σ² = Σ r² / Σ (1 − leverage) ξ.

    ξ is the variance of a `magnitude` over σ², which falls to about a half where the
    signal is gone. A train too short for a tail is used whole.
    """
    first = y.size
    squares = degrees = 0.0
    while first > y.size // 2 or (first > 0 and degrees < _MIN_RESIDUAL_DOF):
        first -= 1
        squares += (y[first] - fitted[first]) ** 2
        degrees += dof[first]
    degrees = max(degrees, 1.0)
    # Divide by the median of χ²/degrees, so that σ is as often too high as too low.
    median_root = 1.0 - 2.0 / (9.0 * degrees)
    squares /= median_root * median_root * median_root
    sigma = math.sqrt(squares / degrees)
    if magnitude and sigma > 0.0:
        for _ in range(4):
            lost = 0.0
            for i in range(first, y.size):
                if fitted[i] < floor.end * sigma:
                    variance = _look_up(floor.variance, fitted[i] / sigma)
                    lost += dof[i] * (1.0 - variance)
            if lost == 0.0:
                break
            sigma = math.sqrt(squares / max(degrees - lost, 0.4 * degrees))
    return sigma


@stage
def highest_sigma(fitted: Array, floor: Floor) -> float:
    """Return the σ whose floor is as high as the last quarter of a fitted decay."""
    count = max(fitted.size // 4, 1)
    return total(fitted[fitted.size - count :]) / count / floor.bias[0]


@stage
def remove_floor(y: Array, fitted: Array, sigma: float, floor: Floor) -> None:
    """Subtract the bias E[M] − ν from `y`, taking `fitted` for E[M]."""
    for i in range(y.size):
        own = echo_sigma(sigma, floor, i)
        level = fitted[i] / own
        if level < floor.end:
            y[i] -= own * _look_up(floor.bias, level)
        else:
            y[i] -= own * (floor.n_coils - 0.5) / level

"""The numbers that sum up each row of distributions, of shape (V, n_t2)."""

from collections.abc import Callable

import numpy as np

from .._types import Array
from .settings import Settings


def _weighted(f: Array, weights: Array) -> Array:
    """Return Σ_k weights_k f_k."""
    used = np.flatnonzero(weights)
    part = slice(used[0], used[-1] + 1) if used.size else slice(0)
    return np.einsum("vk,k->v", f[:, part], weights[part], dtype=float)


def share(f: Array, points: Array) -> Array:
    """Return the share of the water at some points of the grid."""
    return np.minimum(_weighted(f, points), 1.0)


def _mean_t2(s: Settings, f: Array, points: Array) -> Array:
    """Return the geometric mean T2 in ms of that water, or 0 where there is none."""
    mass, logs = _weighted(f, points), _weighted(f, points * np.log(s.t2_grid()))
    means, present = np.zeros(mass.size), mass > 0
    means[present] = np.exp(logs[present] / mass[present])
    return means


def _width(s: Settings, f: Array) -> Array:
    logs = np.log(s.t2_grid())
    logs -= logs.mean()
    variance = _weighted(f, logs**2) - _weighted(f, logs) ** 2
    return np.expm1(np.maximum(variance, 0.0))


SUMMARIES: dict[str, Callable[[Settings, Array], Array]] = {
    "mwf": lambda s, f: share(f, s.pools().myelin),
    "iewf": lambda s, f: share(f, s.pools().intra_extra),
    "fwf": lambda s, f: share(f, s.pools().free),
    "myelin_t2": lambda s, f: _mean_t2(s, f, s.pools().myelin),
    "ie_t2": lambda s, f: _mean_t2(s, f, s.pools().intra_extra),
    "mean_t2": lambda s, f: _mean_t2(s, f, np.ones(s.n_t2)),
    "t2_width": _width,
}

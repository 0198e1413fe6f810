"""Intervals for the myelin water fraction, with and without a tissue prior."""

from typing import NamedTuple

import numpy as np

from .._types import Array
from ..inverse.active_set import solve
from ..inverse.cholesky import Factor, new_factor
from ..inverse.compiled import compiled, step
from ..inverse.linalg import add_scaled, dot, project, scaled, total
from ..inverse.pinned import profile_limit
from .angle import decay_slope
from .bank import KernelBank
from .posterior import (
    Posterior,
    effective_sigma,
    new_posterior,
    quantile,
    update_posterior,
)
from .prepare import Decays
from .prior_table import PriorTable


class _Work(NamedTuple):
    """One voxel's problem with its angle set free, and the space to solve it."""

    gram: Array
    b: Array
    start: Array  # its unregularised solution
    slope: Array  # of the decay along the angle, (n_echoes,)
    overlap: Array  # Aᵀ times that
    x: Array
    system: Array
    factor: Factor


@step
def _free_angle(columns: Array, y: Array, w: _Work) -> float:
    """Project the decay's slope along the angle out of G and b; return ‖y‖² left."""
    size, along = dot(w.slope, w.slope), dot(w.slope, y)
    if size == 0.0:
        return dot(y, y)
    project(columns, w.slope, w.overlap)
    for i in range(w.b.size):
        add_scaled(w.overlap, -w.overlap[i] / size, w.gram[i])
    add_scaled(w.overlap, -along / size, w.b)
    return dot(y, y) - along * along / size


@compiled
def _profile(
    bank: KernelBank,
    d: Decays,
    known: Array,
    window: Array,
    z: Array,
    out: Array,
    w: _Work,
) -> None:
    for v in range(len(out)):
        at = d.kernel[v]
        for j in range(window.size):
            scaled(bank.grams[at, j], 1.0, w.gram[j])
        scaled(d.projection[v], 1.0, w.b)
        scaled(d.start[v], 1.0, w.start)
        energy = dot(d.signal[v], d.signal[v])
        if not known[v]:
            decay_slope(bank, at, w.start, w.slope)
            energy = _free_angle(bank.columns[at], d.signal[v], w)
        solve(w.gram, w.b, 0.0, w.start, w.factor)
        if not total(w.start) > 0.0:
            out[v, 1] = 1.0
            continue
        for end in range(2):
            allowance = (z[v, end] * effective_sigma(d, v)) ** 2
            out[v, end] = profile_limit(
                w.gram, w.b, energy, w.start, window, allowance, float(end),
                w.x, w.system, w.factor,
            )  # fmt: skip


def likelihood_intervals(
    bank: KernelBank, d: Decays, known: Array, window: Array, z: Array
) -> Array:
    """Return the MWF ranges, shape (V, 2), whose misfit is within z²σ² of the best.

    The angle may change too, to first order, where it is not `known`. `z` has a
    column for each end.
    """
    n, out = window.size, np.zeros(z.shape)
    (gram, system), (b, start, overlap, x) = np.zeros((2, n, n)), np.zeros((4, n))
    work = _Work(
        gram, b, start, np.zeros(d.signal.shape[1]), overlap, x, system, new_factor(n)
    )
    _profile(bank, d, known, window, z, out, work)
    return out


@compiled
def _quantiles(
    table: PriorTable,
    bank: KernelBank,
    d: Decays,
    known: Array,
    window: Array,
    level: float,
    out: Array,
    trust: Array,
    posterior: Posterior,
) -> None:
    for v in range(len(out)):
        if d.mass[v] > 0.0:
            trust[v] = update_posterior(table, bank, d, v, known[v], window, posterior)
            out[v, 0] = quantile(posterior.histogram, 0.5 - level / 2)
            out[v, 1] = quantile(posterior.histogram, 0.5 + level / 2)


def posterior_intervals(
    table: PriorTable,
    bank: KernelBank,
    d: Decays,
    known: Array,
    window: Array,
    level: float,
) -> tuple[Array, Array]:
    """Return the central posterior intervals, shape (V, 2), and the trust in each."""
    count, m = d.signal.shape
    out, trust = np.zeros((count, 2)), np.zeros(count)
    _quantiles(
        table, bank, d, known, window, level, out, trust, new_posterior(table, m)
    )
    return out, trust

"""Intervals for the myelin water fraction, with and without a tissue prior."""

import numpy as np

from .._types import Array
from ..inverse.active_set import solve
from ..inverse.cholesky import new_factor
from ..inverse.compiled import compiled, step
from ..inverse.linalg import add_scaled, dot, project, scaled, total
from ..inverse.pinned import profile_limit
from .angle import decay_slope
from .bank import KernelBank
from .posterior import effective_sigma, new_posterior, quantile, update_posterior
from .prepare import Decays
from .prior_table import PriorTable


@step
def _free_angle(
    columns: Array, y: Array, slope: Array, overlap: Array, gram: Array, b: Array
) -> float:
    """Project the decay's slope along the angle out of G and b; return ‖y‖² left."""
    size, along = dot(slope, slope), dot(slope, y)
    if size == 0.0:
        return dot(y, y)
    project(columns, slope, overlap)
    for i in range(b.size):
        add_scaled(overlap, -overlap[i] / size, gram[i])
    add_scaled(overlap, -along / size, b)
    return dot(y, y) - along * along / size


@compiled
def likelihood_intervals(
    bank: KernelBank, d: Decays, rows: Array, known: Array, window: Array, z: float
) -> Array:
    """Return, for `rows`, the MWF range whose best misfit is within z²σ² of the least.

    The angle may change too, to first order, where it is not `known`.
    """
    n = window.size
    out, slope = np.zeros((rows.size, 2)), np.zeros(d.signal.shape[1])
    gram, system, factor = np.zeros((n, n)), np.zeros((n, n)), new_factor(n)
    b, start, x = np.zeros(n), np.zeros(n), np.zeros(n)
    for i, v in enumerate(rows):
        at = d.kernel[v]
        for j in range(n):
            scaled(bank.grams[at, j], 1.0, gram[j])
        scaled(d.projection[v], 1.0, b)
        scaled(d.start[v], 0.0 if known[v] else 1.0, x)
        decay_slope(bank, at, x, slope)
        energy = _free_angle(bank.columns[at], d.signal[v], slope, x, gram, b)
        scaled(d.start[v], 1.0, start)
        solve(gram, b, 0.0, start, factor)
        if not total(start) > 0.0:
            out[i, 1] = 1.0
            continue
        allowance = (z * effective_sigma(d, v)) ** 2
        for end in range(2):
            out[i, end] = profile_limit(
                gram, b, energy, start, window, allowance, float(end), x, system, factor
            )
    return out


@compiled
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
    out, trust, posterior = (
        np.zeros((count, 2)),
        np.zeros(count),
        new_posterior(table, m),
    )
    for v in range(count):
        if d.mass[v] > 0.0:
            trust[v] = update_posterior(table, bank, d, v, known[v], window, posterior)
            out[v, 0] = quantile(posterior.histogram, 0.5 - level / 2)
            out[v, 1] = quantile(posterior.histogram, 0.5 + level / 2)
    return out, trust

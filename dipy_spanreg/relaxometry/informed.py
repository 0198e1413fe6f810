"""The T2 distribution that a tissue prior and the prior-free answer give together."""

from typing import NamedTuple

import numpy as np

from .._types import Array
from ..inverse.cholesky import Factor, new_factor
from ..inverse.compiled import compiled
from ..inverse.linalg import add_scaled, dot, scaled, total
from ..inverse.pinned import solve_pinned
from .bank import KernelBank
from .posterior import Posterior, new_posterior, quantile, update_posterior
from .prepare import Decays
from .prior_table import PriorTable

# The prior-free answer always keeps some weight. That limits the harm of a prior that
# is wrong in a way that the misfit does not reveal.
_MAX_WEIGHT = 0.52
_PULL = 5.0  # λ over σ, towards the blended distribution


class _Work(NamedTuple):
    posterior: Posterior
    b: Array
    system: Array
    factor: Factor


@compiled
def _blend(
    table: PriorTable,
    bank: KernelBank,
    d: Decays,
    angle_known: Array,
    window: Array,
    max_weight: float,
    f: Array,
    trust: Array,
    work: _Work,
) -> None:
    posterior, b = work.posterior, work.b
    for v in range(len(f)):
        mass = total(f[v])
        if not mass > 0.0:
            continue
        trust[v] = update_posterior(
            table, bank, d, v, angle_known[v], window, posterior
        )
        if trust[v] <= 0.0:
            continue
        weight, ridge = max_weight * trust[v], (_PULL * d.sigma[v]) ** 2
        share = weight * quantile(posterior.histogram, 0.5)
        share += (1.0 - weight) * dot(window, f[v]) / mass
        scaled(d.projection[v], 1.0, b)
        add_scaled(posterior.mean, ridge * weight, b)
        add_scaled(f[v], ridge * (1.0 - weight), b)
        gram = bank.grams[d.kernel[v]]
        solve_pinned(gram, b, ridge, window, share, f[v], work.system, work.factor)


def apply_prior(
    table: PriorTable,
    bank: KernelBank,
    d: Decays,
    angle_known: Array,
    window: Array,
    f: Array,
) -> Array:
    """Replace the prior-free distributions `f`, shape (V, n_t2); return the trust.

    The posterior's mean distribution μ and median MWF are each blended with the
    prior-free ones. The result minimises ‖A f − y‖² + λ²‖f − μ‖² at that MWF.
    """
    count, n = f.shape
    trust, posterior = np.zeros(count), new_posterior(table, d.signal.shape[1])
    work = _Work(posterior, np.zeros(n), np.zeros((n, n)), new_factor(n))
    _blend(table, bank, d, angle_known, window, _MAX_WEIGHT, f, trust, work)
    return trust

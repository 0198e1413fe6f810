"""The standard rules that choose a single Tikhonov parameter λ."""

import math

import numpy as np

from .._types import Array
from .active_set import misfit, solve
from .cholesky import Factor, inverse_form
from .compiled import step
from .linalg import dot, fill, scaled

RULES = ("nnls", "dp", "chi2", "lcurve", "gcv")
_DP, _CHI2, _LCURVE, _GCV = (RULES.index(name) for name in RULES[1:])
DP_FACTOR = 1.05
CHI2_FACTOR = 1.02

# The λ values that the L-curve and GCV compare, over the kernel's RMS column norm.
LADDER = np.geomspace(1e-6, 3.0, 40)


@step
def _column_norm(gram: Array) -> float:
    trace = 0.0
    for j in range(gram.shape[0]):
        trace += gram[j, j]
    return math.sqrt(trace / gram.shape[0])


@step
def _match_misfit(
    gram: Array, b: Array, energy: float, target: float, x: Array, f: Factor
) -> float:
    """Return the λ whose misfit is `target`, or 0 if even NNLS exceeds it.

    Newton's method runs on the log of the excess misfit against log μ, μ = λ², which
    is nearly a line. The misfit's derivative is 2 μ xᵀ (G + μ I)⁻¹ x.
    """
    least = misfit(energy, b, 0.0, x)
    wanted = min(target, 0.999 * energy) - least
    if wanted <= 0.0:
        return 0.0
    # No smaller μ can do, since the excess is at most μ ‖x‖² at the NNLS solution.
    low, high = wanted / dot(x, x), np.inf
    ridge = 10.0 * low
    for attempt in range(40):
        solve(gram, b, ridge, x, f)
        excess = max(misfit(energy, b, ridge, x) - least, 1e-6 * wanted)
        if abs(excess - wanted) < 2e-3 * wanted or attempt == 39:
            break
        if excess < wanted:
            low = ridge
        else:
            high = ridge
        for p in range(f.size[0]):
            f.gradient[p] = x[f.columns[p]]
        slope = 2.0 * ridge**2 * inverse_form(f.gradient, f) / excess
        ridge *= min((wanted / excess) ** (1.0 / max(slope, 0.2)), 100.0)
        if not low < ridge < high:
            ridge = math.sqrt(low * high) if high < np.inf else 10.0 * low
    return math.sqrt(ridge)


@step
def _fitted_freedom(ridge: float, f: Factor) -> float:
    """Return the trace of the influence matrix: k − μ tr (G + μ I)⁻¹ on the support."""
    k = f.size[0]
    result = float(k)
    for p in range(k):
        fill(f.gradient, 0.0)
        f.gradient[p] = 1.0
        result -= ridge * inverse_form(f.gradient, f)
    return result


@step
def _corner(u: Array, v: Array) -> int:
    """Return the corner of the curve (u, v): where it turns most, seen from its ends.

    Both axes are first scaled to the same length.
    """
    last = u.size - 1
    du, dv = max(u[last] - u[0], 1e-12), max(v[0] - v[last], 1e-12)
    best, sharpest = 0, -2.0
    for j in range(1, last):
        cx, cy = (u[last] - u[j]) / du, (v[last] - v[j]) / dv
        for i in range(j):
            ax, ay = (u[i] - u[j]) / du, (v[i] - v[j]) / dv
            lengths = math.hypot(ax, ay) * math.hypot(cx, cy)
            if lengths > 1e-6 and cx * ay - cy * ax > 0.0:
                cosine = (ax * cx + ay * cy) / lengths
                if cosine > sharpest:
                    best, sharpest = j, cosine
    return best


@step
def _scan(
    rule: int,
    gram: Array,
    b: Array,
    energy: float,
    m: int,
    x: Array,
    path: Array,
    f: Factor,
) -> float:
    """Solve along the ladder, and keep the L-curve's corner or the least GCV score."""
    n, norm = x.size, _column_norm(gram)
    best, least = 0, np.inf
    for j in range(LADDER.size):
        ridge = (norm * LADDER[j]) ** 2
        solve(gram, b, ridge, x, f)
        scaled(x, 1.0, path[j])
        squares = misfit(energy, b, ridge, x)
        path[j, n], path[j, n + 1] = math.log(squares), math.log(dot(x, x))
        if rule == _GCV:
            score = squares / max(m - _fitted_freedom(ridge, f), 1e-6) ** 2
            if score < least:
                best, least = j, score
            if squares > least * m**2:  # no later score can be lower
                break
    if rule == _LCURVE:
        best = _corner(path[:, n], path[:, n + 1])
    scaled(path[best, :n], 1.0, x)
    return norm * LADDER[best]


@step
def apply_rule(
    rule: int,
    gram: Array,
    b: Array,
    y: Array,
    sigma: float,
    x: Array,
    path: Array,
    f: Factor,
) -> float:
    """Replace `x`, the unregularised solution, by that of ``RULES[rule]``; return λ.

    `path` is scratch space of shape (LADDER.size, n + 2).
    """
    energy = dot(y, y)
    if rule == _DP:
        return _match_misfit(gram, b, energy, y.size * (DP_FACTOR * sigma) ** 2, x, f)
    if rule == _CHI2:
        target = CHI2_FACTOR * misfit(energy, b, 0.0, x)
        return _match_misfit(gram, b, energy, target, x, f)
    if rule in (_LCURVE, _GCV):
        return _scan(rule, gram, b, energy, y.size, x, path, f)
    return 0.0

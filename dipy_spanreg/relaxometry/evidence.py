"""How well each combination of a prior's peaks explains a decay.

A combination is one main peak with one candidate of each other pool. Its amplitudes
are linear and their priors normal, so Gaussian elimination on the precision matrix
integrates them out. So it does small changes of the main peak and of the angle.

A precision matrix has a row and a column for each of the E other peaks. Three columns
follow them, named by `_Columns`, and the first of those has a row too.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from .._types import Array
from ..inverse.compiled import step
from ..inverse.linalg import dot, project, total
from .prior_table import PriorTable

# With myelin amplitude m, a quantity such as `mass` is mass + m · mass_slope.
COMBINATION = np.dtype(
    [(name, np.int64) for name in ("main", "myelin", "oedema", "free")]  # candidates
    + [
        (name, np.float64)
        for name in (
            *("log_weight", "weight"),  # the latter relative to the heaviest
            "sign_cost",  # the χ² that log_weight pays for negative amplitudes
            *("myelin_mean", "myelin_sd"),
            *("oedema_share", "oedema_slope", "oedema_sd"),
            *("free_share", "free_slope", "free_sd"),
            *("mass", "mass_slope", "in_window", "in_window_slope"),
        )
    ]
)

_LEAK_SD = 0.1  # the prior SD of the error in cos²(angle / 2): broad
_FLAT = 1e-6  # the prior precision of the main peak's amplitude
_MARGIN = 16.0  # in χ²: combinations this far behind the best so far are left out
_PATIENCE = 1.25  # the ratio of T2 over which main peaks may fit nothing
_APART = 1.4  # the smallest ratio of T2 between the main peak and another
_ANGLE = 3  # its row among the pivots, after the main peak, its shift and its widening


class _Columns(NamedTuple):
    signal: int
    mass: int
    in_window: int
    pivots: int  # the first of the four further columns that the pivots have


class Scores(NamedTuple):
    """The combinations that are worth keeping, and the steps towards them."""

    combinations: Array  # of `COMBINATION`
    columns: _Columns
    on_grid: Array  # Aᵀ times y or the slope, (n_t2,)
    main_products: Array  # with y and with the slope, (2, 3 I)
    other_products: Array  # (2, E)
    base: Array  # the precision that every main peak shares
    pivots: Array  # the rows of the main triple and the angle
    with_main: Array  # the precision once those are integrated out,
    with_free: Array  # and then the free water


def new_scores(table: PriorTable) -> Scores:
    """Allocate `Scores` for a prior."""
    peaks = table.peaks
    n_main, e = peaks.main_t2.size, peaks.t2.size
    oedema, free = peaks.first_oedema, peaks.first_free
    return Scores(
        np.empty(n_main * oedema * (free - oedema) * (e - free), COMBINATION),
        _Columns(e, e + 1, e + 2, e + 3),
        np.zeros(peaks.main.shape[1]),
        np.zeros((2, 3 * n_main)),
        np.zeros((2, e)),
        np.zeros((e + 1, e + 3)),
        np.zeros((4, e + 7)),
        np.zeros((e + 1, e + 3)),
        np.zeros((e + 1, e + 3)),
    )


@step
def _eliminate(source: Array, row: Array, pivot: float, out: Array) -> None:
    """Set out = source − rowᵀ row / pivot: integrate one amplitude out."""
    for i in range(out.shape[0]):
        factor = row[i] / pivot
        for j in range(out.shape[1]):
            out[i, j] = source[i, j] - factor * row[j]


@step
def _set_base(
    table: PriorTable,
    at: int,
    energy: float,
    precision: float,
    window: Array,
    s: Scores,
) -> None:
    """Fill in the part of the precision matrix that every main peak shares."""
    peaks, y = table.peaks, s.columns.signal
    for i in range(peaks.t2.size):
        for j in range(peaks.t2.size):
            s.base[i, j] = precision * table.other_grams[at, i, j]
        s.base[i, i] += 1.0 / peaks.sd[i] ** 2
        pull = peaks.mean[i] / peaks.sd[i] ** 2
        s.base[i, y] = s.base[y, i] = precision * s.other_products[0, i] + pull
        s.base[i, s.columns.mass] = total(peaks.others[i])
        s.base[i, s.columns.in_window] = dot(peaks.others[i], window)
    s.base[y, y] = precision * energy
    # All candidates of a pool have one ratio of mean to SD.
    for i in (0, peaks.first_oedema, peaks.first_free):
        s.base[y, y] += (peaks.mean[i] / peaks.sd[i]) ** 2


@step
def _set_pivots(
    table: PriorTable,
    at: int,
    main: int,
    slope: tuple[float, float],
    precision: float,
    window: Array,
    s: Scores,
) -> None:
    """Fill in the rows of a main peak, its shift and its widening, and of the angle.

    `slope` is the angle slope's product with y and with itself.
    """
    rows, c, per_leak = s.pivots, s.columns, precision * _LEAK_SD
    for a in range(3):
        i = 3 * main + a
        grams = table.main_grams[at, i]
        for j in range(table.peaks.t2.size):
            rows[a, j] = precision * grams[3 + j]
        rows[a, c.signal] = precision * s.main_products[0, i]
        rows[a, c.mass] = 1.0 if a == 0 else 0.0
        rows[a, c.in_window] = dot(table.peaks.main[i], window)
        for other in range(3):
            rows[a, c.pivots + other] = precision * grams[other]
        rows[a, c.pivots + _ANGLE] = per_leak * s.main_products[1, i]
        rows[_ANGLE, c.pivots + a] = rows[a, c.pivots + _ANGLE]
    for j in range(table.peaks.t2.size):
        rows[_ANGLE, j] = per_leak * s.other_products[1, j]
    rows[_ANGLE, c.signal] = per_leak * slope[0]
    rows[_ANGLE, c.mass] = rows[_ANGLE, c.in_window] = 0.0
    rows[_ANGLE, c.pivots + _ANGLE] = per_leak * _LEAK_SD * slope[1]
    for a in range(4):
        rows[a, c.pivots + a] += _FLAT if a == 0 else 1.0


@step
def _eliminate_pivots(s: Scores) -> float:
    """Integrate the four pivots out, into `with_main`; return their determinant."""
    rows, own, determinant = s.pivots, s.columns.pivots, 1.0
    for a in range(4):
        pivot = rows[a, own + a]
        determinant *= pivot
        _eliminate(s.base if a == 0 else s.with_main, rows[a], pivot, s.with_main)
        for later in range(a + 1, 4):
            factor = rows[later, own + a] / pivot
            for j in range(rows.shape[1]):
                rows[later, j] -= factor * rows[a, j]
    return determinant


@step
def _describe(s: Scores, out: Any) -> None:
    """Record how a combination's other quantities follow its myelin amplitude."""
    g, h, c = s.with_main, s.with_free, s.columns
    myelin, oedema, free, y = out.myelin, out.oedema, out.free, c.signal
    share = h[oedema, y] / h[oedema, oedema]
    slope = -h[oedema, myelin] / h[oedema, oedema]
    out.oedema_share, out.oedema_slope = share, slope
    out.oedema_sd = 1.0 / math.sqrt(h[oedema, oedema])
    per_oedema = g[free, oedema] / g[free, free]
    out.free_share = g[free, y] / g[free, free] - per_oedema * share
    out.free_slope = -g[free, myelin] / g[free, free] - per_oedema * slope
    out.free_sd = math.sqrt(1.0 / g[free, free] + per_oedema**2 / h[oedema, oedema])
    out.mass = h[oedema, c.mass] * share - h[y, c.mass]
    out.mass_slope = h[oedema, c.mass] * slope + h[myelin, c.mass]
    out.in_window = h[oedema, c.in_window] * share - h[y, c.in_window]
    out.in_window_slope = h[oedema, c.in_window] * slope + h[myelin, c.in_window]


@step
def _sign_cost(x: Any) -> float:
    """Return roughly what it costs in χ² to keep the amplitudes non-negative."""
    myelin = max(x.myelin_mean, 0.0)
    oedema = x.oedema_share + myelin * x.oedema_slope
    free = x.free_share + myelin * x.free_slope
    oedema_var = x.oedema_sd**2 + (x.myelin_sd * x.oedema_slope) ** 2
    free_var = x.free_sd**2 + (x.myelin_sd * x.free_slope) ** 2
    cost = (min(x.myelin_mean, 0.0) / x.myelin_sd) ** 2
    return cost + min(oedema, 0.0) ** 2 / oedema_var + min(free, 0.0) ** 2 / free_var


@step
def _score_others(
    table: PriorTable,
    main: int,
    free: int,
    determinant: float,
    best: float,
    count: int,
    s: Scores,
) -> tuple[float, int]:
    """Score every oedema and myelin candidate; return the best χ² and the count."""
    peaks, h, y = table.peaks, s.with_free, s.columns.signal
    t2 = peaks.main_t2[main]
    for oedema in range(peaks.first_oedema, peaks.first_free):
        if peaks.t2[oedema] < _APART * t2:
            continue
        inverse = 1.0 / h[oedema, oedema]
        rest = h[y, y] - h[oedema, y] ** 2 * inverse
        for myelin in range(peaks.first_oedema):
            precision = h[myelin, myelin] - h[oedema, myelin] ** 2 * inverse
            pull = h[y, myelin] - h[oedema, myelin] * h[oedema, y] * inverse
            if (rest - best - _MARGIN) * precision > pull * pull:
                continue
            if precision <= 0.0 or (myelin > 0 and _APART * peaks.t2[myelin] > t2):
                continue
            x = s.combinations[count]
            x.main, x.myelin, x.oedema, x.free = main, myelin, oedema, free
            x.myelin_mean, x.myelin_sd = pull / precision, 1.0 / math.sqrt(precision)
            _describe(s, x)
            x.sign_cost = _sign_cost(x)
            chi2 = rest - pull * x.myelin_mean + x.sign_cost
            if chi2 > best + _MARGIN or x.mass <= 0.0:
                continue
            best = min(best, chi2)
            volume = determinant * h[oedema, oedema] * precision
            volume *= (peaks.sd[myelin] * peaks.sd[oedema] * peaks.sd[free]) ** 2
            log_prior = peaks.main_log_prior[main] + peaks.log_prior[myelin]
            log_prior += peaks.log_prior[oedema] + peaks.log_prior[free]
            x.log_weight = log_prior - 0.5 * (chi2 + math.log(volume))
            count += 1
    return best, count


@step
def score_combinations(
    table: PriorTable,
    at: int,
    columns: Array,
    y: Array,
    slope: Array,
    sigma: float,
    worst: float,
    window: Array,
    s: Scores,
) -> tuple[float, int]:
    """Fill in the plausible combinations; return the best χ² and their count.

    `at` is the kernel's index and `columns` its Aᵀ. `slope` is the decay's derivative
    along the angle, or 0 where that is known. No χ² far above `worst` is kept.
    """
    peaks, precision = table.peaks, 1.0 / sigma**2
    for i, vector in enumerate((y, slope)):
        project(columns, vector, s.on_grid)
        project(peaks.main, s.on_grid, s.main_products[i])
        project(peaks.others, s.on_grid, s.other_products[i])
    _set_base(table, at, dot(y, y), precision, window, s)
    along = (dot(slope, y), dot(slope, slope))
    best, count, last_useful = worst, 0, 0
    for main in range(peaks.main_t2.size):
        # Once the main peak has passed the tissue's, only myelin is left to mimic that.
        if (
            best < worst
            and peaks.main_t2[main] > _PATIENCE * peaks.main_t2[last_useful]
        ):
            break
        before = count
        _set_pivots(table, at, main, along, precision, window, s)
        determinant = _eliminate_pivots(s)
        for free in range(peaks.first_free, peaks.t2.size):
            if peaks.t2[free] < _APART * peaks.main_t2[main]:
                continue
            pivot = s.with_main[free, free]
            _eliminate(s.with_main, s.with_main[free], pivot, s.with_free)
            best, count = _score_others(
                table, main, free, determinant * pivot, best, count, s
            )
        if count > before:
            last_useful = main
    return best, count

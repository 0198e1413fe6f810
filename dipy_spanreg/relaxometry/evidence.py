"""How well each combination of a prior's peaks explains a decay.

A combination is one main peak with one candidate of each other pool. Its amplitudes
are linear and their priors normal, so Gaussian elimination on the precision matrix
integrates them out. So it does small changes of the main peak and of the angle.
"""

import math
from typing import NamedTuple

import numpy as np

from .._types import Array
from ..inverse.compiled import compiled, step
from ..inverse.linalg import dot, project, total
from .prior_table import PriorTable

# The columns of a scored combination. With myelin amplitude m, each of the last four
# quantities is column c plus m times column c + 1.
WEIGHT, CHI2, MAIN, MYELIN, OEDEMA, FREE, MEAN, SD, OEDEMA_SD, FREE_SD = range(10)
OEDEMA_SHARE, FREE_SHARE, MASS, IN_WINDOW = 10, 12, 14, 16

_LEAK_SD = 0.1  # the prior SD of the error in cos²(angle / 2): broad
_MARGIN = 16.0  # in χ²: combinations this far behind the best so far are left out
_PATIENCE = 2  # main peaks in a row that may fit nothing before the scan ends
_APART = 1.4  # the least ratio of T2 between the main peak and another


class Scores(NamedTuple):
    """Scratch space, and the combinations that are worth keeping."""

    rows: Array  # (combinations, 18)
    main_products: Array  # with y and with the slope, (2, 3 I)
    other_products: Array  # (2, E)
    base: Array  # precision of the other pools, then columns y, mass, window
    pivots: Array  # rows of the slope and the main triple, in the same columns
    with_main: Array
    with_free: Array


@compiled
def new_scores(table: PriorTable) -> Scores:
    """Allocate `Scores` for a prior."""
    peaks = table.peaks
    n_main, e = peaks.main_t2.size, peaks.t2.size
    oedema, free = peaks.first_oedema, peaks.first_free
    return Scores(
        np.empty((n_main * oedema * (free - oedema) * (e - free), 18)),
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
    peaks, e = table.peaks, table.peaks.t2.size
    for i in range(e):
        for j in range(e):
            s.base[i, j] = precision * table.other_grams[at, i, j]
        s.base[i, i] += 1.0 / peaks.sd[i] ** 2
        pull = peaks.mean[i] / peaks.sd[i] ** 2
        s.base[i, e] = s.base[e, i] = precision * s.other_products[0, i] + pull
        s.base[i, e + 1] = total(peaks.others[i])
        s.base[i, e + 2] = dot(peaks.others[i], window)
    s.base[e, e] = precision * energy
    for i in (0, peaks.first_oedema, peaks.first_free):
        s.base[e, e] += (peaks.mean[i] / peaks.sd[i]) ** 2


@step
def _add_main(
    table: PriorTable,
    at: int,
    main: int,
    slope: tuple[float, float],
    precision: float,
    window: Array,
    s: Scores,
) -> float:
    """Integrate out a main peak, its shift and width, and the angle.

    `slope` is the angle slope's product with y and with itself. Returns the
    determinant of what was eliminated.
    """
    e, rows = table.peaks.t2.size, s.pivots
    own = e + 3
    for a in range(3):
        i = 3 * main + a
        grams = table.main_grams[at, i]
        for j in range(e):
            rows[a, j] = precision * grams[3 + j]
        rows[a, e] = precision * s.main_products[0, i]
        rows[a, e + 1] = 1.0 if a == 0 else 0.0
        rows[a, e + 2] = dot(table.peaks.main[i], window)
        for c in range(3):
            rows[a, own + c] = precision * grams[c]
        rows[a, own + 3] = precision * _LEAK_SD * s.main_products[1, i]
        rows[3, own + a] = rows[a, own + 3]
    for j in range(e):
        rows[3, j] = precision * _LEAK_SD * s.other_products[1, j]
    rows[3, e], rows[3, e + 1], rows[3, e + 2] = precision * _LEAK_SD * slope[0], 0, 0
    rows[3, own + 3] = precision * _LEAK_SD**2 * slope[1]
    for a in range(4):
        rows[a, own + a] += 1.0 if a > 0 else 1e-6

    determinant = 1.0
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
def _describe(h: Array, g: Array, j: int, k: int, free: int, row: Array) -> None:
    """Record how a combination's other quantities follow its myelin amplitude.

    `g` is the precision before the free water was eliminated, and `h` after it.
    """
    y = h.shape[0] - 1
    o0, o1 = h[k, y] / h[k, k], -h[k, j] / h[k, k]
    row[OEDEMA_SHARE], row[OEDEMA_SHARE + 1] = o0, o1
    row[OEDEMA_SD] = 1.0 / math.sqrt(h[k, k])
    per_oedema = g[free, k] / g[free, free]
    row[FREE_SHARE] = g[free, y] / g[free, free] - per_oedema * o0
    row[FREE_SHARE + 1] = -g[free, j] / g[free, free] - per_oedema * o1
    row[FREE_SD] = math.sqrt(1.0 / g[free, free] + per_oedema**2 / h[k, k])
    for column, c in ((MASS, y + 1), (IN_WINDOW, y + 2)):
        row[column] = h[k, c] * o0 - h[y, c]
        row[column + 1] = h[k, c] * o1 + h[j, c]


@step
def _below_zero(row: Array) -> float:
    """Return roughly what it costs in χ² to keep the amplitudes non-negative."""
    m = max(row[MEAN], 0.0)
    oedema = row[OEDEMA_SHARE] + m * row[OEDEMA_SHARE + 1]
    free = row[FREE_SHARE] + m * row[FREE_SHARE + 1]
    oedema_var = row[OEDEMA_SD] ** 2 + (row[SD] * row[OEDEMA_SHARE + 1]) ** 2
    free_var = row[FREE_SD] ** 2 + (row[SD] * row[FREE_SHARE + 1]) ** 2
    cost = (min(row[MEAN], 0.0) / row[SD]) ** 2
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
    peaks, h = table.peaks, s.with_free
    y, t2 = peaks.t2.size, peaks.main_t2[main]
    for k in range(peaks.first_oedema, peaks.first_free):
        if peaks.t2[k] < _APART * t2:
            continue
        inverse = 1.0 / h[k, k]
        rest = h[y, y] - h[k, y] ** 2 * inverse
        for j in range(peaks.first_oedema):
            precision = h[j, j] - h[k, j] ** 2 * inverse
            pull = h[y, j] - h[k, j] * h[k, y] * inverse
            if (rest - best - _MARGIN) * precision > pull * pull:
                continue
            if precision <= 0.0 or (j > 0 and _APART * peaks.t2[j] > t2):
                continue
            row = s.rows[count]
            row[MEAN], row[SD] = pull / precision, 1.0 / math.sqrt(precision)
            _describe(h, s.with_main, j, k, free, row)
            row[CHI2] = rest - pull * row[MEAN]
            penalty = _below_zero(row)
            if row[CHI2] + penalty > best + _MARGIN or row[MASS] <= 0.0:
                continue
            best = min(best, row[CHI2] + penalty)
            row[MAIN], row[MYELIN], row[OEDEMA], row[FREE] = main, j, k, free
            volume = determinant * h[k, k] * precision
            volume *= (peaks.sd[j] * peaks.sd[k] * peaks.sd[free]) ** 2
            row[WEIGHT] = (
                peaks.main_log_prior[main]
                + (peaks.log_prior[j] + peaks.log_prior[k] + peaks.log_prior[free])
                - 0.5 * (row[CHI2] + penalty + math.log(volume))
            )
            row[CHI2] = penalty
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
    scratch: Array,
    s: Scores,
) -> tuple[float, int]:
    """Fill ``s.rows`` with the plausible combinations; return the best χ² and count.

    `at` is the kernel's index and `columns` its Aᵀ. `slope` is the decay's derivative
    along the angle, or 0 where that is known. No χ² far above `worst` is kept.
    """
    peaks, precision = table.peaks, 1.0 / sigma**2
    for i, vector in enumerate((y, slope)):
        project(columns, vector, scratch)
        project(peaks.main, scratch, s.main_products[i])
        project(peaks.others, scratch, s.other_products[i])
    _set_base(table, at, dot(y, y), precision, window, s)
    along = (dot(slope, y), dot(slope, slope))
    best, count, last_useful = worst, 0, 0
    for main in range(peaks.main_t2.size):
        # Once the main peak has passed the tissue's, only myelin is left to mimic that.
        if best < worst and main > last_useful + _PATIENCE:
            break
        before = count
        determinant = _add_main(table, at, main, along, precision, window, s)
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

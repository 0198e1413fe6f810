"""A voxel's posterior under a tissue prior: its MWF histogram and mean distribution."""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from .._types import Array
from ..inverse.active_set import misfit
from ..inverse.compiled import compiled, step
from ..inverse.linalg import add_scaled, dot, fill, scaled, total
from . import evidence as ev
from .angle import decay_slope
from .bank import KernelBank
from .prepare import Decays
from .prior_table import Candidates, PriorTable

_BINS = 500  # of the MWF histogram, over 0…1
_POINTS = 16  # of the integral over the myelin amplitude
_BUDGET = 200  # combinations integrated per voxel; lighter ones are pooled
_MAX_SNR = 700.0  # the candidates are too coarse to fit a cleaner decay
# The prior is trusted fully while its best χ² exceeds that of NNLS by less than the
# first value, and not at all beyond the second.
_TRUSTED, _REJECTED = 10.0, 18.0
_NORMAL_CDF = ndtr(np.linspace(-8, 8, 1025))


class Posterior(NamedTuple):
    """One voxel's posterior, and scratch space."""

    histogram: Array  # the probability of MWF = i / _BINS, (_BINS + 2,)
    mean: Array  # the mean T2 distribution, (n_t2,)
    slope: Array
    scores: ev.Scores


@compiled
def new_posterior(table: PriorTable, n_echoes: int) -> Posterior:
    """Allocate a `Posterior`."""
    n = table.peaks.main.shape[1]
    scores = ev.new_scores(table)
    return Posterior(np.zeros(_BINS + 2), np.zeros(n), np.zeros(n_echoes), scores)


@step
def _positive(z: float) -> float:
    """Return the probability that a normal of mean z and SD 1 is above 0."""
    position = min(max(64.0 * (z + 8.0), 0.0), 1023.0)
    i = int(position)
    return _NORMAL_CDF[i] + (position - i) * (_NORMAL_CDF[i + 1] - _NORMAL_CDF[i])


@step
def _integrate(peaks: Candidates, row: Array, weight: float, out: Posterior) -> None:
    """Add one combination to the posterior, summing over its myelin amplitude m ≥ 0."""
    mean, sd = row[ev.MEAN], row[ev.SD]
    low = max(-mean / sd, -3.5)
    width = (math.sqrt(max(low, 0.0) ** 2 + 3.5**2) - low) / _POINTS
    z = low + 0.5 * width
    # The weight came with a rough cost for negative amplitudes: undo it.
    density = weight * width * math.exp(0.5 * (row[ev.CHI2] - z * z))
    ratio, change = math.exp(-z * width - 0.5 * width**2), math.exp(-(width**2))
    has_myelin = row[ev.MYELIN] > 0
    has_oedema, has_free = (
        row[ev.OEDEMA] > peaks.first_oedema,
        row[ev.FREE] > peaks.first_free,
    )
    main = myelin = oedema = free = 0.0
    for point in range(_POINTS):
        m = mean + sd * (z + point * width)
        o = row[ev.OEDEMA_SHARE] + m * row[ev.OEDEMA_SHARE + 1]
        w = row[ev.FREE_SHARE] + m * row[ev.FREE_SHARE + 1]
        mass = row[ev.MASS] + m * row[ev.MASS + 1]
        p = density * _positive(o / row[ev.OEDEMA_SD]) * _positive(w / row[ev.FREE_SD])
        density, ratio = density * ratio, ratio * change
        rest = mass - m * has_myelin - o * has_oedema - w * has_free
        if rest <= 0.0 or mass <= 0.0:
            continue
        mwf = (row[ev.IN_WINDOW] + m * row[ev.IN_WINDOW + 1]) / mass
        position = min(max(mwf, 0.0), 1.0) * _BINS
        i = int(position)
        out.histogram[i] += p * (i + 1 - position)
        out.histogram[i + 1] += p * (position - i)
        main, myelin = main + p * rest, myelin + p * m
        oedema, free = oedema + p * max(o, 0.0), free + p * max(w, 0.0)
    add_scaled(peaks.main[3 * int(row[ev.MAIN])], main, out.mean)
    add_scaled(peaks.others[int(row[ev.MYELIN])], myelin, out.mean)
    add_scaled(peaks.others[int(row[ev.OEDEMA])], oedema, out.mean)
    add_scaled(peaks.others[int(row[ev.FREE])], free, out.mean)


@step
def _average(peaks: Candidates, rows: Array, out: Posterior) -> float:
    """Integrate the scored combinations, and return their total weight."""
    top, whole = -np.inf, 0.0
    for row in rows:
        top = max(top, row[ev.WEIGHT])
    for row in rows:
        row[ev.WEIGHT] = math.exp(row[ev.WEIGHT] - top)
        whole += row[ev.WEIGHT]
    fill(out.histogram, 0.0)
    fill(out.mean, 0.0)
    least, pooled = whole / _BUDGET, 0.5 * whole / _BUDGET
    for row in rows:
        if row[ev.WEIGHT] >= least:
            _integrate(peaks, row, row[ev.WEIGHT], out)
        else:
            pooled += row[ev.WEIGHT]
            if pooled >= least:
                _integrate(peaks, row, least, out)
                pooled -= least
    return total(out.histogram)


@step
def effective_sigma(d: Decays, v: int) -> float:
    """Return σ, or the residual SD over all echoes if the early ones fit worse."""
    y, x = d.signal[v], d.start[v]
    freedom = y.size - 1.0
    for value in x:
        freedom -= value > 0.0
    squares = misfit(dot(y, y), d.projection[v], 0.0, x)
    return max(d.sigma[v], math.sqrt(squares / max(freedom, 1.0)))


@step
def update_posterior(
    table: PriorTable,
    bank: KernelBank,
    d: Decays,
    v: int,
    angle_known: bool,
    window: Array,
    out: Posterior,
) -> float:
    """Compute the posterior of voxel `v`; return the trust in it, from 0 to 1."""
    y, at = d.signal[v], d.kernel[v]
    sigma = max(effective_sigma(d, v), d.sigma[v] * d.snr[v] / _MAX_SNR)
    if angle_known:
        fill(out.slope, 0.0)
    else:
        decay_slope(bank, at, d.start[v], out.slope)
    worst = misfit(dot(y, y), d.projection[v], 0.0, d.start[v]) / sigma**2 + _REJECTED
    best, count = ev.score_combinations(
        table, at, bank.columns[at], y, out.slope, sigma, worst, window, out.mean,
        out.scores,
    )  # fmt: skip
    whole = _average(table.peaks, out.scores.rows[:count], out)
    if not 0.0 < whole < np.inf:
        return 0.0
    scaled(out.histogram, 1.0 / whole, out.histogram)
    scaled(out.mean, 1.0 / whole, out.mean)
    return min((worst - best) / (_REJECTED - _TRUSTED), 1.0)


@step
def quantile(histogram: Array, probability: float) -> float:
    """Return the MWF below which the posterior has this probability."""
    below = 0.0
    for i in range(histogram.size):
        if below + histogram[i] >= probability and histogram[i] > 0.0:
            if i == 0:
                return 0.0
            return min((i - 0.5 + (probability - below) / histogram[i]) / _BINS, 1.0)
        below += histogram[i]
    return 1.0

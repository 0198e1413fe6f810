"""A voxel's posterior under a tissue prior: its MWF histogram and mean distribution."""

import math
from typing import Any, NamedTuple

import numpy as np
from scipy.special import ndtr

from .._types import Array
from ..inverse.active_set import misfit
from ..inverse.compiled import step
from ..inverse.linalg import add_scaled, dot, fill, scaled, total
from .angle import decay_slope
from .bank import KernelBank
from .evidence import Scores, new_scores, score_combinations
from .prepare import Decays
from .prior_table import Candidates, PriorTable

_BINS = 500  # of the MWF histogram, over 0…1
_POINTS = 16  # of the integral over the myelin amplitude
_BUDGET = 200  # combinations integrated per voxel; lighter ones are pooled
_MAX_SNR = 700.0  # the candidates are too coarse to fit a cleaner decay
# The prior is trusted fully while its best χ² exceeds that of NNLS by less than the
# first value, and not at all beyond the second.
_TRUSTED, _REJECTED = 10.0, 18.0
_REACH = 3.5  # of that integral, in SDs
_CDF_END, _CDF_STEPS = 8.0, 64  # the reach of this table in SDs, and its steps in one
_NORMAL_CDF = ndtr(np.arange(-_CDF_END, _CDF_END + 0.02, 1 / _CDF_STEPS))


class Posterior(NamedTuple):
    """One voxel's posterior, and scratch space."""

    histogram: Array  # the probability of MWF = i / _BINS, (_BINS + 2,)
    mean: Array  # the mean T2 distribution, (n_t2,)
    slope: Array  # of the decay along the angle, (n_echoes,)
    scores: Scores


def new_posterior(table: PriorTable, n_echoes: int) -> Posterior:
    """Allocate a `Posterior`."""
    mean = np.zeros(table.peaks.main.shape[1])
    return Posterior(np.zeros(_BINS + 2), mean, np.zeros(n_echoes), new_scores(table))


@step
def _positive(z: float) -> float:
    """Return the probability that a normal of mean z and SD 1 is above 0."""
    position = _CDF_STEPS * (min(max(z, -_CDF_END), _CDF_END) + _CDF_END)
    i = int(position)
    return _NORMAL_CDF[i] + (position - i) * (_NORMAL_CDF[i + 1] - _NORMAL_CDF[i])


@step
def _integrate(peaks: Candidates, x: Any, weight: float, out: Posterior) -> None:
    """Add one combination to the posterior, summing over its myelin amplitude m ≥ 0."""
    low = max(-x.myelin_mean / x.myelin_sd, -_REACH)
    width = (math.sqrt(max(low, 0.0) ** 2 + _REACH**2) - low) / _POINTS
    z = low + 0.5 * width
    # The weight came with a rough cost for negative amplitudes: undo it.
    density = weight * width * math.exp(0.5 * (x.sign_cost - z * z))
    # From point to point a normal density changes by a ratio, and that by a constant.
    ratio, change = math.exp(-z * width - 0.5 * width**2), math.exp(-(width**2))
    main_sum = myelin_sum = oedema_sum = free_sum = 0.0
    for point in range(_POINTS):
        myelin = x.myelin_mean + x.myelin_sd * (z + point * width)
        oedema = x.oedema_share + myelin * x.oedema_slope
        free = x.free_share + myelin * x.free_slope
        mass = x.mass + myelin * x.mass_slope
        p = density * _positive(oedema / x.oedema_sd) * _positive(free / x.free_sd)
        density, ratio = density * ratio, ratio * change
        main = mass  # less each pool whose candidate is not its empty first one
        if x.myelin > 0:
            main -= myelin
        if x.oedema > peaks.first_oedema:
            main -= oedema
        if x.free > peaks.first_free:
            main -= free
        if main <= 0.0 or mass <= 0.0:
            continue
        mwf = (x.in_window + myelin * x.in_window_slope) / mass
        position = min(max(mwf, 0.0), 1.0) * _BINS
        i = int(position)
        out.histogram[i] += p * (i + 1 - position)
        out.histogram[i + 1] += p * (position - i)
        main_sum += p * main
        myelin_sum += p * myelin
        oedema_sum += p * max(oedema, 0.0)
        free_sum += p * max(free, 0.0)
    add_scaled(peaks.main[3 * x.main], main_sum, out.mean)
    add_scaled(peaks.others[x.myelin], myelin_sum, out.mean)
    add_scaled(peaks.others[x.oedema], oedema_sum, out.mean)
    add_scaled(peaks.others[x.free], free_sum, out.mean)


@step
def _average(peaks: Candidates, combinations: Array, out: Posterior) -> float:
    """Integrate the scored combinations, and return their total weight."""
    top, whole = -np.inf, 0.0
    for x in combinations:
        top = max(top, x.log_weight)
    for x in combinations:
        x.weight = math.exp(x.log_weight - top)
        whole += x.weight
    fill(out.histogram, 0.0)
    fill(out.mean, 0.0)
    least, pooled = whole / _BUDGET, 0.5 * whole / _BUDGET
    for x in combinations:
        if x.weight >= least:
            _integrate(peaks, x, x.weight, out)
        else:
            pooled += x.weight
            if pooled >= least:
                _integrate(peaks, x, least, out)
                pooled -= least
    return total(out.histogram)


@step
def effective_sigma(d: Decays, v: int) -> float:
    """Return σ, or the residual SD over all echoes if the early ones fit worse."""
    y, x = d.signal[v], d.start[v]
    dof = y.size - 1.0
    for value in x:
        if value > 0.0:
            dof -= 1.0
    squares = misfit(dot(y, y), d.projection[v], x)
    return max(d.sigma[v], math.sqrt(squares / max(dof, 1.0)))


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
    worst = misfit(dot(y, y), d.projection[v], d.start[v]) / sigma**2 + _REJECTED
    best, count = score_combinations(
        table, at, bank.columns[at], y, out.slope, sigma, worst, window, out.scores
    )
    whole = _average(table.peaks, out.scores.combinations[:count], out)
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

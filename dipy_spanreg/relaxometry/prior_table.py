"""A tissue prior laid out on a protocol's T2 grid and kernels."""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from .._types import Array
from ..inverse.linalg import products
from .bank import KernelBank
from .prior import Pool, TissuePrior

# All in log T2: the SD of a peak, and the spacing of each pool's candidates.
_WIDTH = 0.1
_MAIN_STEP, _MYELIN_STEP, _OEDEMA_STEP, _FREE_STEP = 0.1, 0.18, 0.14, 0.6
_SHIFT_SD = 0.05  # the prior SD of the main peak's shift from its candidate
# The SD of a narrow and of a broad main peak, and the prior SD of its square.
_NARROW, _BROAD = (_WIDTH, 0.004), (0.2, 0.006)
_TRACE_SD = 0.015  # of the share of a trace of free water


class Candidates(NamedTuple):
    """The peaks that a voxel may be made of: I main ones, and E of the other pools.

    The other pools run myelin, oedema, free water. Each starts with an empty peak,
    which stands for the pool's absence.
    """

    main: Array  # each peak, its shift and its widening, of unit prior SD, (3 I, n)
    main_log_prior: Array  # (I,)
    main_t2: Array  # (I,)
    others: Array  # (E, n)
    log_prior: Array  # (E,)
    t2: Array  # (E,)
    mean: Array  # of the amplitude, (E,)
    sd: Array  # (E,)
    first_oedema: int
    first_free: int


class PriorTable(NamedTuple):
    """The candidates, and the inner products of their decays at each of K angles."""

    peaks: Candidates
    main_grams: Array  # (K, 3 I, 3 + E): with the same main peak, then the others
    other_grams: Array  # (K, E, E)


def _centres(low: float, high: float, spacing: float) -> Array:
    """Return the centres of equal cells, in log T2."""
    count = max(round(np.log(high / low) / spacing), 1)
    edges = np.linspace(np.log(low), np.log(high), count + 1)
    return (edges[1:] + edges[:-1]) / 2


def _peaks(t2: Array, centres: Array, width: float = _WIDTH) -> Array:
    exponent = -0.5 * ((np.log(t2) - centres[:, None]) / width) ** 2
    peaks = np.exp(exponent - exponent.max(axis=1, keepdims=True))
    peaks *= np.gradient(np.log(t2))
    return peaks / peaks.sum(axis=1, keepdims=True)


def _triples(t2: Array, centres: Array, width: float, variance_sd: float) -> Array:
    """Return each peak, and its change by one prior SD of shift and of widening."""
    h = 1e-4
    shift = _peaks(t2, centres + h, width) - _peaks(t2, centres - h, width)
    wider, narrower = (_peaks(t2, centres, np.sqrt(width**2 + d)) for d in (h, -h))
    changes = shift * _SHIFT_SD / (2 * h), (wider - narrower) * variance_sd / (2 * h)
    return np.stack([_peaks(t2, centres, width), *changes], axis=1)


def _main(prior: TissuePrior, t2: Array) -> tuple[Array, Array, Array]:
    low, high = np.log(prior.main_t2)
    centre, sd = (low + high) / 2, max((high - low) / 4, _MAIN_STEP)
    if not t2[0] < np.exp(centre) < t2[-1]:
        raise ValueError(
            f"The prior's main_t2 {prior.main_t2} lies outside the T2 grid "
            f"({t2[0]:g} to {t2[-1]:g} ms). Widen t2_range."
        )
    centres = _centres(max(prior.main_t2[0] / 2, t2[0]), t2[-1], _MAIN_STEP)
    usual = np.exp(-0.5 * ((centres - centre) / sd) ** 2)
    weight = prior.main_elsewhere / centres.size
    weight = weight + (1 - prior.main_elsewhere) * usual / usual.sum()
    triples = [_triples(t2, centres, *shape) for shape in (_NARROW, _BROAD)]
    weights = np.outer(weight, [1 - prior.main_broad, prior.main_broad]).ravel()
    atoms = np.stack(triples, 1).reshape(-1, t2.size)
    return atoms, np.log(weights), np.repeat(np.exp(centres), len(triples))


class _PoolPeaks(NamedTuple):
    """The candidates of one pool, with the fields of `Candidates`."""

    others: Array
    log_prior: Array
    t2: Array
    mean: Array
    sd: Array


def _pool(pool: Pool, t2: Array, spacing: float) -> _PoolPeaks:
    low, high = np.clip(pool.t2, t2[0], t2[-1])
    centres = _centres(low, high, spacing)
    mean, sd = pool.share
    weights = np.full(centres.size + 1, pool.present / centres.size)
    weights[0] = max(1 - pool.present, 1e-300)
    return _PoolPeaks(
        np.vstack([np.zeros(t2.size), _peaks(t2, centres)]),
        np.log(weights / ndtr(mean / sd)),  # the normal's mass above 0 is made 1
        np.exp(np.r_[np.inf, centres]),
        np.full(weights.size, mean),
        np.full(weights.size, sd),
    )


def _with_trace(free: _PoolPeaks, probability: float) -> _PoolPeaks:
    """Give a part of the absence of free water to a trace of its longest candidate."""
    absent, rest = free.log_prior[0], free.log_prior[1:]
    return _PoolPeaks(
        np.vstack([free.others, free.others[-1]]),
        np.r_[absent + np.log(1 - probability), rest, absent + np.log(probability)],
        np.r_[free.t2, free.t2[-1]],
        np.r_[free.mean, free.mean[-1] * _TRACE_SD / free.sd[-1]],
        np.r_[free.sd, _TRACE_SD],
    )


def candidates(prior: TissuePrior, t2: Array) -> Candidates:
    """Lay the prior's peaks out on the T2 grid (ms)."""
    if prior.myelin.t2[1] <= t2[0]:
        raise ValueError(
            f"The prior's myelin T2 {prior.myelin.t2} lies below the T2 grid, which "
            f"starts at {t2[0]:g} ms. Lower t2_range."
        )
    pools = [
        _pool(prior.myelin, t2, _MYELIN_STEP),
        _pool(prior.oedema, t2, _OEDEMA_STEP),
        _with_trace(_pool(prior.free_water, t2, _FREE_STEP), prior.free_water_trace),
    ]
    others, log_prior, centres, mean, sd = map(np.concatenate, zip(*pools, strict=True))
    oedema, free = len(pools[0].t2), len(pools[0].t2) + len(pools[1].t2)
    return Candidates(
        *_main(prior, t2), others, log_prior, centres, mean, sd, oedema, free
    )


def peak_grams(peaks: Candidates, bank: KernelBank) -> tuple[Array, Array]:
    """Return `main_grams` and `other_grams` of a `PriorTable`."""
    main_grams, other_grams = [], []
    triples = peaks.main.reshape(peaks.main_t2.size, 3, -1)
    for gram in bank.grams:
        main = products(peaks.main, gram)
        own = np.einsum("ian,ibn->iab", main.reshape(triples.shape), triples)
        main_grams.append(np.hstack([own.reshape(-1, 3), products(main, peaks.others)]))
        other_grams.append(products(products(peaks.others, gram), peaks.others))
    return np.stack(main_grams), np.stack(other_grams)

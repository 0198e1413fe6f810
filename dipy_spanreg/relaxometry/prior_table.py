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
# The prior SD of the main peak's shift from its candidate, and of its variance.
_SHIFT_SD, _VARIANCE_SD = 0.05, 0.004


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
    """Return the middles of equal cells, in log T2."""
    count = max(round(np.log(high / low) / spacing), 1)
    edges = np.linspace(np.log(low), np.log(high), count + 1)
    return (edges[1:] + edges[:-1]) / 2


def _peaks(t2: Array, centres: Array, width: float = _WIDTH) -> Array:
    exponent = -0.5 * ((np.log(t2) - centres[:, None]) / width) ** 2
    peaks = np.exp(exponent - exponent.max(axis=1, keepdims=True))
    peaks *= np.gradient(np.log(t2))
    return peaks / peaks.sum(axis=1, keepdims=True)


def _main(prior: TissuePrior, t2: Array) -> tuple[Array, Array, Array]:
    low, high = np.log(prior.main_t2)
    middle, sd = (low + high) / 2, max((high - low) / 4, _MAIN_STEP)
    if not t2[0] < np.exp(middle) < t2[-1]:
        raise ValueError(
            f"The prior's main_t2 {prior.main_t2} lies outside the T2 grid "
            f"({t2[0]:g} to {t2[-1]:g} ms). Widen t2_range."
        )
    centres = _centres(max(prior.main_t2[0] / 2, t2[0]), t2[-1], _MAIN_STEP)
    usual = np.exp(-0.5 * ((centres - middle) / sd) ** 2)
    weight = prior.main_elsewhere / centres.size
    weight = weight + (1 - prior.main_elsewhere) * usual / usual.sum()
    h = 1e-4
    shift = _peaks(t2, centres + h) - _peaks(t2, centres - h)
    wider, narrower = (_peaks(t2, centres, np.sqrt(_WIDTH**2 + d)) for d in (h, -h))
    atoms = [
        _peaks(t2, centres),
        shift * _SHIFT_SD / (2 * h),
        (wider - narrower) * _VARIANCE_SD / (2 * h),
    ]
    return np.stack(atoms, 1).reshape(-1, t2.size), np.log(weight), np.exp(centres)


def _pool(pool: Pool, t2: Array, spacing: float) -> tuple[Array, ...]:
    low, high = np.clip(pool.t2, t2[0], t2[-1])
    centres = _centres(low, high, spacing)
    mean, sd = pool.share
    weights = np.full(centres.size + 1, pool.present / centres.size)
    weights[0] = max(1 - pool.present, 1e-300)
    return (
        np.vstack([np.zeros(t2.size), _peaks(t2, centres)]),
        np.log(weights / ndtr(mean / sd)),  # the normal's mass above 0 is made 1
        np.exp(np.r_[np.inf, centres]),
        np.full(weights.size, mean),
        np.full(weights.size, sd),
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
        _pool(prior.free_water, t2, _FREE_STEP),
    ]
    others, log_prior, centres, mean, sd = map(np.concatenate, zip(*pools, strict=True))
    oedema, free = np.cumsum([len(pool[0]) for pool in pools[:2]]).tolist()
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

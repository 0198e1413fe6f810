"""How well the edge of a lesion mask follows an edge in the scan.

A lesion decays more slowly than the tissue beside it. So pairs of voxels are taken
across the mask's edge, and each votes on whether its inner voxel is the slower one.
Only the sign counts, so a faint lesion scores as a bright one does, and a mask that
lies anywhere else scores about 0. Cortex decays more slowly than a faint lesion, so a
pair votes only if one of its voxels, inner or outer, is as fast as normal white matter.
"""

from itertools import product
from typing import NamedTuple

import numpy as np

from .._types import Array
from .arrays import subsample_indices

_ACROSS = 4.0  # mm between the voxels of a pair
_REACH = 8.0  # mm: the largest shift that is tried along each axis,
_MAX_STEPS = 4  # in up to this many steps to each side
_PAIRS = 4000
_MIN_STEP = 0.25  # of a voxel's share of lesion, across a pair
_NORMAL = 0.4  # of the voxels around the lesions: the fastest, which are white matter
_MIN_FALL = 0.3  # of the early echoes. CSF falls less, and does not vote.
_MIN_SIGNAL = 0.25  # of that in the lesions. Air has less.


class EdgeScores(NamedTuple):
    """Votes from −1 to 1, for a mask as it lies and at its best shift."""

    score: float
    best_score: float
    best_shift: float  # mm
    n_pairs: int  # that voted on the mask as it lies


def _slowness(data: Array, marked: Array) -> Array:
    """Return what is left of each decay after a third of the train, or NaN.

    The last echoes are subtracted first, so that a share of CSF does not count.
    """
    n = data.shape[-1]
    parts = (
        slice(max(n // 8, 1)),
        slice(n // 5 + 1, 2 * n // 5 + 2),
        slice(3 * n // 4, n),
    )
    with np.errstate(all="ignore"):
        early, middle, late = (data[..., x].mean(axis=-1) for x in parts)
        level = np.median(np.nan_to_num(early[marked]))
        is_tissue = (early - late > _MIN_FALL * early) & (early > _MIN_SIGNAL * level)
        return np.where(is_tissue, (middle - late) / (early - late), np.nan)


def _edge_pairs(shares: Array, sizes: Array) -> tuple[Array, Array, Array]:
    """Return the indices of pairs, (n, 3), and the first's excess share of lesion."""
    firsts, seconds, steps = [], [], []
    for axis, size in enumerate(sizes):
        apart = max(round(_ACROSS / size), 1)
        lines = np.moveaxis(shares, axis, 0)
        step = np.moveaxis(lines[:-apart] - lines[apart:], 0, axis)
        on_edge = np.abs(step) >= _MIN_STEP
        firsts.append(np.argwhere(on_edge))
        seconds.append(firsts[-1] + apart * np.eye(3, dtype=int)[axis])
        steps.append(step[on_edge])
    some = subsample_indices(sum(map(len, steps)), _PAIRS)
    first, second, excess = (np.concatenate(x)[some] for x in (firsts, seconds, steps))
    return first, second, excess


def _offsets(size: float, length: int) -> Array:
    reach = min(int(_REACH / size), length - 1)
    count = min(reach, _MAX_STEPS)
    return np.rint(np.linspace(-reach, reach, 2 * count + 1)).astype(int)


def edge_scores(data: Array, shares: Array, sizes: Array) -> EdgeScores | None:
    """Score each voxel's share of lesion against the echoes. Voxel sizes are in mm."""
    first, second, excess = _edge_pairs(shares, sizes)
    if not excess.size:
        return None
    offsets = list(map(_offsets, sizes, shares.shape))
    margin = np.array([x.max() for x in offsets])
    slowness = _slowness(data, shares >= shares.max() / 2)
    slowness = np.pad(slowness, np.c_[margin, margin], constant_values=np.nan)

    around = slowness[tuple((np.where(excess[:, None] > 0, second, first) + margin).T)]
    if np.isnan(around).all():
        return None
    normal = np.nanquantile(around, _NORMAL)

    def votes(shift: tuple[int, ...]) -> Array:
        a, b = (slowness[tuple((x + margin + shift).T)] for x in (first, second))
        return np.where(np.minimum(a, b) <= normal, np.sign(a - b) * excess, np.nan)

    unmoved = votes((0, 0, 0))
    voted = np.isfinite(unmoved)
    if not voted.any():
        return None
    total = np.abs(excess[voted]).sum()
    scores = {}
    for shift in product(*offsets):
        moved = votes(shift)
        scores[shift] = np.nansum(moved) / max(np.nansum(np.abs(moved)), total)
    best = max(scores, key=scores.__getitem__)
    distance = float(np.linalg.norm(best * sizes))
    score = float(np.nansum(unmoved) / total)
    return EdgeScores(score, float(scores[best]), distance, int(voted.sum()))

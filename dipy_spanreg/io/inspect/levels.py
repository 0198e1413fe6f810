"""The signal of a scan's bright voxels along its last axis."""

import numpy as np

from ..._types import Array
from ...preprocess.arrays import decays_at, subsample_indices
from ...relaxometry.timing import MIN_ECHOES

_SAMPLE = 20_000  # voxels
_BRIGHT = 0.3  # fraction of the brightest voxels: above noise and ghosts, below tissue
# These limits distinguish echoes from slices, and ordered from shuffled echoes. They
# are fractions of a decay's start, set so that the tests' real and simulated scans
# pass.
_EDGE = 0.25  # A later drop that is this much steeper than the first is a scalp.
_EARLY_FALL = 0.98  # A decay is below this at its third echo,
_LATE_FALL = 0.9  # and below this at its end.
_RISE = 0.15  # It rises less than this over two echoes, even at low flip angles,
_LATE_RISE = 1.05  # and ends below this, even in CSF.


def _sample(data: Array) -> Array:
    flat = subsample_indices(data[..., 0].size, _SAMPLE)
    rows = decays_at(data, flat).astype(np.float64)
    return rows[np.isfinite(rows).mean(axis=1) > 0.5]


def bright_rows(data: Array) -> Array:
    """Return some bright voxels as rows. A few outlier volumes do not matter."""
    rows = _sample(data)
    whole = np.isfinite(rows).all(axis=1)
    rows = (
        rows[whole] if whole.mean() > 0.5 else np.nan_to_num(rows, posinf=0, neginf=0)
    )
    level = np.quantile(rows, 0.7, axis=1)
    if not (level > 0).any():
        return rows[:0]
    return rows[level >= _BRIGHT * np.percentile(level[level > 0], 95)]


def normalised_decays(data: Array) -> Array:
    """Return some voxels that start bright, as rows scaled to start at 1."""
    rows = _sample(data)
    rows = rows[np.isfinite(rows).all(axis=1)]
    start = rows[:, :2].sum(axis=1)
    if not (start > 0).any():
        return np.zeros((1, data.shape[-1]))
    bright = rows[start >= 0.5 * np.percentile(start[start > 0], 99)]
    return bright / bright[:, :2].max(axis=1, keepdims=True)


def rises(data: Array) -> bool:
    """Say whether the signal rises by more than stimulated echoes can explain."""
    decay = np.median(normalised_decays(data), axis=0)
    return bool(
        (decay[4:] - decay[2:-2]).max(initial=0) > _RISE or decay[-1] > _LATE_RISE
    )


def decays_along_last_axis(data: Array) -> bool:
    """Say whether a 3-D array is one slice of echoes, and not one volume."""
    if data.shape[-1] < MIN_ECHOES:
        return False
    rows = normalised_decays(data)
    decay, drops = np.median(rows, axis=0), rows[:, 1:-2] - rows[:, 3:]
    # A decay is steepest at its start. A profile through a head drops at the scalp.
    has_edge = np.median(drops.max(axis=1) - drops[:, 0]) > _EDGE
    falls = 0 < decay[2:4].mean() < _EARLY_FALL and decay[-1] < _LATE_FALL
    return bool(falls and not has_edge and not rises(data))

"""Whether the echoes lie along a spatial axis, because a converter swapped two."""

import numpy as np

from ..._types import Array
from .levels import decays_along_last_axis, normalised_decays

_MIN_ECHOES = 6  # along a spatial axis. Fewer slices may fall by chance.
_MIN_VOXELS = 50
_END = 0.6  # A typical decay ends below this fraction of its start.
_RISE = 0.1  # Noise lifts a decay over two echoes by less than this fraction.
_STEADY = 0.9  # the fraction of the voxels that must decay steadily
# Tissues decay at their own rates, while a bias field affects all of them alike.
_MORE_CONTRAST = 3.0
# Where the typical decay has fallen to half, nearly all are above this. In a slab that
# runs out of the head, many voxels have vanished there.
_MIN_AT_HALF = 0.2


def _falls_steadily(rows: Array) -> bool:
    rises = (rows[:, 4:] - rows[:, 2:-2]).max(axis=1, initial=0)
    return bool(np.mean(rises < _RISE) > _STEADY and np.median(rows[:, -1]) < _END)


def _at_half(rows: Array) -> Array:
    """Return each voxel's level where the typical one has fallen to about half."""
    return rows[:, np.argmax(np.median(rows, axis=0) <= _END)]


def _contrast(rows: Array) -> float:
    return float(np.ptp(np.percentile(_at_half(rows), [25, 75])))


def axis_of_echoes(data: Array) -> int:
    """Return the axis that holds the echoes: the last of four, unless clearly not."""
    volume = data[..., data.shape[3] // 2]
    for axis in (2, 1, 0):
        along = np.moveaxis(volume, axis, -1)
        if along.shape[-1] < _MIN_ECHOES or not _starts_brightest(along):
            continue
        rows = normalised_decays(along)
        if len(rows) < _MIN_VOXELS or not _falls_steadily(rows):
            continue
        last = normalised_decays(data)
        more = _contrast(rows) > _MORE_CONTRAST * _contrast(last)
        more &= bool(np.percentile(_at_half(rows), 10) > _MIN_AT_HALF)
        if decays_along_last_axis(along) and (more or not _falls_steadily(last)):
            return axis
    return 3


def _starts_brightest(along: Array) -> bool:
    """Say whether the first planes are brighter than the middle one."""
    first, middle = (np.nansum(along[..., i]) for i in (1, along.shape[-1] // 2))
    return bool(first > middle)

"""Voxels whose brightest echoes were cut off at a converter's ceiling."""

import numpy as np

from .._types import Array

# A ceiling shows as a pile-up of voxels at the top value. These find that of the real
# clipped Siemens scan, and none in the real slice or the simulated scans.
_MIN_COUNT = 4  # An image that is scaled to its full range has one voxel at the top.
_PILE_UP = 4.0  # times as many voxels at the top as at each of the next values
_NEXT_VALUES = 8
_NEAR = 0.9  # Those values lie above this share of the top, unless the image is drawn.


def _piles_up(volume: Array, top: float) -> bool:
    """Say whether far more voxels hold the top value than those just below it."""
    count = np.count_nonzero(volume == top)
    if count < _MIN_COUNT or not top > 0:
        return False
    _, counts = np.unique(volume[volume > _NEAR * top], return_counts=True)
    below = counts[-_NEXT_VALUES - 1 : -1]
    return bool(below.size == _NEXT_VALUES and count >= _PILE_UP * below.mean())


def _top(volume: Array) -> float:
    top = volume.max()
    return top if np.isfinite(top) else volume[np.isfinite(volume)].max(initial=0)


def clipped_voxels(data: Array) -> Array:
    """Return where an echo of `data`, shape (..., n_echoes), is at a ceiling.

    Each echo is tested alone, because some converters scale each their own way.
    """
    volumes = np.moveaxis(data, -1, 0)
    tops = [_top(volume) for volume in volumes]
    pairs = list(zip(volumes, tops, strict=True))
    ceilings = {top for volume, top in pairs if _piles_up(volume, top)}
    clipped = np.zeros_like(volumes[0], bool)
    for volume, top in pairs:
        if top in ceilings:
            clipped |= volume == top
    return clipped

"""How well two images agree once they are registered.

Outlines agree in any registration, even of a head that is upside down. So a score looks
only inside the brain, and only at detail: ventricles, sulci and the edge of the cortex.
"""

from collections.abc import Callable

import numpy as np
from scipy import ndimage

from .._types import Array
from .volumes import Volume

_RESOLUTION = 4.0  # mm. Finer detail is ignored, so noise and voxel size matter little.
_DETAIL = 6.0  # mm: the SD of the Gaussian whose smooth part is taken away
_RIM = 6.0  # mm of the brain's surface that do not count
_LEVELS = 16  # intensity bins, by which one contrast is mapped to another
_MIN_VOXELS = 200  # A chance correlation of fewer could pass for a match.


def _correlation(first: Array, second: Array) -> float:
    if not (first.std() > 0 and second.std() > 0):
        return 0.0
    return float(np.corrcoef(first, second)[0, 1])


def _mapped_intensity(source: Array, target: Array) -> Array:
    """Map each intensity of `source` to the mean of `target` at that intensity."""
    groups = np.array_split(np.argsort(source, kind="stable"), _LEVELS)
    means = np.array([(source[group].mean(), target[group].mean()) for group in groups])
    return np.interp(source, *means.T)


def detail_correlation(
    brain: Volume,
    other: Volume,
    to_other: Callable[[Array], Array],
    *,
    any_contrast: bool = False,
) -> float:
    """Return the correlation of the detail in a brain, which is 0 outside, and `other`.

    With `any_contrast`, the intensity of `other` is first mapped to the brain's.
    """
    grid = brain.coarse(_RESOLUTION)
    solid = grid.like(brain.like(brain.values > 0).coarse(_RESOLUTION).values > 0.5)
    points = to_other(grid.points())
    inside = (solid.depth() > _RIM) & other.contains(points)
    if inside.sum() < _MIN_VOXELS:
        return 0.0
    # Thick slices blur the scan along one axis, so the other image is averaged alike.
    fine = other.blurred_to(brain.sizes.min())
    held = ndimage.binary_dilation(brain.values > 0)
    centres, seen = brain.points(held), np.zeros(held.shape, np.float32)
    for offset in brain.subvoxel_offsets()[[0, 7]]:
        seen[held] += fine.linear(to_other(centres + offset)) / 2
    theirs = brain.like(seen).coarse(_RESOLUTION).values[inside]

    def smooth(values: Array, sigma: float) -> Array:
        volume = np.zeros(inside.shape, np.float32)
        volume[inside] = values
        weight = grid.like(inside).smoothed(sigma).values[inside]
        return grid.like(volume).smoothed(sigma).values[inside] / weight

    ours = grid.values[inside]
    if any_contrast:
        bias_field = np.maximum(smooth(np.abs(theirs), 4 * _DETAIL), 1e-30)
        theirs = _mapped_intensity(theirs / bias_field, ours)
    return _correlation(ours - smooth(ours, _DETAIL), theirs - smooth(theirs, _DETAIL))

"""An MP2RAGE's uniform image, whose air and bone are noise over its whole range."""

import numpy as np
from scipy import ndimage

from .._types import Array
from .volumes import Volume

_CORNER = 6  # voxels along each edge of the corner cubes that sample the air
_BRIGHT_AIR = 0.25  # fraction of the image's range. An MP2RAGE's air has 0.5.
_NOISY_AIR = 0.05  # the step between neighbours in air, as a fraction of that range
_WINDOW = 3  # voxels
_TISSUE = 0.4  # Tissue has less than this fraction of the air's roughness.


def _corners(values: Array) -> Array:
    """Return the eight corners of an image, as one small image."""
    return values[np.ix_(*[np.r_[-_CORNER:_CORNER]] * 3)]


def _roughness(values: Array) -> Array:
    """Return the mean step between neighbours, along the smoothest axis.

    The edge of a tissue is smooth along some axis, and noise is along none.
    """
    smallest = np.full(values.shape, np.inf, np.float32)
    for axis in range(3):
        steps = np.abs(ndimage.correlate1d(values, [1, -1], axis, mode="mirror"))
        np.minimum(smallest, ndimage.uniform_filter(steps, _WINDOW), out=smallest)
    return smallest


def without_noisy_air(head: Volume) -> Volume:
    """Return an MP2RAGE with 0 in its air and bone, and any other image as it is."""
    air, top = _corners(head.values), np.percentile(head.values[::3, ::3, ::3], 99)
    noise = np.median(_roughness(air))
    if np.median(air) < _BRIGHT_AIR * top or noise < _NOISY_AIR * top:
        return head
    noisy = ndimage.binary_opening(_roughness(head.values) > _TISSUE * noise)
    return head.like(np.where(noisy, 0, head.values))

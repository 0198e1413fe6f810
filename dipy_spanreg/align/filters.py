"""SciPy's Gaussian filter and linear resampling, as one small matrix for each axis.

That is several times as fast, and voxels that resampling would drop are never filtered.
"""

from collections.abc import Sequence

import numpy as np
from scipy import ndimage

from .._types import Array
from .loops.filters import add_rows


def _along_second(values: Array, sigma: float, positions: Array) -> Array:
    """Smooth and sample the second axis, along which whole rows can be added."""
    planes, count, *rest = values.shape
    linear = np.maximum(1 - np.abs(positions[:, None] - np.arange(count)), 0)
    weights = ndimage.gaussian_filter(linear, (0, sigma), output=np.float32)
    rows = np.ascontiguousarray(values, np.float32).reshape(planes, count, -1)
    out = np.zeros((planes, len(positions), rows.shape[2]), np.float32)
    add_rows(weights, rows, out)
    return out.reshape(planes, len(positions), *rest)


def gaussian_at(values: Array, sigmas: Array, positions: Sequence[Array]) -> Array:
    """Return `gaussian` of an image at some positions on each axis, in voxels."""
    values = _along_second(values.swapaxes(0, 1), sigmas[0], positions[0])
    values = _along_second(values.swapaxes(0, 1), sigmas[1], positions[1])
    values = _along_second(values.swapaxes(1, 2), sigmas[2], positions[2])
    return np.ascontiguousarray(values.swapaxes(1, 2))


def gaussian(values: Array, sigmas: Array) -> Array:
    """Smooth the first three axes, by Gaussians whose SDs are in voxels."""
    return gaussian_at(values, sigmas, [np.arange(n) for n in values.shape[:3]])

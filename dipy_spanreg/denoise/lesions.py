"""Keeping each lesion's own decay through denoising.

A denoiser pulls a lesion towards the scan's other lesions, so a repair of some would
show in all. What it removed should be noise, whose mean over a lesion is near 0. So
that mean is given back.
"""

import numpy as np
from scipy import ndimage

from .._types import Array
from ..preprocess.echo_noise import early_noise
from ..preprocess.morphology import bounding_box
from .denoised import DenoisedScan

_WIDTH = 4.0  # mm: the SD of the Gaussian over which the mean is taken


def _summed(volume: Array, sizes: Array, power: int = 1) -> Array:
    """Return the sum around each voxel, weighted by a power of the Gaussian."""
    for axis, size in enumerate(sizes):
        reach = min(int(3 * _WIDTH / size), volume.shape[axis])
        steps = np.arange(-reach, reach + 1) * size / _WIDTH
        weights = np.exp(-power * steps**2 / 2)
        volume = ndimage.correlate1d(volume, weights, axis, mode="constant")
    return volume


def keep_lesion_means(raw: Array, denoised: Array, shares: Array, sizes: Array) -> None:
    """Correct the lesions of `denoised` in place, and raise their σ for the fit.

    `shares`, of shape (x, y, z), is how much of each voxel is lesion.
    """
    box = bounding_box(shares > 0)
    before, after = np.asarray(raw)[box], np.asarray(denoised)[box]
    weights = np.where(np.isfinite(before).all(axis=-1), shares[box], 0)
    inside = weights > 0
    total, removed = _summed(weights, sizes)[inside], np.zeros_like(weights)
    for echo in range(before.shape[-1]):
        own = after[..., echo]
        removed[inside] = weights[inside] * (before[..., echo][inside] - own[inside])
        own[inside] += _summed(removed, sizes)[inside] / total
    if isinstance(denoised, DenoisedScan) and denoised.sigma is not None:
        assert denoised.raw_sigma is not None
        sigma, raw_sigma = denoised.sigma[box], denoised.raw_sigma[box]
        back = np.sqrt(_summed(weights**2, sizes, 2)[inside]) / total
        if denoised.relative_sd is not None:
            back *= early_noise(denoised.relative_sd)
        sigma[inside] = np.hypot(sigma[inside], back * raw_sigma[inside])

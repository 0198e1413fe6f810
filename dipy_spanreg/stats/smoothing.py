"""Smoothing within one tissue, so that nothing leaks in from beside it."""

import numpy as np
from scipy import ndimage

from .._types import Array

_SD_PER_FWHM = 1 / np.sqrt(8 * np.log(2))


def smoothed_within(
    values: Array, weights: Array, sizes: Array, fwhm: float | None
) -> tuple[Array, Array]:
    """Return G∗(w·v) / G∗w and G∗w, for a Gaussian G of `fwhm` mm.

    The weights w are each voxel's share of the tissue, as in Draganski et al. (2011).
    """
    weights = np.asarray(weights, np.float32)
    if not fwhm:
        return values, weights
    widths = _SD_PER_FWHM * fwhm / np.where(sizes > 0, sizes, np.inf)
    widths[np.equal(values.shape, 1)] = 0
    total, share = (
        ndimage.gaussian_filter(x, widths, mode="constant")
        for x in (values * weights, weights)
    )
    return np.divide(total, share, out=np.zeros_like(total), where=share > 0), share

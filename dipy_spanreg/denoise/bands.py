"""Values in a mask, smoothed within it and split by spatial scale."""

import numpy as np
from scipy import ndimage

from .._types import Array

WIDTHS = (0.7, 1.4, 2.8, 5.6)  # of the Gaussians, in voxels
_TRUNCATE = 3.0  # widths, beyond which a Gaussian is 0
_STRIP = 64  # voxels of a line that are smoothed at a time
_ALIKE = 1.4  # Along the axes of a cubic voxel, a brain's changes differ by up to this.


def axis_scales(mask: Array, values: Array) -> Array:
    """Return how far to smooth along each axis: less, the more `values` change there.

    That finds thick slices, whose neighbours are less alike, without an affine.
    """
    volume = np.full(mask.shape, np.nan, np.float32)
    volume[mask] = values
    changes = np.full(mask.ndim, np.inf)
    for axis in range(mask.ndim):
        steps = np.abs(np.diff(volume, axis=axis))
        steps = steps[np.isfinite(steps)]
        if steps.size > values.size / 10:
            changes[axis] = steps.mean() + 1e-30
    if not np.isfinite(changes).any():
        return np.greater(mask.shape, 1).astype(float)
    return np.minimum(_ALIKE * changes.min() / changes, 1.0)


def _along_lines(lines: Array, width: float) -> Array:
    """Convolve each row with a Gaussian, taking zeros beyond its ends.

    That is `ndimage.gaussian_filter1d`. As a product of matrices it is far quicker.
    """
    n, reach = lines.shape[1], int(_TRUNCATE * width + 0.5)
    band = np.eye(_STRIP + 2 * reach, _STRIP, -reach, np.float32)
    if reach:
        band = ndimage.gaussian_filter1d(band, width, 0, mode="constant", radius=reach)
    out = np.empty(lines.shape, np.float32)
    for start in range(0, n, _STRIP):
        stop = min(start + _STRIP, n)
        first, last = max(start - reach, 0), min(stop + reach, n)
        weights = band[first - start + reach : last - start + reach, : stop - start]
        np.matmul(lines[:, first:last], weights, out=out[:, start:stop])
    return out


class Smoother:
    """Gaussian means over a mask. Values are finite, shape (V,), in the mask's order.

    Call it under `threadpool_limits(1)`, or BLAS starts threads of its own.
    """

    def __init__(self, mask: Array, scales: Array) -> None:
        (box,) = ndimage.find_objects(mask.astype(np.int8))
        self.mask, self.scales = mask[box], scales
        self._weights: dict[float, Array] = {}

    def _sum(self, values: Array | float, width: float) -> Array:
        volume = np.zeros(self.mask.shape, np.float32)
        volume[self.mask] = values
        for scale in self.scales:  # Each product also moves the first axis to the end.
            lines = volume.reshape(len(volume), -1).T
            smooth = _along_lines(lines, width * scale)
            volume = smooth.reshape(*volume.shape[1:], len(volume))
        return volume[self.mask]

    def _weight(self, width: float) -> Array:
        if width not in self._weights:
            self._weights[width] = self._sum(1.0, width)
        return self._weights[width]

    def mean(self, values: Array, width: float) -> Array:
        """Return the mean around each voxel. The width is an SD, in voxels."""
        return self._sum(values, width) / self._weight(width)

    def own_share(self, width: float) -> Array:
        """Return each voxel's weight in its own mean: 1 if it has no neighbour."""
        peaks = np.minimum(1 / (np.sqrt(2 * np.pi) * width * self.scales + 1e-9), 1.0)
        return np.minimum(peaks.prod() / self._weight(width), 1.0)

    def split(self, values: Array, bands: Array) -> Array:
        """Fill `bands`, shape (V, 4), from fine to coarse; return the smooth rest."""
        finer = values
        for i, width in enumerate(WIDTHS):
            coarser = self.mean(values, width)
            bands[:, i], finer = finer - coarser, coarser
        return finer
